"""One run of an agent, from its start until it is thrown away."""

from dataclasses import dataclass

import numpy as np

from ddf_fusion.fusion.health import Ledger
from ddf_fusion.fusion.role import Role, Variable
from ddf_fusion.graph.linalg import Array

#: The most readings that wait for a later step, or join one step, or drive one pose.
QUEUE_LIMIT = 10_000
# The variance, in m^2, added to a moving position whose prior is of unknown age.
_ANYWHERE = 1e8


@dataclass(frozen=True)
class Life:
    """A role, and how this run of it began. Every time is in steps."""

    role: Role
    start: int
    #: When the priors held. None says that nobody knows.
    prior_step: int | None
    #: How late and how early input may be.
    lag: int
    lead: int
    columns: int
    ledger: Ledger

    @property
    def first(self) -> int:
        """Filtering begins a lag before the start, so that readings on their way find a place."""
        first = self.start - self.lag
        return first if self.prior_step is None else min(self.start, max(first, self.prior_step))

    @property
    def origin(self) -> int:
        """The step that the first prediction starts from."""
        return self.first if self.prior_step is None else min(self.prior_step, self.first)

    def prior(self, variable: Variable) -> Array:
        """Return a variable's covariance at `origin`. What moved unwatched may be anywhere."""
        covariance = np.array(variable.covariance)
        unwatched = variable.motion.moves and variable.name not in self.role.driven
        if self.prior_step is None and unwatched:
            position = list(variable.motion.position)
            covariance[position, position] += _ANYWHERE
        return covariance

    def too_late(self, step: int, now: int) -> tuple[str, str]:
        """Return the fault of input about a step that can no longer be reached."""
        span = self.role.timeline.span
        late = f"it is {span(now - step)} late"
        if now - step <= self.lag:
            return "late", f"{late}, from before this robot started"
        return "late", f"{late}, and the lag is {span(self.lag)}"


def overflow(queued: int) -> tuple[str, str] | None:
    """Return the fault of a reading that would join a queue of this length, if that is full."""
    return ("overflow", f"{queued} readings are queued already") if queued >= QUEUE_LIMIT else None

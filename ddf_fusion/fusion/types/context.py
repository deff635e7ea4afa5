"""The conditions of one run of an agent. A robot that restarts begins another run."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.ledger import Invalid, Ledger
from ddf_fusion.fusion.types.sources import SourceKey
from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE, Variable, scope_of
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array

#: The limit on the readings that are queued for later steps, for one step, or for one pose.
QUEUE_LIMIT = 10_000

#: By pose, its mean and covariance.
Poses = Mapping[str, tuple[Array, Array]]


@dataclass(frozen=True)
class RunContext:
    """An agent's configuration, and the initial conditions of this run. Times are in steps."""

    config: AgentConfig
    start: int
    #: The step at which the priors were valid, or None if that is unknown.
    prior_step: int | None
    #: How late and how early input may be.
    lag: int
    lead: int
    columns: int
    ledger: Ledger
    #: The driven poses that are known at the start; any other is at its prior. See `Agent`.
    poses: Poses | None = None
    #: Whether the user has said that the robot is at its start pose.
    at_start: bool = False
    #: The sources that a rule has added to `config`, whose readings come from other robots.
    forwarded: frozenset[SourceKey] = frozenset()
    #: Under `pooled`, for how many steps and in how many bytes at most the log is kept.
    history: int = 0
    history_bytes: float = math.inf

    @property
    def first(self) -> int:
        """The first step. It is one lag before `start`, so that readings in transit can be used."""
        first = self.start - self.lag
        return first if self.prior_step is None else min(self.start, max(first, self.prior_step))

    @property
    def origin(self) -> int:
        """The step that the first prediction starts from."""
        return self.first if self.prior_step is None else min(self.prior_step, self.first)

    @property
    def silent_since(self) -> dict[str, float]:
        """By pose that may be moving, the time of its last odometry, in seconds from step 0."""
        dt, silences = self.config.timeline.dt, {}
        if self.poses is not None:
            silences = dict.fromkeys(self.poses, self.start * dt)
        elif self.prior_step is not None and self.prior_step < self.start:
            silences = dict.fromkeys(self.config.odometry, self.prior_step * dt)
        return silences | {
            source.key.target: self.origin * dt for source in self.config.remote_odometry
        }

    def prior(self, variables: Collection[Variable]) -> Moments:
        """Return the belief about some variables at `origin`, in offsets from their prior means."""
        scope = scope_of(variables)
        data = np.zeros((scope.size, scope.size + self.columns))
        for variable in variables:
            span, (mean, covariance) = scope.slices[variable.name], self._initial_belief(variable)
            data[span, span], data[span, scope.size :] = covariance, mean[:, None]
        return Moments(scope, data)

    def late_error(self, step: int, now: int) -> Invalid:
        """Return the error for input whose step can no longer be recomputed."""
        span = self.config.timeline.span
        late = f"it is {span(now - step)} late"
        if now - step <= self.lag:
            return Invalid("late", f"{late}, and dates from before this robot started")
        advice = "check the clocks and use_sim_time, or raise the lag"
        return Invalid("late", f"{late}, and the lag is {span(self.lag)}; {advice}")

    def _initial_belief(self, variable: Variable) -> tuple[Array, Array]:
        """With a prior of unknown age, a target that moves without odometry may be anywhere."""
        if self.poses and variable.name in self.poses:
            mean, covariance = self.poses[variable.name]
            return mean - variable.mean, covariance
        covariance = np.array(variable.covariance)
        is_undriven = variable.motion.moves and variable.name not in self.config.odometry
        if self.prior_step is None and is_undriven:
            position = list(variable.motion.position)
            covariance[position, position] += UNKNOWN_VARIANCE
        return np.zeros(len(covariance)), covariance


def check_queue_size(queued: int) -> None:
    """Raise `Invalid` if a queue of readings of this length is full."""
    if queued >= QUEUE_LIMIT:
        advice = "check the sensor's rate, and that the clock runs"
        raise Invalid("overflow", f"{queued} readings are queued already; {advice}")

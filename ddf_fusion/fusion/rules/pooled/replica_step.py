"""One step of a batch's replicas: its readings, and the filter state that results."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ddf_fusion.fusion.filtering.intra_step import Augmented, Update, update_after_step
from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.rules.pooled.checksums import MODULUS, Sums
from ddf_fusion.fusion.types.readings import AnyReading, OdometryReading
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array


@dataclass(slots=True, eq=False)
class ReplicaStep:
    """The next step follows from this record, so one that is kept is a snapshot of the filter."""

    step: int
    #: The belief about the batch's statics when the step began, if other batches add to that.
    statics: Moments | None = None
    readings: dict[object, AnyReading] = field(default_factory=dict)
    #: For each cluster, the sum of the readings' checksums: up to the step, and just after it.
    sums: tuple[Sums, Sums] = ([], [])
    #: Whether a measurement is stamped after the step, so that it needs the coming odometry.
    looks_ahead: bool = False

    #: The replicas with every reading up to the step's time, and the checksums of those readings.
    at_step: Conditional = field(init=False)
    checksums: Sums = field(init=False)
    #: The readings from after the step's time, and the replicas with them.
    later: list[Update] = field(default_factory=list)
    ahead: Augmented | None = None
    #: For `ExtendedReplica`, the `StepLineariser` as this step left it.
    lineariser: Any = None
    monitor: IntegrityMonitor | None = None
    #: About how many seconds it took to compute on the benchmark machine, going by its size.
    cost: float = 0.0

    @property
    def present(self) -> Conditional:
        """The replicas with all of the step's readings."""
        return self.at_step if self.ahead is None else self.ahead.present

    @property
    def memory(self) -> int:
        """About how many bytes it keeps in use."""
        stacks = (self.at_step,) if self.ahead is None else (self.at_step, self.ahead.stack)
        tests = 0 if self.monitor is None else 2 * self.monitor.report().table.nbytes
        return 8000 + tests + 1000 * len(self.readings) + sum(a.nbytes for s in stacks for a in s)

    @property
    def digests(self) -> Array:
        """The checksums as they travel."""
        return np.array([checksum % MODULUS for checksum in self.checksums], np.uint32)

    def update_ahead(self) -> None:
        """Recompute `ahead` from `at_step` and `later`."""
        self.ahead = update_after_step(self.at_step, self.later) if self.later else None

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to its result."""
        mean, covariance, static_likelihood = self.at_step
        statics = static_likelihood.shape[-2]

        def mapped(array: Array) -> Array:
            vectors = array[..., statics:]
            changed = change(vectors.reshape(-1, vectors.shape[-1]))
            changed = changed.reshape(*vectors.shape[:-1], changed.shape[-1])
            return np.concatenate([array[..., :statics], changed], axis=-1)

        self.at_step = Conditional(mapped(mean), covariance, mapped(static_likelihood))
        self.later = [update._replace(rest=mapped(update.rest)) for update in self.later]
        self.update_ahead()


Step = TypeVar("Step", bound=ReplicaStep)


def add_odometry(
    propagator: Propagator,
    history: StepHistory[Step],
    reading: OdometryReading,
    oldest: int,
    changed: int,
) -> int:
    """Give a reading to its pose's buffer. Return the first step that it changes, or `changed`."""
    first = propagator.add_odometry(reading, oldest)
    if first <= changed and first - 1 <= history.step:
        before = history.open_at(first - 1)
        first -= (before is None or before.looks_ahead) and propagator.is_seen_ahead(reading)
    return min(changed, first)

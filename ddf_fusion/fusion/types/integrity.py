"""What the integrity monitor finds, and the covariance that covers it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel

# A heading may be wrong by this many radians for each metre of contradiction, up to the second.
_HEADING_PER_METRE, _MAX_HEADING_STD = 0.3, 1.0


class Suspicion(NamedTuple):
    """Why a variable is suspect."""

    #: How many metres apart the data put it.
    error: float
    #: By robot and name, the sensors that contradict its estimate.
    sensors: frozenset[tuple[str, str]]
    #: Whether no other sensor confirms the estimate, so that its motion model may be at fault.
    is_unconfirmed: bool

    def joined(self, other: "Suspicion | None") -> "Suspicion":
        """Return the suspicion that covers this one and another."""
        if other is None:
            return self
        is_unconfirmed = self.is_unconfirmed or other.is_unconfirmed
        return Suspicion(max(self.error, other.error), self.sensors | other.sensors, is_unconfirmed)


class IntegrityReport(NamedTuple):
    """One filter's findings at the present step."""

    suspects: Mapping[str, Suspicion]
    #: The sources, each with a row in the table of `InnovationTests`.
    sources: Sequence[MeasurementSource]
    table: Array
    #: By robot and sensor, the rows of its sources.
    rows: Mapping[tuple[str, str], list[int]]
    #: By row, the whitened bias of each source that is or was lately in conflict.
    biases: Mapping[int, Array]
    #: The rows that other sources outvote.
    outvoted: Collection[int]
    #: The table may lack the latest readings, if they can fail no test. This returns it with them.
    whole_table: Callable[[], Array]


def fault_covariance(motion: MotionModel, error: float) -> Array:
    """Return the covariance of a state that may be `error` metres, and metres per second, off."""
    variances = np.full(motion.size, min(error**2, UNKNOWN_VARIANCE))
    variances[list(motion.angles)] = min(_HEADING_PER_METRE * error, _MAX_HEADING_STD) ** 2
    return np.diag(variances)

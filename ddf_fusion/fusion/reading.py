"""A measurement that has passed the agent's checks."""

from dataclasses import dataclass, field
from enum import IntEnum

from ddf_fusion.fusion.role import Source
from ddf_fusion.graph.linalg import Array


class Kind(IntEnum):
    """What a reading says. Only a source of odometry gives anything but `MEASURED`."""

    MEASURED = 0
    #: The robot has had no odometry yet, and counts as parked.
    PARKED = 1
    #: The value and the covariance are the pose itself, whatever was believed before.
    PLACED = 2


@dataclass(slots=True)
class Reading:
    """It was taken `offset` seconds after its step, and `value` has a column for each run."""

    source: Source
    time: float
    offset: float
    value: Array
    covariance: Array | None
    kind: Kind = Kind.MEASURED
    #: Equal for two readings only if one is a copy of the other. The first run decides.
    identity: tuple[int, float, bytes] = field(init=False)

    def __post_init__(self) -> None:
        first = self.value if self.value.shape[1] == 1 else self.value[:, 0]
        self.identity = id(self.source), self.time, first.tobytes() + b"\0" * self.kind

    @property
    def noise(self) -> Array:
        """Its own covariance, or else its sensor's."""
        return self.source.covariance if self.covariance is None else self.covariance

    @property
    def is_at_step(self) -> bool:
        """Whether it needs no motion: it is stamped at its step, or sees nothing that moves."""
        return not (self.offset and any(v.motion.moves for v in self.source.estimated))

"""A measurement that has passed the agent's checks."""

from dataclasses import dataclass, field
from enum import IntEnum

from ddf_fusion.fusion.role import Source
from ddf_fusion.graph.linalg import Array


class Kind(IntEnum):
    """A source of odometry can also say two other things about its pose."""

    MEASURED = 0
    #: The robot has had no odometry yet, and counts as parked.
    PARKED = 1
    #: The value and the covariance are the pose itself, whatever was believed before.
    PLACED = 2


@dataclass(slots=True)
class Reading:
    """`offset` is how long after its step it was taken, and `value` has a column for each run."""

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
        """Whether what it is about is just as it is at its step."""
        return not (self.offset and any(v.motion.moves for v in self.source.estimated))

"""Sensor data: a `Measurement` as a user gives it, and a reading once it has been validated."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum

from ddf_fusion.fusion.types.sources import MeasurementSource, OdometrySource, Source
from ddf_fusion.graph.linalg import Array


@dataclass(slots=True)
class Measurement:
    """One reading of one target. With no `covariance`, or an all-zero one, the sensor's is used.

    If the target is a group, `value` has a row for each detection of a scan, or none. `covariance`
    is then one matrix for all of them, or one for each.
    """

    time: float
    robot: str
    sensor: str
    target: str
    value: Array
    covariance: Array | None = None


@dataclass(slots=True)
class _Sample:
    """A value taken `offset` seconds after its step, with a column for each Monte Carlo run."""

    source: Source
    time: float
    offset: float
    value: Array
    covariance: Array | None
    #: Equal for two readings only if one is a duplicate of the other. The first run decides.
    identity: tuple[int, float, bytes] = field(init=False)

    def __post_init__(self) -> None:
        first = self.value if self.value.shape[1] == 1 else self.value[:, 0]
        self.identity = id(self.source), self.time, first.tobytes()

    @property
    def noise(self) -> Array:
        """Its own covariance, or else its sensor's."""
        return self.source.covariance if self.covariance is None else self.covariance


@dataclass(slots=True)
class Reading(_Sample):
    """A validated measurement z."""

    source: MeasurementSource

    @property
    def is_at_step(self) -> bool:
        """Whether it needs no motion: it is stamped at its step, or sees nothing that moves."""
        return not (self.offset and self.source.moving)


class OdometryKind(IntEnum):
    """What an `OdometryReading` says about its pose."""

    VELOCITY = 0
    #: The robot has had no odometry yet, and counts as parked.
    PARKED = 1
    #: Its odometry is being refused, and it may be as fast as the value. Parked is a bound of zero.
    BOUNDED = PARKED
    #: The value and the covariance are the pose itself, whatever was believed before.
    PLACED = 2


@dataclass(slots=True)
class OdometryReading(_Sample):
    """A validated control input u, or a report that a pose is parked or has been reset."""

    source: OdometrySource
    kind: OdometryKind = OdometryKind.VELOCITY

    def __post_init__(self) -> None:
        first = self.value if self.value.shape[1] == 1 else self.value[:, 0]
        self.identity = id(self.source), self.time, first.tobytes() + b"\0" * self.kind


AnyReading = Reading | OdometryReading


def make_reading(
    source: Source,
    time: float,
    offset: float,
    value: Array,
    covariance: Array | None,
    kind: OdometryKind = OdometryKind.VELOCITY,
) -> AnyReading:
    """Return the type of reading that a source gives."""
    if isinstance(source, MeasurementSource):
        return Reading(source, time, offset, value, covariance)
    assert isinstance(source, OdometrySource)
    return OdometryReading(source, time, offset, value, covariance, kind)


def sort_readings(readings: Iterable[Reading]) -> list[Reading]:
    """Sort a step's readings, so that linearising them does not depend on their arrival."""
    return sorted(
        readings, key=lambda r: (r.offset and round(r.offset, 5), r.source.key, r.identity)
    )

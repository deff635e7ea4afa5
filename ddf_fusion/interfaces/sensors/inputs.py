"""Time stamps, and the conversion of ddf_fusion/Measurements, live or from a bag."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import SourceKey
from ddf_fusion.graph.linalg import Array

# A stamp of zero is a real one only while the clock itself reads less than this, in seconds.
_JUST_STARTED = 1.0


def seconds(stamp: Any) -> float:
    """Return a builtin_interfaces/Time as seconds."""
    return float(stamp.sec + stamp.nanosec / 1e9)


def stamp_of(message: Any) -> Any:
    """Return the stamp in a message's header or in the message itself, or None if it has none."""
    stamps = (getattr(part, "stamp", None) for part in (getattr(message, "header", None), message))
    return next((stamp for stamp in stamps if hasattr(stamp, "nanosec")), None)


def time_of(message: Any) -> float:
    """Return a message's stamp in seconds, or zero if it has none."""
    return 0.0 if (stamp := stamp_of(message)) is None else seconds(stamp)


def frame_of(message: Any) -> str:
    """Return the frame in a message's header, which is empty if it has none."""
    return str(getattr(getattr(message, "header", None), "frame_id", ""))


def readings_of(batch: Any, robot: str) -> Iterator[Measurement]:
    """Unpack a ddf_fusion/Measurements. The agent checks what comes out."""
    for reading in batch.readings:
        key = SourceKey(robot, reading.sensor, reading.target)
        value, own = np.array(reading.value), np.array(reading.covariance)
        yield measurement_of(seconds(reading.stamp), key, value, own)


def measurement_of(time: float, key: SourceKey, value: Array, covariance: Array) -> Measurement:
    """Return a measurement from a flat, row-major covariance, which is empty if there is none."""
    if covariance.size == value.size**2:
        covariance = covariance.reshape(value.size, value.size)
    return Measurement(time, *key, value, covariance if covariance.size else None)


def scan_of(
    time: float, key: SourceKey, detections: Sequence[tuple[Array, Array | None]]
) -> Measurement:
    """Return one scan of a group, from each detection's value and its own covariance, if any."""
    values = np.reshape([value for value, _ in detections], (-1, 2))
    own = np.array([np.zeros((2, 2)) if noise is None else noise for _, noise in detections])
    return Measurement(time, *key, values, own if own.any() else None)


def is_unstamped(stamp: float, arrival: float) -> bool:
    """Whether a stamp was left at zero, so that the time of arrival has to replace it."""
    return not stamp and arrival >= _JUST_STARTED


def no_stamp_notice(measurement: Measurement) -> Notice:
    """Return the warning about a measurement that has been given the time of its arrival."""
    label = sensor_label(measurement.robot, measurement.sensor)
    detail = "its stamp is zero, so the time of its arrival is used; set header.stamp in its driver"
    return Notice(label, "no_stamp", measurement.time, detail)

"""Validates what the robot's own sensors and its user give, and turns that into readings."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.ledger import Invalid, sensor_label
from ddf_fusion.fusion.types.readings import AnyReading, Measurement, OdometryKind, make_reading
from ddf_fusion.fusion.types.sources import (
    Detector,
    MeasurementSource,
    OdometrySource,
    PoseOdometrySource,
    Source,
)
from ddf_fusion.fusion.validation.arrays import MAX_VALUE, require_covariances, require_finite
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.settings import covariance, noise_covariance

# Up to this many values are checked faster as plain numbers.
_FEW = 8
_MIN_ORDINARY = 1e-20


def check_measurement(
    config: AgentConfig, given: Measurement, columns: int
) -> tuple[int, AnyReading]:
    """Return its step and reading. Raise `Invalid`, or `RejectedInput` for an unknown source."""
    key: Any = given.robot, given.sensor, given.target  # Quicker to make than a `SourceKey`.
    source = config.sources.get(key) or config.detectors.get(key)
    if source is None:
        detail = (
            f"a reading is not used, because {given.robot!r} has no sensor {given.sensor!r} that "
            f"sees {given.target!r}; check these names against the scenario"
        )
        raise RejectedInput("unknown sensor", "unknown", given.time, detail)
    value, own, time = np.array(given.value, float), given.covariance, given.time
    if own is not None and not np.count_nonzero(own):
        own = None
    if isinstance(source, Detector):
        own = _check_scan(value, own)
    elif (size := value.size // columns) not in source.given_sizes or value.size % columns:
        needed = " or ".join(map(str, source.given_sizes))
        raise Invalid("size", f"it has {value.size} values, and needs {needed}")
    elif isinstance(source, PoseOdometrySource):
        own = None  # That of a pose in a drifting frame says little about its changes.
    elif own is not None:
        own = check_covariance("its covariance", source, own, size)
    if value.ndim != 1:
        value = value.ravel()
    if value.size > _FEW or not math.hypot(time, *value.tolist()) < MAX_VALUE:
        require_finite("its stamp or a value", value, time)
    if isinstance(source, MeasurementSource):
        time -= source.latency
    step, offset = config.timeline.locate(time)
    value = value[:, None] if columns == 1 else value.reshape(-1, columns)
    return step, make_reading(source, time, offset, value, own)


def _check_scan(value: Array, covariances: Array | None) -> Array | None:
    """Return a covariance for each detection, if the scan has its own."""
    if value.size % 2 or (value.ndim == 2 and value.size and value.shape[1] not in (1, 2)):
        raise Invalid("size", "a scan needs two values for each detection")
    if covariances is None or not value.size:
        return None
    own = np.array(covariances, float)
    if own.size not in (4, 2 * value.size):
        detail = "a scan needs one 2 x 2 covariance for all its detections, or one for each"
        raise Invalid("covariance", detail)
    own = np.broadcast_to(own.reshape(-1, 2, 2), (value.size // 2, 2, 2))
    require_covariances("a detection's covariance", own, may_be_zero=True)
    return own


def check_placement(
    config: AgentConfig, pose: str, mean: ArrayLike, given: ArrayLike, step: int, columns: int
) -> AnyReading:
    """Return the reading that resets a pose to a mean and a covariance, or raise `Invalid`."""
    if (source := config.odometry.get(pose)) is None:
        detail = "it cannot be set, because it is not a pose that this robot's odometry drives"
        raise Invalid("unknown", detail)
    value, size = np.array(mean, float), source.operands[0].motion.size
    if value.shape != (size,) or not np.abs(value).max() < MAX_VALUE:
        raise Invalid("not_finite", f"a new pose needs {size} finite numbers")
    try:
        own = covariance(given, size, "the covariance of the new pose")
    except ValueError as error:
        raise Invalid("covariance", str(error)) from None
    time, values = config.timeline.time(step), value[:, None].repeat(columns, axis=1)
    return make_reading(source, time, 0.0, values, own, OdometryKind.PLACED)


def check_covariance(what: str, source: Source, given: Array, size: int) -> Array:
    """Return a reading's own covariance, or raise `Invalid`. Only odometry's may be singular."""
    if type(given) is np.ndarray and given.shape == (size, size) and _is_ordinary(given):
        return given.astype(float)
    expand = noise_covariance if isinstance(source, OdometrySource) else covariance
    try:
        return expand(given, size, what)
    except ValueError as error:
        raise Invalid("covariance", str(error)) from None


def _is_ordinary(matrix: Array) -> bool:
    """Whether it is symmetric, well in range and diagonally dominant, which makes it definite."""
    rows = matrix.tolist()
    if rows != matrix.T.tolist():
        return False
    return all(
        _MIN_ORDINARY < row[index] < 1 / _MIN_ORDINARY and sum(map(abs, row)) < 1.999 * row[index]
        for index, row in enumerate(rows)
    )


def rejection(given: Measurement, invalid: Invalid) -> RejectedInput:
    """Return the rejection of a measurement from a known source."""
    label = sensor_label(given.robot, given.sensor)
    text = f"a reading of {given.target} is not used, because {invalid.detail}"
    return RejectedInput(label, invalid.cause, given.time, text)

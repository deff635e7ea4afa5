"""Ranges and satellite fixes, which are measured at one point of the robot."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ddf_fusion.errors import InputError
from ddf_fusion.interfaces.sensors.geometry import Value
from ddf_fusion.interfaces.tf.transform import Transform, map_covariance

# sensor_msgs/NavSatStatus and NavSatFix.
_STATUS_FIX = 0
_COVARIANCE_UNKNOWN = 0
# A range sensor with a narrower beam than this, in radians, also gives the target's direction.
_MAX_BEAM_WIDTH = math.pi / 2


class NoReturn(ValueError):
    """The message says that there is nothing to measure."""


def distance(message: Any) -> tuple[float, float]:
    """Return the range in a sensor_msgs/Range, and its variance or 0 if it gives none."""
    minimum, maximum = message.min_range, message.max_range or math.inf
    if not max(minimum, 0.0) < message.range < maximum:
        raise NoReturn(
            f"its range of {message.range:g} m is not between its min_range and max_range, which "
            "means that it saw nothing"
        )
    return float(message.range), float(getattr(message, "variance", 0.0))  # Older ones have none.


def along_beam(message: Any, transform: Transform, is_spatial: bool) -> tuple[float, float] | None:
    """Return the target's distance from the body's origin, and the variance that the beam adds.

    `transform` is the sensor's pose on the body. With a wide beam or none, the target could be in
    any direction, and this returns None.
    """
    if not 0 < message.field_of_view < _MAX_BEAM_WIDTH:
        return None
    angles = message.field_of_view * np.linspace(-0.45, 0.45, 10)
    rays = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    if is_spatial:  # The beam is a cone, so it spreads up and down as well.
        rays = np.vstack([rays, rays[:, [0, 2, 1]]])
    x, y, z = (message.range * rays @ transform.rotation.T + transform.origin).T
    distances = np.hypot(np.hypot(x, y), z * is_spatial)
    return float(distances.mean()), float(distances.var())


def has_fix(message: Any) -> bool:
    """Whether a NavSatFix's status says that the receiver has a position."""
    return bool(message.status.status >= _STATUS_FIX)


def fix(message: Any, datum: Mapping[str, float], size: int) -> Value:
    """Return a NavSatFix in the common frame: east-north-up at the datum, rotated by its yaw."""
    if not has_fix(message):
        raise NoReturn("its status says that it has no fix")
    base = datum["latitude"], datum["longitude"], datum.get("altitude", 0.0)
    if size > 2 and math.isnan(message.altitude):
        raise NoReturn("it has no altitude, which this sensor measures")
    altitude = base[2] if math.isnan(message.altitude) else message.altitude
    if not (abs(message.latitude) <= 90 and abs(message.longitude) <= 360 and abs(altitude) < 1e8):
        return np.full(size, math.nan), None
    rotation = Transform.of_angles([0, 0, 0, 0, 0, -datum.get("yaw", 0.0)]).rotation
    enu = geodesy().geodetic2enu(message.latitude, message.longitude, altitude, *base)
    position = (rotation @ enu)[:size]
    if message.position_covariance_type == _COVARIANCE_UNKNOWN:
        return position, None
    covariance = map_covariance(np.reshape(message.position_covariance, (3, 3)), rotation)
    return position, covariance[:size, :size]


def geodesy() -> Any:
    """Return pymap3d, which only a scenario with satellite fixes needs."""
    try:
        import pymap3d
    except ImportError:
        raise InputError(
            "a NavSatFix needs the Python package pymap3d, which is not installed; "
            "run `pip install pymap3d`"
        ) from None
    return pymap3d

"""Takes a reading that is given as plain numbers from the frame of its message to its sensor's."""

import math

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.interfaces.tf.transform import Transform

# Two frames share a plane if the cosine between their z axes is at least this, or its negative.
_MIN_LEVEL = 0.99


def transformed(quantity: str, values: Array, size: int, transform: Transform) -> Array:
    """Return a position, a pose, a range and bearing, or a direction, which only turns.

    Raise ValueError if the values lie in a plane that is tilted against the sensor's.
    """
    is_complete = quantity == "azimuth_elevation" or (quantity, len(values)) == ("position", 3)
    if not is_complete and abs(transform.rotation[2, 2]) < _MIN_LEVEL:
        raise ValueError(
            "its frame is tilted or optical, so these values do not place the target; name x, y "
            "and z or a 'pose' in its fields, or give the sensor a level mount"
        )
    if quantity == "position":
        return transform.apply(np.append(values, [0.0, 0.0])[:3])[:size]
    if quantity == "pose":
        x, y, _ = transform.rotation @ _direction(values[-1])
        position = transform.apply(np.append(values[:-1], 0.0)[:3])
        return np.append(position[: size - 1], math.atan2(y, x))
    if quantity == "range_bearing":
        point = transform.apply(values[0] * _direction(values[1]))
        return np.array([math.hypot(*point[:2]), math.atan2(point[1], point[0])])
    turn = Transform(transform.rotation, np.zeros(3))
    return PoseReading(_direction(*values)).read_as(quantity, size, turn)[0]


def _direction(azimuth: float, elevation: float = 0.0) -> Array:
    level = math.cos(elevation)
    return np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])

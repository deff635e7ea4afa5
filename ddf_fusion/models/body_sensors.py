"""Sensors that measure a target from a robot's own pose. `body_frame` has their geometry."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ddf_fusion.graph.linalg import Array, Entry, identity
from ddf_fusion.models.body_frame import BodySensor, Functions, Readout
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.poses import SPATIAL
from ddf_fusion.models.settings import POINT, Schema

# The direction of a target nearer than this many metres is undefined.
_MIN_DISTANCE = 1e-3
# A line of sight locates a target on the ground if it is this many standard deviations from level.
_STEEP = 5.0
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
_UP = np.array(_AXES[2])


class BodyPosition(BodySensor):
    """z = [forward, left], or in space [forward, left, up]."""

    quantity = "position"

    def __init__(self, target: MotionModel, pose: MotionModel, **keys: Any) -> None:
        super().__init__(target, pose, **keys)
        self.size = self._dimensions = 2 + self.is_spatial

    def _read(self, f: Functions, x: Entry, y: Entry, z: Entry) -> Readout:
        return (x, y, z)[: self._dimensions], _AXES[: self._dimensions]

    def _distance(self, value: Array) -> float:
        return math.hypot(*value[: self._dimensions])

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        return np.append(value[: self._dimensions], predicted[self._dimensions :])


class RelativePose(BodyPosition):
    """z = that, and then the yaw of another pose, or of a `tag` = [x, y, (z,) yaw] on it."""

    keys: ClassVar[dict[str, Schema]] = {
        **BodySensor.keys,
        "tag": {**POINT, "minItems": 3, "maxItems": 4},
    }
    quantity = "pose"

    def __init__(
        self,
        target: MotionModel,
        pose: MotionModel,
        tag: Sequence[float] | None = None,
        **keys: Any,
    ) -> None:
        super().__init__(target, pose, **keys)
        if target.size != 3 and target.pose_geometry is not SPATIAL:
            raise ValueError(
                f"the target needs 3 states (x, y, heading) or the model xyz_yaw, not {target.size}"
            )
        self.angles, self.size = (self.size,), self.size + 1
        if tag is not None:
            self._mounting = self.at_tag(tag[:-1], tag[-1])._mounting


class RangeBearing(BodySensor):
    """z = [range + bias, bearing]."""

    size = 2
    angles = (1,)
    quantity = "range_bearing"
    optional_roles = ("bias",)

    def _read(self, f: Functions, x: Entry, y: Entry, z: Entry) -> Readout:
        (length, by_length), (angle, by_angle) = distance(f, x, y, z), azimuth(f, x, y, z)
        return (length, angle), (by_length, by_angle)

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        # A range near zero must not make the bearing's lateral variance vanish.
        length = max(value[0], 2 * math.sqrt(noise[0, 0]))
        return _at_distance(length, value[1], predicted, self._ground_normal)


class Range(BodySensor):
    """z = [range + bias]."""

    size = 1
    quantity = "range"
    optional_roles = ("bias",)

    def _read(self, f: Functions, x: Entry, y: Entry, z: Entry) -> Readout:
        value, slopes = distance(f, x, y, z)
        return (value,), (slopes,)

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        # A range has no direction, so it is placed in level axes, where the ground is level too.
        tilt = np.asarray(self._mounting.tilt or identity(3))
        level, normal = tilt.dot(predicted), None if len(self.axes) > 2 else _UP
        point: Array = _at_distance(value[0], math.atan2(level[1], level[0]), level, normal) @ tilt
        return point

    def sees_heading(self, operand: int) -> bool:
        return any((self.antenna or ())[:2]) if operand == 1 else super().sees_heading(operand)

    def linearisation_noise(self, states: Sequence[Array], covariance: Array) -> float:
        """The sphere leaves its tangent by s^2 / 2r at a distance s along it, and by 2r at most."""
        axes, origin = self.axes, [*states[1][:-1].tolist(), 0.0]
        offset = np.subtract([*states[0][axes].tolist(), 0.0][:3], origin[:3])
        length = max(math.hypot(*offset), _MIN_DISTANCE)
        along, own = offset[: len(axes)] / length, covariance[axes][:, axes]
        sideways = float(own.trace() - along @ own @ along)
        return min(0.75 * (sideways / length) ** 2, 4 * length**2)


class Bearing(BodySensor):
    """z = [bearing]."""

    size = 1
    angles: tuple[int, ...] = (0,)
    quantity = "bearing"

    def is_return(self, value: Array) -> bool:
        return True

    def _read(self, f: Functions, x: Entry, y: Entry, z: Entry) -> Readout:
        value, slopes = azimuth(f, x, y, z)
        return (value,), (slopes,)

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        # The distance only scales the bearing's lateral variance, so err on the far side.
        normal = _UP if len(self.axes) > 2 else self._ground_normal
        return _at_distance(math.hypot(*predicted, std), value[0], predicted, normal)


class AzimuthElevation(Bearing):
    """z = [azimuth, elevation], where the elevation is positive above the body's xy plane."""

    size = 2
    angles = (0, 1)
    quantity = "azimuth_elevation"
    is_spatial = True

    def _read(self, f: Functions, x: Entry, y: Entry, z: Entry) -> Readout:
        (around, by_around), (above, by_above) = azimuth(f, x, y, z), elevation(f, x, y, z)
        return (around, above), (by_around, by_above)

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        (cos, level), (sin, up) = np.cos(value), np.sin(value)
        direction, length = np.array([level * cos, level * sin, up]), math.hypot(*predicted, std)
        if (normal := self._ground_normal) is not None:
            height, slope = normal.dot(predicted), normal.dot(direction)
            if height * slope > 0 and abs(slope) > _STEEP * math.sqrt(noise.diagonal().max()):
                length = height / slope
        return length * direction


def _at_distance(length: float, bearing: float, predicted: Array, normal: Array | None) -> Array:
    """Return a point on the prediction's plane with a `normal`, or else at its elevation."""
    cos, sin = math.cos(bearing), math.sin(bearing)
    # In the half plane of the bearing, the point is on a line that passes the origin at `offset`.
    if normal is None:
        outward, up = 0.0, 1.0
        offset = predicted[2] * length / max(math.hypot(*predicted), _MIN_DISTANCE)
    else:
        outward, up = normal[0] * cos + normal[1] * sin, normal[2]
        norm = max(math.hypot(outward, up), _MIN_DISTANCE)
        outward, up, offset = outward / norm, up / norm, normal.dot(predicted) / norm
    along = math.sqrt(max(0.0, max(length, 0.0) ** 2 - offset**2))
    level = max(offset * outward + along * up, _MIN_DISTANCE)
    return np.array([level * cos, level * sin, offset * up - along * outward])


#: One value of a reading, and its derivatives by x, y and z.
Coordinate = tuple[Entry, tuple[Entry, Entry, Entry]]


def distance(f: Functions, x: Entry, y: Entry, z: Entry) -> Coordinate:
    """Return a point's distance from the origin."""
    length = f.hypot(f.hypot(x, y), z)
    safe = f.max(length, _MIN_DISTANCE)
    return length, (x / safe, y / safe, z / safe)


def azimuth(f: Functions, x: Entry, y: Entry, z: Entry) -> Coordinate:
    """Return its angle anticlockwise from the x axis."""
    square = f.max(x * x + y * y, _MIN_DISTANCE**2)
    return f.atan2(y, x), (-y / square, x / square, 0.0)


def elevation(f: Functions, x: Entry, y: Entry, z: Entry) -> Coordinate:
    """Return its angle above the xy plane."""
    level = f.max(f.hypot(x, y), _MIN_DISTANCE)
    square = level * level + z * z
    slope = -z / (level * square)
    return f.atan2(z, level), (slope * x, slope * y, level / square)

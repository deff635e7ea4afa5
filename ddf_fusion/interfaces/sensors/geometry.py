"""A point or a pose from a standard message, as the reading of a sensor."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.tf.transform import Transform, carried, quaternion, vector
from ddf_fusion.models.body_sensors import polar
from ddf_fusion.models.sensor import SensorModel

#: A value, and its own covariance if it has one.
Value = tuple[Array, Array | None]

_POLAR_ROWS = {"range_bearing": [0, 1], "range": [0], "bearing": [1]}
# An x axis this close to upright has no heading.
_UPRIGHT = 0.1


@dataclass(frozen=True)
class Sighting:
    """A position, an orientation as [x, y, z, w], and their 6 x 6 covariance, all in one frame."""

    position: Array
    orientation: Array | None = None
    covariance: Array | None = None

    @classmethod
    def of(cls, fields: Any) -> "Sighting":
        """Take a Point, a Pose, a PoseWithCovariance or a Transform."""
        if hasattr(fields, "covariance"):
            pose = cls.of(fields.pose)
            return cls(pose.position, pose.orientation, np.reshape(fields.covariance, (6, 6)))
        if hasattr(fields, "translation"):
            return cls(vector(fields.translation), quaternion(fields.rotation))
        if hasattr(fields, "position"):
            return cls(vector(fields.position), quaternion(fields.orientation))
        return cls(vector(fields))

    def read_by(
        self, model: SensorModel, place: Transform, child: Transform | None = None
    ) -> Value:
        """Return what a model reads. `place` is this frame's pose in the sensor's.

        If the pose is that of another part of the robot, `child` is the body's pose in that part.
        """
        return self.read_as(model.quantity, model.size, place, child)

    def read_as(
        self, quantity: str | None, size: int, place: Transform, child: Transform | None = None
    ) -> Value:
        """Do as `read_by` does, for a model's `quantity` and `size`."""
        position, covariance = place.apply(self.position), self.covariance
        rotation = None
        if quantity == "pose" or child is not None:
            rotation = place.rotation @ _matrix(self.orientation)
        change = np.zeros((6, 6))
        change[:3, :3] = change[3:, 3:] = place.rotation
        if child is not None and rotation is not None:
            arm = rotation @ child.origin
            position, rotation = position + arm, rotation @ child.rotation
            change[:3, 3:] = np.cross(place.rotation.T, arm).T
        if covariance is not None:
            covariance = carried(covariance, change)
        if quantity in _POLAR_ROWS:
            rows, (value, slope) = _POLAR_ROWS[quantity], polar(position[:2])
            own = None if covariance is None else slope[rows] @ covariance[:2, :2] @ slope[rows].T
            return value[rows], own
        axes = [0, 1, 5] if quantity == "pose" else list(range(size))
        value = np.array([*position, 0.0, 0.0, 0.0 if rotation is None else _heading(rotation)])
        return value[axes], None if covariance is None else covariance[np.ix_(axes, axes)]


def _matrix(orientation: Array | None) -> Array:
    """An all-zero quaternion is not a rotation. It gives NaN, so the agent refuses the reading."""
    if orientation is None or not 0 < np.abs(orientation).max() < 1e12:
        return np.full((3, 3), math.nan)
    matrix: Array = Rotation.from_quat(orientation).as_matrix()
    return matrix


def _heading(rotation: Array) -> float:
    x, y = rotation[:2, 0]
    return math.atan2(y, x) if math.hypot(x, y) > _UPRIGHT else math.nan

"""A point or a pose from a standard message, as the reading of a sensor."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.tf.transform import Transform, map_covariance, quaternion, vector
from ddf_fusion.models.body_frame import NUMBERS
from ddf_fusion.models.body_sensors import azimuth, distance, elevation

#: A value, and its own covariance if it has one.
Value = tuple[Array, Array | None]

_POLAR_ROWS = {
    "range_bearing": [distance, azimuth],
    "range": [distance],
    "bearing": [azimuth],
    "azimuth_elevation": [azimuth, elevation],
}
# The heading is undefined if the x axis has a smaller horizontal component than this.
_MIN_HORIZONTAL = 0.1


@dataclass(frozen=True)
class PoseReading:
    """A position, an orientation as [x, y, z, w], and their 6 x 6 covariance, all in one frame."""

    position: Array
    orientation: Array | None = None
    covariance: Array | None = None

    @classmethod
    def of(cls, fields: Any) -> "PoseReading":
        """Take a Point, a Pose, a PoseWithCovariance or a Transform."""
        if hasattr(fields, "covariance"):
            pose = cls.of(fields.pose)
            return cls(pose.position, pose.orientation, np.reshape(fields.covariance, (6, 6)))
        if hasattr(fields, "translation"):
            return cls(vector(fields.translation), quaternion(fields.rotation))
        if hasattr(fields, "position"):
            return cls(vector(fields.position), quaternion(fields.orientation))
        return cls(vector(fields))

    def read_as(
        self,
        quantity: str | None,
        size: int,
        transform: Transform,
        child: Transform | None = None,
        height: float | None = None,
    ) -> Value:
        """Return the value of a sensor model's `quantity`, and its covariance J P J'.

        `transform` is this frame's pose in the sensor's. If the pose is that of another part of the
        robot, `child` is the body's pose in that part. A range or an angle is that of the point at
        a fixed `height` above the sensor, if one is given.
        """
        position, covariance = transform.apply(self.position), self.covariance
        rotation = None
        if quantity == "pose" or child is not None:
            rotation = transform.rotation @ _matrix(self.orientation)
        jacobian = np.zeros((6, 6))
        jacobian[:3, :3] = jacobian[3:, 3:] = transform.rotation
        if child is not None and rotation is not None:
            arm = rotation @ child.origin
            position, rotation = position + arm, rotation @ child.rotation
            jacobian[:3, 3:] = np.cross(transform.rotation.T, arm).T
        if covariance is not None:
            covariance = map_covariance(covariance, jacobian)
        if quantity in _POLAR_ROWS:
            return _polar(quantity, position, covariance, height)
        axes = [2] if quantity == "height" else list(range(size))
        if quantity == "pose":
            axes[-1] = 5
            if size > 3 and covariance is not None and rotation is not None:
                covariance = map_covariance(covariance, _yaw_jacobian(rotation))
        value = np.array([*position, 0.0, 0.0, 0.0 if rotation is None else _heading(rotation)])
        return value[axes], None if covariance is None else covariance[np.ix_(axes, axes)]


def _polar(quantity: str, point: Array, covariance: Array | None, height: float | None) -> Value:
    x, y, z = point
    parts = (read(NUMBERS, x, y, z if height is None else height) for read in _POLAR_ROWS[quantity])
    value, h = map(np.array, zip(*parts, strict=True))
    if covariance is None:
        return value, None
    if height is None:
        return value, map_covariance(covariance[:3, :3], h)
    return value, h[:, :2] @ covariance[:2, :2] @ h[:, :2].T


def _yaw_jacobian(rotation: Array) -> Array:
    """If the x axis is not level, a rotation about a level axis changes its heading too."""
    (x, y, z), jacobian = rotation[:, 0], np.eye(6)
    jacobian[5, 3:5] = np.array([x, y]) * -z / max(x * x + y * y, _MIN_HORIZONTAL**2)
    return jacobian


def _matrix(orientation: Array | None) -> Array:
    """An all-zero quaternion is not a rotation. It gives NaN, so the agent refuses the reading."""
    if orientation is None or not 0 < np.abs(orientation).max() < 1e12:
        return np.full((3, 3), math.nan)
    matrix: Array = Rotation.from_quat(orientation).as_matrix()
    return matrix


def _heading(rotation: Array) -> float:
    x, y = rotation[:2, 0]
    return math.atan2(y, x) if math.hypot(x, y) > _MIN_HORIZONTAL else math.nan

"""Rigid transforms in three dimensions, and their effect on covariances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ddf_fusion.graph.linalg import Array

# A larger variance only says "not measured", and its rounding would spoil the other axes.
_MAX_VARIANCE = 1e12


@dataclass(frozen=True, eq=False)
class Transform:
    """The pose of one frame in another. It takes coordinates from the first to the second."""

    rotation: Array
    origin: Array
    #: Whether the two frames are fixed to each other.
    is_fixed: bool = True

    @classmethod
    def of_angles(cls, pose: Sequence[float]) -> "Transform":
        """Take [x, y, z, roll, pitch, yaw], as in URDF."""
        return cls(Rotation.from_euler("xyz", pose[3:]).as_matrix(), np.array(pose[:3], float))

    def __matmul__(self, inner: "Transform") -> "Transform":
        fixed = self.is_fixed and inner.is_fixed
        return Transform(self.rotation @ inner.rotation, self.apply(inner.origin), fixed)

    def inverse(self) -> "Transform":
        """Return the pose of the second frame in the first."""
        return Transform(self.rotation.T, -self.rotation.T @ self.origin, self.is_fixed)

    def apply(self, point: Array) -> Array:
        """Return a point's coordinates in the second frame."""
        moved: Array = point if self is IDENTITY else self.rotation @ point + self.origin
        return moved


IDENTITY = Transform(np.eye(3), np.zeros(3))
#: An optical frame (z forward, x right, y down) in its camera's body frame (REP 103).
OPTICAL = Transform(np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]]), np.zeros(3))


def vector(fields: Any) -> Array:
    """Return a Point or a Vector3."""
    return np.array([fields.x, fields.y, fields.z])


def quaternion(fields: Any) -> Array:
    """Return a Quaternion as [x, y, z, w]."""
    return np.array([fields.x, fields.y, fields.z, fields.w])


def map_covariance(covariance: Array, matrix: Array) -> Array:
    """Return M P M', the covariance P after the linear map M.

    An unmeasured axis, whose variance is huge or negative, affects only the axes that it maps onto.
    """
    if np.array_equal(matrix, np.eye(len(matrix))):
        return covariance
    variances = covariance.diagonal()
    known = (variances >= 0) & (variances < _MAX_VARIANCE)
    bounded = np.where(np.outer(known, known), covariance, _MAX_VARIANCE * np.eye(len(known)))
    result: Array = matrix @ bounded @ matrix.T
    return result

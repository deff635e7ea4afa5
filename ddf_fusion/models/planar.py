"""The geometry of a pose [x, y, heading] in the plane."""

import math
from collections.abc import Sequence

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel


def is_planar_pose(motion: MotionModel) -> bool:
    """Whether a model's state is [x, y, heading]."""
    return (motion.size, motion.position, motion.angles) == (3, (0, 1), (2,))


def rotation(angle: float) -> Array:
    """Return the matrix that turns a point anticlockwise."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


def rotations(angles: Array) -> Array:
    """Return a stack of such matrices."""
    cos, sin = np.cos(angles), np.sin(angles)
    return np.array([cos, -sin, sin, cos]).T.reshape(-1, 2, 2)


def pose_rotation(angle: float) -> Array:
    """Return the matrix that turns a change of pose anticlockwise."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def lever_arm_jacobian(offset: Array | Sequence[float]) -> Array:
    """Return how a small change of one pose moves another that is fixed to it at an offset."""
    return np.array([[1.0, 0.0, -offset[1]], [0.0, 1.0, offset[0]], [0.0, 0.0, 1.0]])

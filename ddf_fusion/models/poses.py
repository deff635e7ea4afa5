"""The geometry of a pose: [x, y, heading] in the plane, or [x, y, z, heading] in space.

Gravity shows a robot its roll and pitch, so those are known inputs and no part of the state. Either
pose then turns about the vertical only, and its errors add like those of a vector.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddf_fusion.graph.linalg import Array, identity

#: Roll and pitch. With the heading, the body's rotation is Rz(heading) Ry(pitch) Rx(roll).
Tilt = tuple[float, float]
LEVEL: Tilt = (0.0, 0.0)


@dataclass(frozen=True)
class PoseGeometry:
    """A position with so many `dimensions`, and then a heading. Methods take stacks as well."""

    dimensions: int

    @property
    def size(self) -> int:
        """The length of the state."""
        return self.dimensions + 1

    @property
    def heading(self) -> int:
        """Where the heading lies in the state."""
        return self.dimensions

    def per_axis(self, position: float, heading: float) -> Array:
        """Return a state with one value on every axis of the position, and another as heading."""
        return np.array([*[position] * self.dimensions, heading])

    def rotation(self, angle: float | Array) -> Array:
        """Return the matrix that turns a change of pose anticlockwise."""
        matrix = self._identities(np.shape(angle))
        matrix[..., 0, 0] = matrix[..., 1, 1] = np.cos(angle)
        matrix[..., 1, 0] = sin = np.sin(angle)
        matrix[..., 0, 1] = -sin
        return matrix

    def lever_arm_jacobian(self, offset: Array | Sequence[float]) -> Array:
        """Return how a small change of one pose moves another that is fixed to it at an offset."""
        if isinstance(offset, np.ndarray) and offset.ndim > 1:
            matrix = self._identities(offset.shape[:-1])
            matrix[..., 0, -1], matrix[..., 1, -1] = -offset[..., 1], offset[..., 0]
            return matrix
        matrix = identity(self.dimensions + 1).copy()
        matrix[0, -1], matrix[1, -1] = -offset[1], offset[0]
        return matrix

    def _identities(self, shape: tuple[int, ...]) -> Array:
        matrices = np.empty((*shape, self.size, self.size))
        matrices[...] = identity(self.size)
        return matrices


PLANAR, SPATIAL = PoseGeometry(2), PoseGeometry(3)


def turned(vector: Sequence[float] | Array, angle: float) -> Array:
    """Return a point, or a change of either kind of pose, turned anticlockwise about z."""
    cos, sin, (x, y, *rest) = math.cos(angle), math.sin(angle), vector
    return np.array([cos * x - sin * y, sin * x + cos * y, *rest])


def rotations(angles: Array) -> Array:
    """Return a stack of the matrices that turn a point in the plane anticlockwise."""
    cos, sin = np.cos(angles), np.sin(angles)
    return np.array([cos, -sin, sin, cos]).T.reshape(-1, 2, 2)


def tilt_matrix(tilt: Tilt) -> list[list[float]]:
    """Return the rows of Ry(pitch) Rx(roll), which takes the body's axes to level ones."""
    (cr, cp), (sr, sp) = map(math.cos, tilt), map(math.sin, tilt)
    return [[cp, sp * sr, sp * cr], [0.0, cr, -sr], [-sp, cp * sr, cp * cr]]


def in_space(point: Sequence[float] | Array) -> tuple[float, float, float]:
    """Return [x, y] or [x, y, z] as three numbers."""
    x, y, z = map(float, (*point, 0.0)[:3])
    return x, y, z

"""Regions of the plane. The `depth` of a point is its signed distance inside the edge."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrap


class Polygon:
    """A polygon that does not cross itself, with its corners in either order."""

    def __init__(self, corners: ArrayLike) -> None:
        given = np.array(corners, float)
        self.corners = given[(given != np.roll(given, -1, axis=0)).any(axis=1)]
        self._edges = np.roll(self.corners, -1, axis=0) - self.corners
        self._squared_lengths = np.square(self._edges).sum(axis=1)
        self.low, self.high = given.min(axis=0), given.max(axis=0)
        self.area = abs(float(_cross(self.corners - self.low, self._edges).sum())) / 2
        self._is_box = len(self._edges) == 4 and not self._edges.prod(axis=1).any()
        # On which side of each edge's line each corner lies.
        sides = _cross(self._edges[:, None], self.corners[None] - self.corners[:, None])
        straddles = sides * np.roll(sides, -1, axis=1) < 0
        np.fill_diagonal(straddles, False)
        if (straddles & straddles.T).any():
            raise ValueError("its edges cross; list the corners in order around the polygon")
        if not self.area > 0:
            raise ValueError("it has no area; give at least three corners that are not on one line")

    @classmethod
    def around(cls, points: Iterable[Array]) -> "Polygon":
        """Return the axis-aligned bounding box of some points."""
        stacked = np.array(list(points))
        (left, bottom), (right, top) = stacked.min(axis=0), stacked.max(axis=0)
        return cls([(left, bottom), (right, bottom), (right, top), (left, top)])

    def may_overlap(self, other: "Polygon") -> bool:
        """Whether the two bounding boxes overlap."""
        return bool((self.low <= other.high).all() and (other.low <= self.high).all())

    def depth(self, points: Array) -> Array:
        """Return each point's distance from the edge, which is negative outside."""
        if self._is_box:  # The usual case, in a third of the time.
            x, y = np.maximum(self.low - points, points - self.high).T
            depth: Array = -np.where((x > 0) & (y > 0), np.hypot(x, y), np.maximum(x, y))
            return depth
        edge_x, edge_y = self._edges.T
        x, y = points[:, :1] - self.corners[:, 0], points[:, 1:] - self.corners[:, 1]
        along = np.minimum(np.maximum((x * edge_x + y * edge_y) / self._squared_lengths, 0.0), 1.0)
        distance: Array = np.hypot(x - along * edge_x, y - along * edge_y).min(axis=1)
        # A ray to the right of a point inside crosses an odd number of edges.
        crossings = ((y >= 0) != (y >= edge_y)) & ((edge_x * y > edge_y * x) == (edge_y > 0))
        return np.where(np.logical_xor.reduce(crossings, axis=1), distance, -distance)


@dataclass(frozen=True)
class Sector:
    """What a sensor at `pose` sees: from `near` to `far`, over the whole `angle`."""

    pose: Array
    near: float
    far: float
    angle: float

    @property
    def area(self) -> float:
        """In square metres."""
        return min(self.angle, 2 * math.pi) / 2 * (self.far**2 - self.near**2)

    def depth(self, points: Array) -> Array:
        """Return each point's distance from the edge, which is negative outside."""
        x, y = (points - self.pose[:2]).T
        distance = np.hypot(x, y)
        depth: Array = self.far - distance
        if self.near:
            depth = np.minimum(depth, distance - self.near)
        if self.angle < 2 * math.pi:
            bearing = np.abs(wrap(np.arctan2(y, x) - self.pose[2]))
            margin = (self.angle / 2 - bearing).clip(-math.pi / 2, math.pi / 2)
            depth = np.minimum(depth, distance * np.sin(margin))
        return depth


Region = Polygon | Sector


def _cross(one: Array, other: Array) -> Array:
    product: Array = one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
    return product

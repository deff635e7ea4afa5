"""Poses over time, and the comparisons by which topics are tested against each other.

Horizontal positions are complex numbers x + iy, so that a rotation is a product.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.tf.transform import Transform
from ddf_fusion.models.angles import wrap

Points = NDArray[np.complexfloating[Any, Any]]

# The longest gap, in seconds, across which a pose is interpolated.
_MAX_GAP = 3.0
# Paths are compared over this many seconds, in which odometry drifts little.
_WINDOW = 15.0
# A path whose points lie within this RMS distance of their mean, in metres, shows no shape.
_MIN_SPREAD = 0.1
# Below the first range of heights, in metres, a path is planar, and above the second it is not.
_MIN_CLIMB, _MAX_RAMP = 0.3, 2.0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Positions and rotation matrices at increasing times. A single pose holds at any time."""

    times: Array
    positions: Array
    rotations: Array

    @classmethod
    def of_rows(cls, rows: Array) -> "Trajectory":
        """Take rows of time, x, y, z and optionally a quaternion. No quaternion is no rotation."""
        quaternions = np.tile([0.0, 0.0, 0.0, 1.0], (len(rows), 1))
        if rows.shape[1] > 4:
            is_valid = np.linalg.norm(rows[:, 4:], axis=1) > 1e-6
            quaternions[is_valid] = rows[is_valid, 4:]
        matrices = Rotation.from_quat(quaternions).as_matrix() if len(rows) else np.empty((0, 3, 3))
        return cls(rows[:, 0], rows[:, 1:4], matrices)

    @classmethod
    def fixed(cls, transform: Transform) -> "Trajectory":
        """Return a pose that never changes."""
        return cls(np.zeros(1), transform.origin[None], transform.rotation[None])

    @classmethod
    def of_twists(cls, rows: Array) -> "Trajectory":
        """Integrate rows of time, forward speed, turn rate and sideways speed from the origin."""
        times, (forward, turn_rate, left) = rows[:, 0], rows[:-1, 1:].T
        gaps = np.minimum(np.diff(times), HOLD)
        headings = np.r_[0.0, np.cumsum(turn_rate * gaps)]
        steps = (forward + 1j * left) * gaps * np.exp(0.5j * (headings[:-1] + headings[1:]))
        path = np.r_[0.0, np.cumsum(steps)]
        rotations = Rotation.from_rotvec(np.outer(headings, [0, 0, 1])).as_matrix()
        return cls(times, np.column_stack([path.real, path.imag, 0 * times]), rotations)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Any) -> "Trajectory":
        return Trajectory(self.times[index], self.positions[index], self.rotations[index])

    def __matmul__(self, inner: "Trajectory") -> "Trajectory":
        """Compose two poses, at the times of the inner one unless that is fixed."""
        if len(inner) == 1 < len(self):
            outer, inner = self, inner.at(self.times)
        else:
            outer = self.at(inner.times)
        positions = outer.positions + np.einsum("nij,nj->ni", outer.rotations, inner.positions)
        composed = Trajectory(inner.times, positions, outer.rotations @ inner.rotations)
        return composed[np.isfinite(positions[:, 0])]

    @property
    def points(self) -> Points:
        """Its horizontal positions."""
        return self.positions[:, 0] + 1j * self.positions[:, 1]

    @property
    def headings(self) -> Array:
        """The direction of its x axis."""
        return np.arctan2(self.rotations[:, 1, 0], self.rotations[:, 0, 0])

    @property
    def extent(self) -> float:
        """The longest side of the box around it."""
        return float(np.ptp(self.positions, axis=0).max()) if len(self) else 0.0

    @property
    def moves(self) -> bool:
        """Whether it travels or turns by more than a sensor's noise."""
        return self.extent > 0.1 or (len(self) > 0 and np.ptp(self.rotations, axis=0).max() > 0.1)

    @property
    def climbs(self) -> bool:
        """Whether its height changes by more than a floor, a ramp or drift would explain."""
        rise = np.ptp(np.percentile(self.positions[:, 2], [1, 99])) if len(self) else 0.0
        if rise < _MIN_CLIMB:
            return False
        steps = np.diff(self.at(self.seconds()).positions, axis=0)
        steep = abs(steps[:, 2]) > np.maximum(0.1, np.hypot(steps[:, 0], steps[:, 1]))
        return bool(steep.sum() > 1 or rise > _MAX_RAMP)

    def seconds(self) -> Array:
        """Return times from its first to its last, about a second apart."""
        span = self.times[-1] - self.times[0]
        return np.linspace(self.times[0], self.times[-1], min(10**5, max(2, round(span) + 1)))

    def inverse(self) -> "Trajectory":
        """Return the pose of the parent frame in the moving one."""
        back = self.rotations.transpose(0, 2, 1)
        return Trajectory(self.times, -np.einsum("nij,nj->ni", back, self.positions), back)

    def at(self, times: Array) -> "Trajectory":
        """Interpolate linearly. The result is NaN beyond the ends, and within a long gap."""
        poses = np.column_stack([self.positions, self.rotations.reshape(-1, 9)])
        if len(self) == 1:
            found = np.tile(poses, (len(times), 1))
        elif not len(self):
            found = np.full((len(times), 12), math.nan)
        else:
            columns = (np.interp(times, self.times, c, math.nan, math.nan) for c in poses.T)
            found = np.column_stack(list(columns))
            after = np.searchsorted(self.times, times).clip(1, len(self) - 1)
            earlier, later = self.times[after - 1], self.times[after]
            found[(later - earlier > _MAX_GAP) & (earlier < times) & (times < later)] = math.nan
        return Trajectory(times, found[:, :3], found[:, 3:].reshape(-1, 3, 3))

    def increments(self, times: Array) -> tuple[Points, Array]:
        """Return the step between each two times, along the body's first axes, and the turn."""
        poses = self.at(times)
        turns = wrap(np.diff(poses.headings))
        return np.diff(poses.points) * np.exp(-1j * poses.headings[:-1]), turns


def align(path: Points, reference: Points) -> tuple[complex, complex]:
    """Return the rotation r and the shift s that bring r path + s closest to the reference.

    This is the orthogonal Procrustes problem. With the means removed, the least-squares angle is
    arg(sum(conj(path) reference)).
    """
    rotation = np.exp(1j * np.angle(np.vdot(path - path.mean(), reference - reference.mean())))
    return complex(rotation), complex(reference.mean() - rotation * path.mean())


def relative_difference(one: NDArray[Any], other: NDArray[Any], least: float) -> float | None:
    """Return the median of |one - other| over the larger of the two, where that exceeds `least`."""
    larger = np.maximum(abs(one), abs(other))
    counts = larger > least
    return float(np.median(abs(one - other)[counts] / larger[counts])) if counts.any() else None


def windows(times: Array, length: float) -> Iterator[NDArray[np.intp]]:
    """Yield the indices of the times in each stretch of about `length` seconds that has several."""
    if len(times):
        count = min(len(times), max(1, round((times[-1] - times[0]) / length)))
        ends = np.searchsorted(times, np.linspace(times[0], times[-1], count + 1)[1:-1])
        yield from (part for part in np.split(np.arange(len(times)), ends) if len(part) >= 5)


def shape_mismatch(path: Trajectory, seen: Trajectory, noise: float = 0.0) -> float | None:
    """Return how far two paths differ whatever their frames: 0 if not at all, and 1 if wholly.

    It is the RMS distance after alignment, as a fraction of the larger path's spread, and the
    median of that over windows of time. It is None if neither moves by much more than `noise`.
    """
    seen = seen[:: 1 + len(seen) // 5000]
    own = path.at(seen.times).points
    both = np.isfinite(own)
    ratios, own, other = [], own[both], seen.points[both]
    for part in windows(seen.times[both], _WINDOW):
        spread = max(own[part].std(), other[part].std())
        if spread > max(_MIN_SPREAD, 3 * noise):
            rotation, shift = align(own[part], other[part])
            ratios.append((rotation * own[part] + shift - other[part]).std() / spread)
    return float(np.median(ratios)) if ratios else None

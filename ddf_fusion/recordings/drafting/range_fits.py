"""How well a series of ranges fits the distance between two paths, or from a path to a point."""

from dataclasses import dataclass

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.drafting.trajectories import Trajectory, windows

# Paths in frames of their own are fitted over this many seconds, in which odometry drifts little.
_WINDOW = 45.0
# With fewer ranges than the first, nearly anything fits.
_MIN_SAMPLES, _MAX_SAMPLES = 15, 150
# The headings of one frame in the other that are tried.
_HEADINGS = np.linspace(-np.pi, np.pi, 180, endpoint=False)


@dataclass(frozen=True)
class RangeFit:
    """The ranges' excess over the distances, and their robust standard deviation about that."""

    bias: float
    deviation: float
    #: Whether the distances were known, and not fitted to these ranges.
    is_predicted: bool = False


def fit_placed(rows: Array, one: Trajectory, other: Trajectory) -> RangeFit | None:
    """Compare rows of time and range with two paths in one frame."""
    apart = one.at(rows[:, 0]).positions - other.at(rows[:, 0]).positions
    misses = rows[:, 1] - np.linalg.norm(apart, axis=1)
    misses = misses[np.isfinite(misses)]
    if len(misses) < 5:
        return None
    bias = float(np.median(misses))
    return RangeFit(bias, _deviation(misses - bias), is_predicted=True)


def fit_unplaced(rows: Array, one: Trajectory, other: Trajectory | None) -> RangeFit | None:
    """Compare ranges with two paths in unrelated frames, or with one path and a fixed point."""
    own = one.at(rows[:, 0]).positions
    far = np.zeros_like(own) if other is None else other.at(rows[:, 0]).positions
    both = np.isfinite(own[:, 0] + far[:, 0])
    own, far, rows, misses = own[both], far[both], rows[both], []
    for part in (part for part in windows(rows[:, 0], _WINDOW) if len(part) >= _MIN_SAMPLES):
        part = part[:: 1 + len(part) // _MAX_SAMPLES]
        a, b = own[part] - own[part[0]], far[part] - far[part[0]]
        tries = (
            _multilaterate(a - _turned(b, h), rows[part, 1]) for h in _HEADINGS[: 1 + 179 * b.any()]
        )
        misses.append(min(tries, key=_deviation))
    return RangeFit(0.0, _deviation(np.concatenate(misses))) if misses else None


def _turned(points: Array, heading: float) -> Array:
    level = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * heading)
    return np.column_stack([level.real, level.imag, points[:, 2]])


def _multilaterate(points: Array, ranges: Array) -> Array:
    """Return the ranges' residuals for the best point s that they could be measured from.

    |p - s|^2 = r^2 is linear in s and |s|^2. Taking the latter as a free unknown allows for a
    height that the points do not show. The fit is repeated without the worst tenth.
    """
    design = np.column_stack([-2 * points, np.ones(len(points))])
    squares = np.square(points).sum(axis=1)
    kept = np.full(len(points), True)
    for _ in range(2):
        solution = np.linalg.lstsq(design[kept], (ranges**2 - squares)[kept], rcond=1e-3)[0]
        # No point has a smaller |s|^2 than its own coordinates give.
        solution[3] = max(solution[3], 0.8 * solution[:2] @ solution[:2])
        misses: Array = ranges - np.sqrt(np.maximum(design @ solution + squares, 0))
        kept = abs(misses) <= np.percentile(abs(misses), 90)
    return misses


def _deviation(misses: Array) -> float:
    """Of a normal distribution, 80 % lies within 1.28 standard deviations."""
    return float(np.percentile(abs(misses), 80) / 1.28)

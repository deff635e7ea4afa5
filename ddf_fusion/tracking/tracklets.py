"""Tracklets: chains of one detector's detections, which owe nothing to any other detector.

Three detections at the times -s, 0 and t measure the detector's noise R. With b = s / (s + t),

    e = z(0) - (1 - b) z(-s) - b z(t)  has the covariance  (1 + (1 - b)^2 + b^2) R + q I,

where q comes from the member's motion. Biases and persistent errors cancel in e.

A tracklet's score is the log likelihood ratio of a member against false detections of density c.
A miss adds log(1 - p). A detection at a distance d from the last adds log(p T(d) / c), where T is
Student's density with two degrees of freedom, so that a noisy detector's tracklets last as well.
"""

import math
from collections.abc import Container, Mapping
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.tracking.association import Assignment, Detections
from ddf_fusion.tracking.tracks import Group

# A sample of the confirmed tracks is enough, and keeps the cost of a crowd constant. Each has
# a turn of some seconds.
_MAX_CONFIRMED, _MAX_TRACKLETS, _TURN = 2, 10, 5.0
# A tracklet ends below the first score, is of a member above the second, and stops at the third.
_END, _MEMBER, _MAX_SCORE = -3.0, 9.0, 14.0
# The squared Mahalanobis distance within which a new track continues a tracklet (99.9 %).
_GATE = 13.8
# One noise sample counts for at most this many times the variance that is in use.
_MAX_SAMPLE = 8.0

#: The time, x and y of a detection.
_Point = tuple[float, float, float]


class Tracklet(NamedTuple):
    """Its `origin` is the id of the track of its first detection, which came at `start`."""

    origin: int
    start: float
    score: float
    last: _Point
    before: _Point | None = None

    @property
    def is_member(self) -> bool:
        """Whether false detections cannot explain it."""
        return self.score >= _MEMBER


class AssignedScan(NamedTuple):
    """A scan as it was declared, its positions less the biases, and the tracks that they joined."""

    time: float
    detections: Detections
    points: Array
    assignment: Assignment

    @property
    def miss_score(self) -> float:
        """log(1 - p)."""
        return math.log(max(1 - self.detections.probability, 1e-3))


def extend_tracklets(
    tracklets: Mapping[int, Tracklet],
    scan: AssignedScan,
    group: Group,
    noise_scale: float,
    needed: Container[int],
) -> tuple[dict[int, Tracklet], list[float]]:
    """Return the tracklets by their tracks' ids, and samples of true over declared noise variance.

    A tracklet whose origin is `needed` is kept however many others there are.
    """
    time, detections, _, (names, is_confirmed, births) = scan
    points, miss = scan.points, scan.miss_score
    loose = {
        row: points[row].tolist()
        for row, sure in enumerate(is_confirmed)
        if not sure and names[row] not in tracklets
    }
    clutter = max(detections.false_density, births / detections.views[0].area)
    hit = detections.probability / (2 * math.pi * (clutter + detections.new_density))
    extended: dict[int, Tracklet] = {}
    samples: list[float] = []
    confirmed, is_crowded = 0, sum(is_confirmed) > _MAX_CONFIRMED
    for name, (origin, start, score, last, before) in tracklets.items():
        row = names.index(name) if name in names else None
        is_same_track = row is not None
        if row is None and loose:
            row = min(zip(map(math.dist, loose.values(), repeat(last[1:])), loose, strict=True))[1]
        if row is not None:
            noise, point = detections.noise[row].tolist(), (time, *points[row].tolist())
            variance = noise_scale * (noise[0][0] + noise[1][1])
            variance += (group.speed * (time - last[0])) ** 2
            distance = ((point[1] - last[1]) ** 2 + (point[2] - last[2]) ** 2) / variance
        if row is None or not (is_same_track or distance < _GATE):
            if (score := score + miss) > _END:
                extended[name] = Tracklet(origin, start, score, last, before)
            continue
        if not is_same_track:
            del loose[row]
        if is_confirmed[row]:
            is_spare = confirmed >= _MAX_CONFIRMED or (is_crowded and time - start > _TURN)
            if is_spare and origin not in needed:
                continue
            confirmed += 1
            if before is not None and score > 0:
                sample = _noise_sample(before, last, point, noise, group, noise_scale)
                samples += [] if sample is None else [sample]
        score += math.log(hit / variance / (1 + distance / 2) ** 2)
        extended[names[row]] = Tracklet(origin, start, min(score, _MAX_SCORE), point, last)
    fresh = _take_turn(list(loose), _MAX_TRACKLETS - len(extended), time)
    if (room := _MAX_CONFIRMED - sum(t.score >= 0 for t in extended.values())) > 0:
        others = [r for r, sure in enumerate(is_confirmed) if sure and names[r] not in extended]
        fresh += _take_turn(others, room, time)
    for row in fresh:
        extended[names[row]] = Tracklet(names[row], time, 0.0, (time, *points[row].tolist()))
    return extended, samples


def _take_turn(rows: list[int], count: int, time: float) -> list[int]:
    """Choose some rows. The golden ratio spreads the choice evenly over any regular times."""
    first = int(time * 1000 * (math.sqrt(5) - 1) / 2 % 1 * len(rows))
    return (rows[first:] + rows[:first])[: max(0, count)]


def _noise_sample(
    first: _Point,
    middle: _Point,
    last: _Point,
    noise: list[list[float]],
    group: Group,
    scale: float,
) -> float | None:
    """Return an estimate of true over declared variance, or None if motion would swamp it."""
    early, late = middle[0] - first[0], last[0] - middle[0]
    b = early / (early + late)
    x = middle[1] - (1 - b) * first[1] - b * last[1]
    y = middle[2] - (1 - b) * first[2] - b * last[2]
    (xx, xy), (_, yy) = noise
    divisor = 2 * (1 + (1 - b) ** 2 + b**2) * max(xx * yy - xy * xy, 1e-15 * xx * yy)
    motion = _motion_variance(group, round(early, 2), round(late, 2)) * (xx + yy) / divisor
    if motion > scale:
        return None
    return min((yy * x * x - 2 * xy * x * y + xx * y * y) / divisor - motion, _MAX_SAMPLE * scale)


@lru_cache(maxsize=4096)
def _motion_variance(group: Group, early: float, late: float) -> float:
    """Return q, the variance of x(0) - b x(t) for a member whose state at -s is known."""
    if not early * late:
        return 0.0
    zero, x, b = np.zeros_like(group.birth_covariance), group.position[0], early / (early + late)
    middle = group.propagate(zero, zero, early)[1]
    cross, last = group.propagate(middle, middle, late)
    return float(middle[x, x] - 2 * b * cross[x, x] + b**2 * last[x, x])

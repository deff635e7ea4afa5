"""Updates a group's tracks with one scan.

With existence r, chance of detection p, and the density c of detections that are false or new, the
odds that a track made a detection of likelihood N, against that it was missed, are

    r p N / ((1 - r p) c).

The assignment with the best product of odds is taken. Existence then follows integrated
probabilistic data association (Musicki, Evans and Stankovic, 1994), for that one detection.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.special import ndtr

from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array, transposed
from ddf_fusion.tracking.regions import Region
from ddf_fusion.tracking.tracks import Biases, Group, Tracks

# A track is paired only with this many of the nearest detections, which keeps the cost linear.
_CANDIDATES = 8
# Only a track that exists with this probability teaches the biases anything.
_TRUSTED = 0.9
# However rare arrivals are, a new track must live through a few misses.
_LEAST_NEWBORN = 0.02


class Detections(NamedTuple):
    """A scan in the common frame. Each detection is z = position + G s + S u + v."""

    names: Array
    #: [G | S | -z], and the covariance of v.
    terms: Array
    noise: Array
    #: A member is detected with this probability where it lies in all of the `views`.
    probability: float
    views: Sequence[Region]
    #: False detections, and first detections of new members, per square metre.
    false_density: float
    new_density: float

    def points(self, biases: Biases) -> Array:
        """Return the positions, less the biases."""
        points: Array = -self.terms[..., -1] - self.terms[..., :-3] @ biases.mean
        return points


def scanned(tracks: Tracks, scan: Detections, group: Group, biases: Biases) -> tuple[Tracks, Array]:
    """Return the tracks after a scan, and the information [L | z] that it gives of the biases."""
    count = len(biases.mean)
    news, unclaimed = np.zeros((count, count + 1)), np.ones(len(scan.names), bool)
    if len(tracks.names):
        places = tracks.states(biases)[:, group.position]
        deviations = np.sqrt(tracks.variances(group))
        depths = np.min([view.depth(places) for view in scan.views], axis=0)
        seen = tracks.existence * scan.probability * ndtr(depths / deviations)
        existence = (tracks.existence - seen) / (1 - seen)
        if len(scan.names):
            rows, columns, odds = _assigned(tracks, places, scan, group, biases)
            existence[rows] = (odds + existence[rows]) / (odds + 1)
            unclaimed[columns] = False
            tracks, residues = _updated(tracks, rows, scan, columns, group)
            trusted = residues[existence[rows] > _TRUSTED].sum(axis=0)
            news = trusted[:count, [*range(count), -1]]
        tracks = tracks._replace(existence=existence)
    return tracks.joined(_born(scan, unclaimed, group)) if unclaimed.any() else tracks, news


def best_pairs(candidates: Array, gains: Array) -> tuple[Array, Array]:
    """Pick at most one of each row's candidates, and none twice, for the largest summed gain.

    Return the rows that get one, and where it lies in the row. Only a positive gain is taken.
    """
    rows = np.flatnonzero((gains > 0).any(axis=1))
    table = np.zeros((len(rows), candidates.max(initial=0) + 1))
    np.put_along_axis(table, candidates[rows], gains[rows].clip(min=0.0), axis=1)
    chosen, columns = linear_sum_assignment(table, maximize=True)
    taken = table[chosen, columns] > 0
    rows = rows[chosen[taken]]
    return rows, (candidates[rows] == columns[taken, None]).argmax(axis=1)


def nearest(places: Array, points: Array) -> Array:
    """Return, for each place, the indices of the few nearest points."""
    if len(points) <= _CANDIDATES:
        return np.tile(np.arange(len(points)), (len(places), 1))
    indices: Array = KDTree(points).query(places, _CANDIDATES)[1]
    return indices


def squared_distances(misses: Array, spreads: Array) -> tuple[Array, Array]:
    """Return the Mahalanobis distances of a stack in the plane, squared, and the determinants."""
    x, y = misses[..., 0], misses[..., 1]
    xx, xy, yy = spreads[..., 0, 0], spreads[..., 0, 1], spreads[..., 1, 1]
    determinants = np.maximum(xx * yy - xy * xy, 1e-15 * xx * yy)
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / determinants, determinants


def _assigned(
    tracks: Tracks, places: Array, scan: Detections, group: Group, biases: Biases
) -> tuple[Array, Array, Array]:
    """Return the tracks that made a detection, their detections, and each pair's odds."""
    points, position = scan.points(biases), group.position
    candidates = nearest(places, points)
    gains = tracks.mean[:, None, position, :-1] + scan.terms[candidates, :, :-1]
    spreads = gains @ biases.with_pose_error().covariance @ transposed(gains)
    spreads += tracks.covariance[:, position][:, None, :, position] + scan.noise[candidates]
    distances, determinants = squared_distances(points[candidates] - places[:, None], spreads)
    # A detection shows that its source was in view, wherever the track is thought to be.
    seen = tracks.existence * scan.probability
    clutter = 2 * np.pi * (scan.false_density + scan.new_density)
    logs = np.log(seen / ((1 - seen) * clutter))[:, None] - (distances + np.log(determinants)) / 2
    rows, places_in_row = best_pairs(candidates, logs)
    return rows, candidates[rows, places_in_row], np.exp(logs[rows, places_in_row].clip(max=30.0))


def _updated(
    tracks: Tracks, rows: Array, scan: Detections, columns: Array, group: Group
) -> tuple[Tracks, Array]:
    width = tracks.mean.shape[-1]
    before = Conditional(
        tracks.mean[rows], tracks.covariance[rows], np.zeros((len(rows), width - 1, width))
    )
    selector = np.eye(group.motion.size)[group.position]
    after = before.updated(selector, scan.terms[columns], scan.noise[columns])
    mean, covariance = tracks.mean.copy(), tracks.covariance.copy()
    mean[rows], covariance[rows] = after.mean, (after.covariance + transposed(after.covariance)) / 2
    return tracks._replace(mean=mean, covariance=covariance), after.residue


def _born(scan: Detections, rows: Array, group: Group) -> Tracks:
    selector, count = np.eye(group.motion.size)[group.position], int(rows.sum())
    existence = max(_LEAST_NEWBORN, scan.new_density / (scan.new_density + scan.false_density))
    return Tracks(
        scan.names[rows],
        np.full(count, existence),
        np.zeros(count, bool),
        -selector.T @ scan.terms[rows],
        group.newborn + selector.T @ scan.noise[rows] @ selector,
    )

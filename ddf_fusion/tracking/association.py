"""Updates a group's tracks with one scan.

With existence r, chance of detection p, and the density c of detections that are false or new, the
odds that a track made a detection of likelihood N, against that it was missed, are

    r p N / ((1 - r p) c).

The assignment with the best product of odds is taken. Existence then follows integrated
probabilistic data association (Musicki, Evans and Stankovic, 1994), for that one detection.
"""

from collections.abc import Sequence
from functools import reduce
from importlib import import_module
from typing import NamedTuple

import numpy as np
import scipy
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array, symmetric_part
from ddf_fusion.tracking.regions import Region
from ddf_fusion.tracking.tracks import Biases, Group, Tracks

# A track is paired only with this many of the nearest detections, which keeps the cost linear.
_CANDIDATES = 8
# Below this many pairs, measuring them all is quicker than a tree.
_FEW_PAIRS = 5000
# Only a track that exists with this probability teaches the biases anything.
_TRUSTED = 0.9
# Nor does one that owes more than this share of its position to the scan's own sensor. A lone
# camera would learn to draw everybody towards itself, since that makes their paths look smoother.
_ALONE = 0.9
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


def update_with_scan(
    tracks: Tracks, scan: Detections, group: Group, biases: Biases
) -> tuple[Tracks, Array]:
    """Return the tracks after a scan, and the information [L | z] that it gives of the biases."""
    count = len(biases.mean)
    news, unclaimed = np.zeros((count, count + 1)), np.ones(len(scan.names), bool)
    if len(tracks.names):
        places = tracks.places(group, biases)
        depths = reduce(np.minimum, (view.depth(places) for view in scan.views))
        seen = tracks.existence * scan.probability * ndtr(depths / np.sqrt(tracks.variances(group)))
        existence = (tracks.existence - seen) / (1 - seen)
        if len(scan.names):
            rows, columns, odds = _assigned(tracks, places, scan, group, biases)
            existence[rows] = (odds + existence[rows]) / (odds + 1)
            unclaimed[columns] = False
            terms = scan.terms[columns]
            own_shares = _own_shares(tracks.mean[rows], terms, group)
            tracks, residues = _updated(tracks, rows, terms, scan.noise[columns], group)
            trusted = residues[(existence[rows] > _TRUSTED) & (own_shares < _ALONE)].sum(axis=0)
            news[:, :count], news[:, -1] = trusted[:count, :count], trusted[:count, -1]
        tracks = tracks._replace(existence=existence)
    return tracks.joined(_born(scan, unclaimed, group)) if unclaimed.any() else tracks, news


def best_pairs(candidates: Array, gains: Array) -> tuple[Array, Array]:
    """Pick at most one of each row's candidates, and none twice, for the largest summed gain.

    Return the rows that get one, and where it lies in the row. Only a positive gain is taken.
    """
    firsts = gains.argmax(axis=1)
    rows = np.flatnonzero(gains.max(axis=1) > 0)
    if len(set(candidates[rows, firsts[rows]].tolist())) == len(rows):  # No two want the same.
        return rows, firsts[rows]
    table = np.zeros((len(rows), candidates.max() + 1))
    table[np.arange(len(rows))[:, None], candidates[rows]] = np.maximum(gains[rows], 0.0)
    chosen, columns = scipy.optimize.linear_sum_assignment(table, maximize=True)
    taken = table[chosen, columns] > 0
    rows = rows[chosen[taken]]
    return rows, (candidates[rows] == columns[taken, None]).argmax(axis=1)


def nearest(places: Array, points: Array, count: int = _CANDIDATES) -> Array:
    """Return, for each place, the indices of the few nearest points, in any order."""
    if len(points) <= count:
        return np.arange(len(points))[None].repeat(len(places), axis=0)
    if len(places) * len(points) < _FEW_PAIRS:
        indices: Array = cdist(places, points).argpartition(count, axis=1)[:, :count]
    else:
        indices = KDTree(points).query(places, count)[1]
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
    points, selector = scan.points(biases), group.selector
    candidates = nearest(places, points)
    gains = (selector @ tracks.mean)[:, None, :, :-1] + scan.terms[candidates, :, :-1]
    weighted = gains.reshape(-1, gains.shape[-1]).dot(biases.with_pose_error)  # One product.
    spreads = np.einsum("tcik,tcjk->tcij", weighted.reshape(gains.shape), gains)
    spreads += (selector @ tracks.covariance @ selector.T)[:, None] + scan.noise[candidates]
    distances, determinants = squared_distances(points[candidates] - places[:, None], spreads)
    # A detection shows that its source was in view, wherever the track is thought to be.
    seen = tracks.existence * scan.probability
    clutter = 2 * np.pi * (scan.false_density + scan.new_density)
    logs = np.log(seen / ((1 - seen) * clutter))[:, None] - (distances + np.log(determinants)) / 2
    rows, places_in_row = best_pairs(candidates, logs)
    odds = np.exp(np.minimum(logs[rows, places_in_row], 30.0))
    return rows, candidates[rows, places_in_row], odds


def _own_shares(means: Array, terms: Array, group: Group) -> Array:
    """Return how much of each track's position is owed to the sensor of its detection.

    A track that this sensor alone has seen depends on its bias as -G, and G is a rotation.
    """
    shares: Array = (terms * (group.selector @ means))[..., :-3].sum(axis=(1, 2)) / -2
    return shares


def _updated(
    tracks: Tracks, rows: Array, terms: Array, noise: Array, group: Group
) -> tuple[Tracks, Array]:
    width = tracks.mean.shape[-1]
    before = Conditional(
        tracks.mean[rows], tracks.covariance[rows], np.zeros((len(rows), width - 1, width))
    )
    after = before.updated(group.selector, terms, noise)
    mean, covariance = tracks.mean.copy(), tracks.covariance.copy()
    mean[rows], covariance[rows] = after.mean, symmetric_part(after.covariance)
    return tracks._replace(mean=mean, covariance=covariance), after.static_likelihood


def _born(scan: Detections, rows: Array, group: Group) -> Tracks:
    selector, count = group.selector, int(rows.sum())
    existence = max(_LEAST_NEWBORN, scan.new_density / (scan.new_density + scan.false_density))
    return Tracks(
        scan.names[rows],
        np.full(count, existence),
        np.zeros(count, bool),
        -selector.T @ scan.terms[rows],
        group.birth_covariance + selector.T @ scan.noise[rows] @ selector,
    )


def load_solver() -> None:
    """Load SciPy's assignment now, and not in the first step. A team with no groups never does."""
    import_module("scipy.optimize")

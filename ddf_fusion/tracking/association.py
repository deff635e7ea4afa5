"""Data association by global nearest neighbour, and the update of a group's tracks with a scan.

With existence r, detection probability p, and the density c of detections that are false or new,
the odds that a track made a detection of likelihood N, against that it was missed, are

    o = r p N / ((1 - r p) c).

The assignment with the best product of odds is taken. Existence then follows integrated
probabilistic data association (Musicki, Evans and Stankovic, 1994), for that one detection:
it is m = r (1 - p) / (1 - r p) after a miss, and (o + m) / (o + 1) after a detection.

With persistent errors, N is a mixture of two Gaussians: one allows for them, and one does not.
"""

import math
from collections.abc import Sequence
from functools import reduce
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
# Only a track that exists with this probability updates the biases.
_MIN_BIAS_EXISTENCE = 0.9
# Nor does one that has more than this fraction of its position from the scan's own sensor. A lone
# camera would learn to draw everybody towards itself, since that makes their paths look smoother.
_MAX_OWN_SHARE = 0.9
# However rare arrivals are, a new track must survive a few misses.
_MIN_BIRTH_EXISTENCE = 0.02
# A new track is assigned as if a detection at its centre had at least these odds. Among many false
# alarms, it would otherwise never get a second one, and no track would ever be confirmed.
_MIN_PEAK_ODDS = 2.0
# The probability that sensors pick different points of a member. Otherwise their persistent errors
# cancel. Always allowing for the difference would widen every gate, and swap ids in a crowd.
_APART = 1 / 3


class Detections(NamedTuple):
    """A scan in the common frame. Each detection is z = position + G s + S u + v; see `Tracks`."""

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
    #: The ids of the tracks that the sensor cannot see, although they may lie in its view.
    hidden: Sequence[int] = ()

    @property
    def birth_existence(self) -> float:
        """The probability that a detection of no track is of a new member."""
        return max(_MIN_BIRTH_EXISTENCE, self.new_density / (self.new_density + self.false_density))

    def depth(self, points: Array) -> Array:
        """Return how far inside all of the views each point lies."""
        return reduce(np.minimum, (view.depth(points) for view in self.views))

    def points(self, biases: Biases) -> Array:
        """Return the positions, less the biases."""
        points: Array = -self.terms[..., -1] - self.terms[..., : len(biases.mean)] @ biases.mean
        return points


class Assignment(NamedTuple):
    """The id of each detection's track, whether that is confirmed, and how many tracks are new."""

    names: list[int]
    is_confirmed: list[bool]
    births: int


def update_with_scan(
    tracks: Tracks, scan: Detections, points: Array, group: Group, biases: Biases
) -> tuple[Tracks, Array, Assignment]:
    """Update the tracks with a scan, given its `points`.

    Also return the information [L | z] that it gives of the biases, and the assignment.
    """
    count, births = len(biases.mean), len(scan.names)
    names, is_confirmed = scan.names.copy(), np.zeros(births, bool)
    information, unassigned = np.zeros((count, count + 1)), np.ones(len(scan.names), bool)
    if len(tracks.names):
        positions = tracks.positions(group, biases)
        depths = scan.depth(positions)
        seen = tracks.existence * scan.probability * ndtr(depths / np.sqrt(tracks.variances(group)))
        if scan.hidden:
            seen[np.isin(tracks.names, scan.hidden)] = 0.0
        existence = (tracks.existence - seen) / (1 - seen)
        if len(scan.names):
            rows, columns, odds = _assign(tracks, positions, scan, points, group, biases)
            existence[rows] = (odds + existence[rows]) / (odds + 1)
            unassigned[columns], births = False, births - len(columns)
            names[columns], is_confirmed[columns] = tracks.names[rows], tracks.is_confirmed[rows]
            terms = scan.terms[columns]
            own_shares = _own_shares(tracks.mean[rows, :, :count], terms[..., :count], group)
            tracks, likelihoods = _update_tracks(
                tracks, rows, terms, scan.noise[columns], group, count
            )
            is_trusted = (existence[rows] > _MIN_BIAS_EXISTENCE) & (own_shares < _MAX_OWN_SHARE)
            total = likelihoods[is_trusted].sum(axis=0)
            information[:, :count], information[:, -1] = total[:, :count], total[:, -1]
        tracks = tracks._replace(existence=existence)
    if births:
        tracks = tracks.concatenate(_start_tracks(scan, unassigned, group))
    return tracks, information, Assignment(names.tolist(), is_confirmed.tolist(), births)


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


def nearest(queries: Array, points: Array, count: int = _CANDIDATES) -> Array:
    """Return, for each query, the indices of the few nearest points, in any order."""
    if len(points) <= count:
        return np.arange(len(points))[None].repeat(len(queries), axis=0)
    if len(queries) * len(points) < _FEW_PAIRS:
        indices: Array = cdist(queries, points).argpartition(count, axis=1)[:, :count]
    else:
        indices = KDTree(points).query(queries, count)[1]
    return indices


def squared_distances(residuals: Array, covariances: Array) -> tuple[Array, Array]:
    """Return e' S^-1 e and det S, for a stack of planar residuals e and covariances S."""
    x, y = residuals[..., 0], residuals[..., 1]
    xx, xy, yy = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    determinants = np.maximum(xx * yy - xy * xy, 1e-15 * xx * yy)
    return (yy * x * x - 2 * xy * x * y + xx * y * y) / determinants, determinants


def _assign(
    tracks: Tracks, positions: Array, scan: Detections, points: Array, group: Group, biases: Biases
) -> tuple[Array, Array, Array]:
    """Return the tracks that made a detection, their detections, and each pair's odds."""
    selector = group.selector
    candidates = nearest(positions, points)
    gains = (selector @ tracks.mean)[:, None] + scan.terms[candidates]
    common, outer = len(biases.mean) + 2, "tcik,tcjk->tcij"
    gains, persistent = gains[..., :common], gains[..., common:-1]
    weighted = gains.reshape(-1, common).dot(biases.with_consider_states[:common, :common])
    covariances = np.einsum(outer, weighted.reshape(gains.shape), gains)
    covariances += (selector @ tracks.covariance @ selector.T)[:, None] + scan.noise[candidates]
    residuals = points[candidates] - positions[:, None]
    if persistent.size:
        wider = covariances + np.einsum(outer, persistent, persistent)
        apart, alike = _log_likelihoods(residuals, np.array([wider, covariances]))
        likelihoods = np.logaddexp(apart + math.log(_APART), alike + math.log(1 - _APART))
    else:
        likelihoods = _log_likelihoods(residuals, covariances)
    # A detection shows that its source was in view, wherever the track is thought to be.
    seen = tracks.existence * scan.probability
    clutter = 2 * np.pi * (scan.false_density + scan.new_density)
    priors = np.log(seen / ((1 - seen) * clutter))[:, None]
    logs, boosts = priors + likelihoods, np.zeros_like(likelihoods)
    is_unmissed = tracks.existence > 0.8 * scan.birth_existence  # It also decays with time.
    if (is_new := is_unmissed & ~tracks.is_confirmed).any():
        peaks = priors[is_new] + _log_likelihoods(0 * residuals[is_new], covariances[is_new])
        boosts[is_new] = np.maximum(math.log(_MIN_PEAK_ODDS) - peaks, 0.0)
    rows, choices = best_pairs(candidates, logs + boosts)
    odds = np.exp(np.minimum(logs[rows, choices], 30.0))
    return rows, candidates[rows, choices], odds


def _log_likelihoods(residuals: Array, covariances: Array) -> Array:
    """Return log(2 pi N(e; 0, S))."""
    distances, determinants = squared_distances(residuals, covariances)
    logs: Array = (distances + np.log(determinants)) / -2
    return logs


def _own_shares(means: Array, terms: Array, group: Group) -> Array:
    """Return the fraction of each track's position that comes from the sensor of its detection.

    A track that this sensor alone has seen depends on its bias as -G, and G is a rotation.
    """
    shares: Array = (terms * (group.selector @ means)).sum(axis=(1, 2)) / -2
    return shares


def _update_tracks(
    tracks: Tracks, rows: Array, terms: Array, noise: Array, group: Group, count: int
) -> tuple[Tracks, Array]:
    """Apply the Kalman update to some tracks. Also return their likelihoods of `count` biases."""
    width = tracks.mean.shape[-1]
    flat = np.zeros((len(rows), count, width))
    before = Conditional(tracks.mean[rows], tracks.covariance[rows], flat)
    after = before.updated(group.selector, terms, noise)
    mean, covariance = tracks.mean.copy(), tracks.covariance.copy()
    mean[rows], covariance[rows] = after.mean, symmetric_part(after.covariance)
    return tracks._replace(mean=mean, covariance=covariance), after.static_likelihood


def _start_tracks(scan: Detections, rows: Array, group: Group) -> Tracks:
    """Start an unconfirmed track at each of some detections."""
    selector, count = group.selector, int(rows.sum())
    return Tracks(
        scan.names[rows],
        np.full(count, scan.birth_existence),
        np.zeros(count, bool),
        -selector.T @ scan.terms[rows],
        group.birth_covariance + selector.T @ scan.noise[rows] @ selector,
    )

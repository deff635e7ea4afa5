"""Track management, once per step: confirmation, deletion, and the merging of duplicates."""

import numpy as np
from scipy.special import ndtr

from ddf_fusion.graph.linalg import solve_each, transposed
from ddf_fusion.tracking.association import nearest
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.tracks import Biases, Group, Tracks

#: The most tracks of one group that a robot keeps, unconfirmed ones included.
MAX_TRACKS = 1000
# The existence at which a track is confirmed, and at which it ends.
_CONFIRM, _DELETE = 0.95, 0.005
# It is reported while it exists and lies in the group's area with at least this probability.
_REPORT = 0.5
#: A track ends once its standard deviation is this many times the group's `max_spread`.
DELETE_STD = 2.0
# Two tracks whose states are within this squared Mahalanobis distance follow the same member.
_MERGE_GATE = 1.0


def prune_and_merge(
    tracks: Tracks, group: Group, biases: Biases, interest: Polygon | None
) -> tuple[Tracks, int]:
    """Return the surviving tracks, and how many were dropped for exceeding `MAX_TRACKS`."""
    if not len(tracks.names):
        return tracks, 0
    tracks = tracks._replace(is_confirmed=tracks.is_confirmed | (tracks.existence >= _CONFIRM))
    is_precise = tracks.variances(group) < (DELETE_STD * group.max_spread) ** 2
    alive = (tracks.existence > _DELETE) & is_precise
    if interest is not None:
        alive &= interest.depth(tracks.positions(group, biases)) > 0
    rows = np.flatnonzero(alive)
    # The best come first: they outlast their duplicates, and the limit on the count.
    order = np.lexsort((tracks.names[rows], -tracks.existence[rows], ~tracks.is_confirmed[rows]))
    rows = rows[order]
    return _merge(tracks.rows(rows[:MAX_TRACKS]), group, biases), max(0, len(rows) - MAX_TRACKS)


def select_reported(tracks: Tracks, group: Group, biases: Biases) -> Tracks:
    """Return the tracks that are reported to users and neighbours, the oldest first."""
    variances = tracks.variances(group)
    presence = tracks.existence
    if group.is_bounded:
        positions = tracks.positions(group, biases)
        presence = presence * ndtr(group.area.depth(positions) / np.sqrt(variances))
    is_precise = variances < group.max_spread**2
    rows = np.flatnonzero(tracks.is_confirmed & (presence >= _REPORT) & is_precise)
    return tracks.rows(rows[np.argsort(tracks.names[rows])])


def _merge(tracks: Tracks, group: Group, biases: Biases) -> Tracks:
    """Of two duplicates keep the better, which comes first, with the older confirmed id."""
    if len(tracks.names) < 2:
        return tracks
    states, rows = tracks.states(biases), np.arange(len(tracks.names))
    pairs = nearest(states[:, group.position], states[:, group.position], 2)
    others = np.where(pairs[:, 0] == rows, pairs[:, 1], pairs[:, 0])
    difference = (states - states[others])[..., None]
    covariances = tracks.covariance + tracks.covariance[others]
    if biases.consider_states > 2:  # Two sensors' tracks differ by their persistent errors.
        gains = (tracks.mean - tracks.mean[others])[..., len(biases.mean) + 2 : -1]
        covariances += gains @ transposed(gains)
    scaled = solve_each(covariances, difference)
    is_worse = ((difference * scaled).sum(axis=(1, 2)) < _MERGE_GATE) & (others < rows)
    if not is_worse.any():
        return tracks
    names = tracks.names.copy()
    # The worst go first, so that an id passes along a whole chain of duplicates.
    for row in np.flatnonzero(is_worse & tracks.is_confirmed)[::-1]:
        names[others[row]] = min(names[others[row]], names[row])
    return tracks._replace(names=names).rows(~is_worse)

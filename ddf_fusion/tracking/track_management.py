"""What happens to tracks once per step: confirmation, death, and the merging of twins."""

import numpy as np
from scipy.special import ndtr

from ddf_fusion.graph.linalg import solve_each
from ddf_fusion.tracking.association import nearest
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.tracks import Biases, Group, Tracks

#: The most tracks of one group that a robot keeps, unconfirmed ones included.
MAX_TRACKS = 1000
# The existence at which a track is confirmed, and at which it ends.
_CONFIRMED, _DEAD = 0.95, 0.005
# It is reported while it exists and lies in the group's area with at least this probability.
_REPORTED = 0.5
# A track ends once its standard deviation is this many times the group's `max_spread`.
_FADED = 2.0
# Two tracks whose states are within this squared Mahalanobis distance follow the same member.
_TWINS = 1.0


def prune_and_merge(
    tracks: Tracks, group: Group, biases: Biases, interest: Polygon | None
) -> tuple[Tracks, int]:
    """Return the tracks that go on, and how many were cut for being too many."""
    if not len(tracks.names):
        return tracks, 0
    tracks = tracks._replace(is_confirmed=tracks.is_confirmed | (tracks.existence >= _CONFIRMED))
    is_placed = tracks.variances(group) < (_FADED * group.max_spread) ** 2
    alive = (tracks.existence > _DEAD) & is_placed
    if interest is not None:
        alive &= interest.depth(tracks.places(group, biases)) > 0
    rows = np.flatnonzero(alive)
    # The best come first: they outlast their twins, and a flood.
    order = np.lexsort((tracks.names[rows], -tracks.existence[rows], ~tracks.is_confirmed[rows]))
    rows = rows[order]
    return _merged(tracks.rows(rows[:MAX_TRACKS]), group, biases), max(0, len(rows) - MAX_TRACKS)


def reported(tracks: Tracks, group: Group, biases: Biases) -> Tracks:
    """Return the tracks that users and neighbours are told of, the oldest first."""
    variances = tracks.variances(group)
    presence = tracks.existence
    if group.is_bounded:
        places = tracks.places(group, biases)
        presence = presence * ndtr(group.area.depth(places) / np.sqrt(variances))
    is_placed = variances < group.max_spread**2
    rows = np.flatnonzero(tracks.is_confirmed & (presence >= _REPORTED) & is_placed)
    return tracks.rows(rows[np.argsort(tracks.names[rows])])


def _merged(tracks: Tracks, group: Group, biases: Biases) -> Tracks:
    """Of two twins the better goes on, under the older of their confirmed names."""
    if len(tracks.names) < 2:
        return tracks
    states, rows = tracks.states(biases), np.arange(len(tracks.names))
    pairs = nearest(states[:, group.position], states[:, group.position], 2)
    others = np.where(pairs[:, 0] == rows, pairs[:, 1], pairs[:, 0])
    apart = (states - states[others])[..., None]
    scaled = solve_each(tracks.covariance + tracks.covariance[others], apart)
    is_worse = ((apart * scaled).sum(axis=(1, 2)) < _TWINS) & (others < rows)
    if not is_worse.any():
        return tracks
    names = tracks.names.copy()
    # The worst go first, so that a name passes along a whole chain of twins.
    for row in np.flatnonzero(is_worse & tracks.is_confirmed)[::-1]:
        names[others[row]] = min(names[others[row]], names[row])
    return tracks._replace(names=names).rows(~is_worse)

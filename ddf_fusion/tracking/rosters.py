"""Track-to-track association: neighbours exchange confirmed tracks in order to agree on ids.

A neighbour's track is never fused with one of ours, since both may rest on the same detections. It
only gives ours its id, or is copied where we have no confirmed track. Between robots that have had
the same scans, a roster changes nothing.
"""

from dataclasses import dataclass

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.tracking.association import best_pairs, nearest, squared_distances
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.tracks import Biases, Group, Tracks

# Two robots' tracks within this squared Mahalanobis distance may be of one member (99.9 %).
_GATE = 13.8


@dataclass(frozen=True, slots=True)
class Roster:
    """Confirmed tracks at one time, with their marginal covariances."""

    group: str
    time: float
    names: Array
    existence: Array
    means: Array
    covariances: Array

    @classmethod
    def of(cls, tracks: Tracks, group: Group, biases: Biases, time: float) -> "Roster":
        """Return the roster of some tracks."""
        states = tracks.states(biases), tracks.covariances(biases)
        return cls(group.name, time, tracks.names, tracks.existence, *states)

    def may_change(self, other: "Roster") -> bool:
        """Whether it lists any track, and differs from another roster."""
        pairs = (self.names, other.names), (self.means, other.means)
        return bool(len(self.names)) and not all(np.array_equal(*pair) for pair in pairs)

    def rows(self, index: Array) -> "Roster":
        """Return some of its entries."""
        parts = self.names, self.existence, self.means, self.covariances
        return Roster(self.group, self.time, *(part[index] for part in parts))

    def within(self, region: Polygon | None, group: Group) -> "Roster":
        """Return the entries that lie in a region, or with no region all of them."""
        if region is None:
            return self
        return self.rows(region.depth(self.means[:, group.position]) > 0)

    def at(self, time: float, group: Group) -> "Roster":
        """Return the roster propagated to a nearby time."""
        mean, covariance = group.propagate(
            self.means[..., None], self.covariances, time - self.time
        )
        return Roster(self.group, time, self.names, self.existence, mean[..., 0], covariance)


def reconcile_ids(
    tracks: Tracks, roster: Roster, group: Group, biases: Biases, is_senior: bool
) -> Tracks:
    """Return the tracks with the ids agreed with a neighbour's roster, which is of the same time.

    The older of two ids wins. Where both robots use an id for different members, the robot that
    comes first in the scenario decides: `is_senior` says whether that is the neighbour.
    """
    theirs, ours = _match(tracks, roster, group, biases)
    names, listed = tracks.names.copy(), set(roster.names.tolist())
    rows = {name: row for row, name in enumerate(names.tolist())}
    copied, replaced = ~np.isin(roster.names, names), np.zeros(len(names), bool)
    for entry, row in zip(theirs.tolist(), ours.tolist(), strict=True):
        name, own = int(roster.names[entry]), int(names[row])
        if not tracks.is_confirmed[row] and (name == own or name not in rows):
            copied[entry] = replaced[row] = True
            rows[name] = row
            continue
        copied[entry] = False
        is_disputed = name in rows or own in listed
        if name != own and (is_senior if is_disputed else name < own):
            if name in rows:
                names[rows[name]], rows[own] = own, rows[name]
            else:
                del rows[own]
            names[row], rows[name] = name, row
    tracks = tracks._replace(names=names)
    if not copied.any():
        return tracks
    copies = _to_tracks(roster.rows(copied), tracks.mean.shape[-1])
    return tracks.rows(~replaced & ~np.isin(names, copies.names)).concatenate(copies)


def _to_tracks(roster: Roster, width: int) -> Tracks:
    """Return a roster's entries as confirmed tracks that do not depend on the biases."""
    mean = np.zeros((*roster.means.shape, width))
    mean[..., -1], is_confirmed = roster.means, np.ones(len(mean), bool)
    return Tracks(roster.names, roster.existence, is_confirmed, mean, roster.covariances)


def _match(tracks: Tracks, roster: Roster, group: Group, biases: Biases) -> tuple[Array, Array]:
    """Pair the roster's entries with our tracks. Equal ids go first, then confirmed tracks."""
    if not len(tracks.names):
        return np.zeros(0, int), np.zeros(0, int)
    position = group.position
    ours, theirs = tracks.positions(group, biases), roster.means[:, position]
    candidates = nearest(theirs, ours)
    covariances = tracks.covariances(biases)[candidates] + roster.covariances[:, None]
    residuals = ours[candidates] - theirs[:, None]
    distances, _ = squared_distances(residuals, covariances[..., position, :][..., position])
    rank = 4 * (tracks.names[candidates] == roster.names[:, None]) + tracks.is_confirmed[candidates]
    gains = np.where(distances < _GATE, (1 + rank) * _GATE - distances, 0.0)
    entries, choices = best_pairs(candidates, gains)
    return entries, candidates[entries, choices]

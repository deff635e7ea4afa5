"""Carries scans and rosters over one link, and checks those that come."""

import numpy as np

from ddf_fusion.fusion.bundle import NOTHING
from ddf_fusion.fusion.data import Fault
from ddf_fusion.fusion.groups.plan import GroupLink
from ddf_fusion.fusion.groups.scans import are_covariances
from ddf_fusion.fusion.groups.sightings import Scan, Sightings
from ddf_fusion.fusion.groups.tracker import Scene
from ddf_fusion.fusion.intake import LARGEST_NORM, LARGEST_VALUE
from ddf_fusion.fusion.rules.base import OLDEST_USEFUL
from ddf_fusion.fusion.timeline import Timeline
from ddf_fusion.graph.linalg import Array, is_positive_definite
from ddf_fusion.tracking.names import MOST_DETECTIONS
from ddf_fusion.tracking.rosters import Roster
from ddf_fusion.tracking.upkeep import MOST_TRACKS


class Relay:
    """A scan is repeated until it is acknowledged, or is `window` steps old."""

    def __init__(self, link: GroupLink, timeline: Timeline, window: int) -> None:
        self._link, self._timeline, self._window = link, timeline, window
        # By identity, each scan that the neighbour may lack, and the step at which it first went.
        self._owed: dict[tuple[float, int], tuple[Scan, int | None]] = {}
        self._heard = self._last_sent = NOTHING

    def offer(self, scan: Scan) -> None:
        """Send a scan, if the link carries its detector's."""
        if scan.detector in self._link.detectors:
            self._owed[scan.identity] = scan, None

    def note(self, step: int, news: Sightings) -> None:
        """Take in a message. The neighbour has what it acknowledges, and what it sends."""
        self._heard = max(self._heard, step)
        for scan in news.scans:
            self._owed.pop(scan.identity, None)
        if news.acknowledged <= self._last_sent:  # Otherwise it answers an earlier life.
            owed = self._owed.items()
            self._owed = {k: o for k, o in owed if o[1] is None or o[1] > news.acknowledged}

    def forget(self, step: int) -> None:
        """Drop the scans that are too old to be of use."""
        nearest, oldest = self._timeline.nearest, step - self._window
        self._owed = {key: owed for key, owed in self._owed.items() if nearest(key[0]) >= oldest}

    def compose(self, step: int, before: Scene) -> Sightings:
        """Return what to send, given the scene at the end of the step before."""
        self._last_sent, link = step, self._link
        self._owed = {
            key: (scan, step if sent is None else sent) for key, (scan, sent) in self._owed.items()
        }
        scans = tuple(scan for scan, _ in self._owed.values())
        if step % link.roster_every:
            return Sightings(self._heard, scans, (), np.zeros(0))
        rosters = tuple(self._of_interest(before.rosters[name]) for name in link.groups)
        biases = before.belief.marginal(link.biases).data if link.biases.size else np.zeros(0)
        return Sightings(self._heard, scans, rosters, biases.ravel())

    def fault(self, news: Sightings, step: int) -> Fault:
        """Check every number of a message."""
        faults = [self._scan_fault(scan, step) for scan in news.scans]
        faults += [self._roster_fault(roster, step) for roster in news.rosters]
        return next(filter(None, faults), None) or self._biases_fault(news.biases)

    def _of_interest(self, roster: Roster) -> Roster:
        if self._link.interest is None:
            return roster
        places = roster.means[:, self._link.groups[roster.group].position]
        rows = self._link.interest.depth(places) > 0
        parts = roster.names, roster.existence, roster.means, roster.covariances
        return Roster(roster.group, roster.time, *(part[rows] for part in parts))

    def _scan_fault(self, scan: Scan, step: int) -> Fault:
        detector, count = self._link.detectors.get(scan.detector), scan.values.size // 2
        if detector is None:
            return "variables", "a scan is of a sensor that this link does not carry"
        sizes = scan.values.size, scan.covariances.size or 4 * count, scan.pose.size
        if count > MOST_DETECTIONS or sizes != (2 * count, 4 * count, 12 * detector.rides):
            return "size", "a scan has too few or too many numbers"
        if not _is_finite(scan.time, scan.values, scan.pose):
            return "not_finite", "a scan holds NaN, infinity or an absurdly large number"
        if self._timeline.nearest(scan.time) > step:
            return "step", "a scan is newer than its message"
        own = scan.covariances.reshape(-1, 2, 2)
        if (own.size and not are_covariances(own[own.any(axis=(1, 2))]).all()) or (
            detector.rides and not is_positive_definite(scan.pose[3:].reshape(3, 3))
        ):
            return "covariance", "a scan's covariance is not positive definite"
        return None

    def _roster_fault(self, roster: Roster, step: int) -> Fault:
        group, count = self._link.groups.get(roster.group), len(roster.names)
        if group is None:
            return "variables", "a roster is of a group that this link does not carry"
        size = group.motion.size
        shapes = roster.existence.shape, roster.means.shape, roster.covariances.shape
        if count > MOST_TRACKS or (
            count and shapes != ((count,), (count, size), (count, size, size))
        ):
            return "size", "a roster has too few or too many numbers"
        is_likely = ((roster.existence > 0) & (roster.existence <= 1)).all()
        if not (is_likely and _is_finite(roster.time, roster.means)):
            return "not_finite", "a roster holds NaN, or a number that is out of range"
        if count and not step - OLDEST_USEFUL <= self._timeline.nearest(roster.time) < step:
            return "step", "a roster is not of a step shortly before its message"
        if len(set(roster.names.tolist())) < count:
            return "variables", "a roster has a name twice"
        if count and not are_covariances(roster.covariances).all():
            return "covariance", "a roster's covariance is not positive definite"
        return None

    def _biases_fault(self, numbers: Array) -> Fault:
        size = self._link.biases.size
        if not numbers.size:
            return None
        if numbers.size != size * (size + 1):
            return "size", "its belief about the biases has too few or too many numbers"
        if not np.vdot(numbers, numbers) < LARGEST_NORM:
            return "not_finite", "its belief about the biases is not finite"
        matrix = numbers.reshape(size, -1)[:, :size]
        if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
            return "asymmetric", "its belief about the biases is not symmetric"
        if not is_positive_definite(matrix):
            return "indefinite", "its belief about the biases is not positive definite"
        return None


def _is_finite(time: float, *arrays: Array) -> bool:
    return abs(time) < LARGEST_VALUE and all(np.vdot(a, a) < LARGEST_VALUE**2 for a in arrays)

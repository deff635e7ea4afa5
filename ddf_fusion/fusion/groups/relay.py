"""Carries scans, rosters and the belief about the biases over one link."""

import numpy as np

from ddf_fusion.fusion.delivery import Owed, Receipts
from ddf_fusion.fusion.groups.plan import GroupLink
from ddf_fusion.fusion.groups.sightings import Scan, Sightings
from ddf_fusion.fusion.groups.tracker import Scene
from ddf_fusion.fusion.timeline import Timeline
from ddf_fusion.tracking.rosters import Roster


class Relay:
    """A scan is repeated until it is acknowledged, or is `window` steps old."""

    def __init__(self, link: GroupLink, timeline: Timeline, window: int) -> None:
        self._link, self._timeline, self._window = link, timeline, window
        self._receipts = Receipts()
        self._scans: Owed[Scan] = Owed()

    def offer(self, scan: Scan) -> None:
        """Send a scan, if the link carries its detector's."""
        if scan.detector in self._link.detectors:
            self._scans.add(scan.identity, scan)

    def note(self, step: int, news: Sightings) -> None:
        """Take in a message. The neighbour has what it acknowledges, and what it sends."""
        self._receipts.note(step, news.acknowledged)
        for scan in news.scans:
            self._scans.discard(scan.identity)

    def forget(self, step: int) -> None:
        """Drop the scans that are too old to be of use."""
        nearest, oldest = self._timeline.nearest, step - self._window
        self._scans.keep(lambda scan: nearest(scan.time) >= oldest)

    def compose(self, step: int, before: Scene) -> Sightings:
        """Return what to send, given the scene at the end of the step before."""
        link, receipts = self._link, self._receipts
        scans, receipts.sent = tuple(self._scans.send(step, receipts.acknowledged)), step
        if step % link.roster_every:
            return Sightings(receipts.heard, scans, (), np.zeros(0))
        rosters = tuple(self._of_interest(before.rosters[name]) for name in link.groups)
        biases = before.belief.marginal(link.biases).data if link.biases.size else np.zeros(0)
        return Sightings(receipts.heard, scans, rosters, biases.ravel())

    def _of_interest(self, roster: Roster) -> Roster:
        if self._link.interest is None:
            return roster
        places = roster.means[:, self._link.groups[roster.group].position]
        return roster.rows(self._link.interest.depth(places) > 0)

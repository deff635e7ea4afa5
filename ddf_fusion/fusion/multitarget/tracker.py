"""Runs scans through the tracks in an order that all robots agree on, over the last few steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.multitarget import biases
from ddf_fusion.fusion.multitarget.detections import to_common_frame
from ddf_fusion.fusion.types.config import TrackingPlan
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.payloads import Scan, Sightings
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import symmetrised
from ddf_fusion.tracking.association import Detections, load_solver, update_with_scan
from ddf_fusion.tracking.rosters import Roster, reconcile_ids
from ddf_fusion.tracking.track_management import MAX_TRACKS, prune_and_merge, reported
from ddf_fusion.tracking.tracks import Biases, Group, Tracks

#: The most scans of one sensor that a step takes.
MAX_SCANS = 30


@dataclass(frozen=True)
class TrackerState:
    """Each group's tracks at one time, and the belief about the biases."""

    time: float
    tracks: Mapping[Group, Tracks]
    belief: Factor

    @cached_property
    def biases(self) -> Biases:
        """The belief's moments."""
        return biases.moments(self.belief)

    @cached_property
    def rosters(self) -> Mapping[str, Roster]:
        """The tracks to report, by group."""
        return {
            group.name: Roster.of(
                reported(tracks, group, self.biases), group, self.biases, self.time
            )
            for group, tracks in self.tracks.items()
        }


@dataclass
class _Page:
    """One step's input, and the scene that it leads to."""

    step: int
    #: Every scan by its identity. One that is only passed on has no detections.
    scans: dict[tuple[float, int], tuple[Group, Detections | None]] = field(default_factory=dict)
    #: By neighbour, what it made of the step before.
    news: dict[str, Sightings] = field(default_factory=dict)
    scene: TrackerState = field(init=False)
    is_flooded: bool = False


class Tracker:
    """Input joins its own step, in any order, and steps are worked out only when asked for."""

    def __init__(self, context: RunContext, plan: TrackingPlan, memory: int) -> None:
        load_solver()
        self._context, self._plan = context, plan
        self._timeline = context.config.timeline
        first, prior = _Page(context.first - 1), context.prior(plan.biases).factor()
        empty = {group: Tracks.none(group, plan.scope.size) for group in plan.groups.values()}
        first.scene = TrackerState(self._timeline.time(first.step), empty, prior)
        self._pages = StepHistory(first, memory, self._work_out)

    def advance(self, step: int) -> None:
        """Begin a step."""
        self._pages.append(_Page(step))

    def objection(self, detector: Detector, time: float) -> str | None:
        """Return why a scan has no place: it is "late", "repeated" or an "overflow"."""
        page = self._pages.open_at(self._timeline.nearest(time))
        if page is None:
            return "late"
        if (time, detector.number) in page.scans:
            return "repeated"
        is_full = sum(number == detector.number for _, number in page.scans) >= MAX_SCANS
        return "overflow" if is_full else None

    def add(self, detector: Detector, scan: Scan) -> None:
        """Take a scan to which there is no objection."""
        page, found = self._pages.open_at(self._timeline.nearest(scan.time)), None
        assert page is not None
        if detector in self._plan.heard:
            found = to_common_frame(scan, detector, self._plan, self._timeline)
            self._pages.mark_stale(page.step)
        page.scans[scan.identity] = detector.group, found

    def hear(self, neighbour: str, step: int, news: Sightings) -> None:
        """Take the rosters and the biases in a neighbour's message."""
        if (news.rosters or news.biases.size) and (page := self._pages.open_at(step)) is not None:
            page.news[neighbour] = news
            self._pages.mark_stale(step)

    def scene(self, steps_ago: int = 0) -> TrackerState:
        """Return the scene at the end of a step."""
        return self._pages.newest(steps_ago).scene

    def _work_out(self, page: _Page, before: _Page) -> None:
        page.scene = self._scanned(page, self._told(page, before.scene))

    def _told(self, page: _Page, scene: TrackerState) -> TrackerState:
        """Return the scene before a step, with the neighbours' word about it."""
        own = scene.rosters if page.news else {}
        for neighbour, news in sorted(page.news.items()):
            link, belief, tracks = self._plan.links[neighbour], scene.belief, dict(scene.tracks)
            for roster in (r for r in news.rosters if r.has_news_for(own[r.group])):
                group = link.groups[roster.group]
                theirs = roster.at(scene.time, group)
                tracks[group] = reconcile_ids(
                    tracks[group], theirs, group, scene.biases, link.is_senior
                )
            if news.biases.size:
                shared = Factor(link.biases, news.biases.reshape(link.biases.size, -1))
                belief = biases.intersect_biases(belief, shared)
            scene = TrackerState(scene.time, tracks, belief)
        return scene

    def _scanned(self, page: _Page, scene: TrackerState) -> TrackerState:
        """Return the scene after a step's scans."""
        tracks, learned, known = dict(scene.tracks), scene.belief.data, scene.biases
        times = dict.fromkeys(tracks, scene.time)
        for (time, _), (group, found) in sorted(page.scans.items(), key=lambda item: item[0]):
            if found is not None:
                before = tracks[group].predicted(group, time - times[group])
                (tracks[group], news), times[group] = (
                    update_with_scan(before, found, group, known),
                    time,
                )
                learned = learned + news
        now = max([self._timeline.time(page.step), *times.values()])
        for group, time in times.items():
            latest = tracks[group].predicted(group, now - time)
            tracks[group], cut = prune_and_merge(latest, group, known, self._plan.interest)
            if cut and not page.is_flooded:
                page.is_flooded = True
                detail = (
                    f"it has more than {MAX_TRACKS} tracks, so the {cut} least likely are "
                    "dropped; raise the detectors' thresholds"
                )
                self._context.ledger.record(Notice(f"group {group.name}", "flood", now, detail))
        return TrackerState(now, tracks, Factor(scene.belief.scope, symmetrised(learned)))

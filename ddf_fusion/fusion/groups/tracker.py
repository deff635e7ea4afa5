"""Runs scans through the tracks in an order that all robots agree on, over the last few steps."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.groups import biases
from ddf_fusion.fusion.groups.plan import Detector, Tracking
from ddf_fusion.fusion.groups.scans import placed
from ddf_fusion.fusion.groups.sightings import Scan, Sightings
from ddf_fusion.fusion.life import Life
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import symmetrised
from ddf_fusion.tracking.association import Detections, scanned
from ddf_fusion.tracking.rosters import Roster, agreed
from ddf_fusion.tracking.tracks import Biases, Group, Tracks
from ddf_fusion.tracking.upkeep import MOST_TRACKS, reported, tended

#: The most scans of one sensor that a step takes.
MOST_SCANS = 30


@dataclass(frozen=True)
class Scene:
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
    scene: Scene = field(init=False)
    is_flooded: bool = False


class Tracker:
    """Input joins its own step, in any order, and steps are worked out only when asked for."""

    def __init__(self, life: Life, plan: Tracking, memory: int) -> None:
        self._life, self._plan, self._memory = life, plan, memory
        self._timeline = life.role.timeline
        first = _Page(life.first - 1)
        empty = {group: Tracks.none(group, plan.scope.size) for group in plan.groups.values()}
        first.scene = Scene(self._timeline.time(first.step), empty, biases.prior(plan))
        self._pages = deque([first])
        self._settled = 1  # How many pages have been worked out.

    def advance(self, step: int) -> None:
        """Begin a step."""
        if len(self._pages) > self._memory:
            self._settle(1)
            self._pages.popleft()
            self._settled -= 1
        self._pages.append(_Page(step))

    def objection(self, detector: Detector, time: float) -> str | None:
        """Return why a scan has no place: it is "late", "repeated" or an "overflow"."""
        index = self._index(self._timeline.nearest(time))
        if index is None:
            return "late"
        scans = self._pages[index].scans
        if (time, detector.number) in scans:
            return "repeated"
        is_full = sum(number == detector.number for _, number in scans) >= MOST_SCANS
        return "overflow" if is_full else None

    def add(self, detector: Detector, scan: Scan) -> None:
        """Take a scan to which there is no objection."""
        plan, timeline = self._plan, self._timeline
        index, found = self._index(timeline.nearest(scan.time)), None
        assert index is not None
        if detector in plan.heard:
            found = placed(scan, detector, plan, timeline.start, timeline.dt)
            self._settled = min(self._settled, index)
        self._pages[index].scans[scan.identity] = detector.group, found

    def hear(self, neighbour: str, step: int, news: Sightings) -> None:
        """Take the rosters and the biases in a neighbour's message."""
        if (news.rosters or news.biases.size) and (index := self._index(step)) is not None:
            self._pages[index].news[neighbour] = news
            self._settled = min(self._settled, index)

    def scene(self, steps_ago: int = 0) -> Scene:
        """Return the scene at the end of a step."""
        return self._settle(len(self._pages) - 1 - steps_ago).scene

    def _index(self, step: int) -> int | None:
        pages = self._pages
        index = len(pages) - 1 - (pages[-1].step - step)
        return index if 0 < index < len(pages) and pages[index].step == step else None

    def _settle(self, index: int) -> _Page:
        while self._settled <= index:
            page = self._pages[self._settled]
            page.scene = self._worked_out(
                page, self._told(page, self._pages[self._settled - 1].scene)
            )
            self._settled += 1
        return self._pages[index]

    def _told(self, page: _Page, scene: Scene) -> Scene:
        """Return the scene before a step, with the neighbours' word about it."""
        own = scene.rosters if page.news else {}
        for neighbour, news in sorted(page.news.items()):
            link, belief, tracks = self._plan.links[neighbour], scene.belief, dict(scene.tracks)
            for roster in (r for r in news.rosters if r.has_news_for(own[r.group])):
                group = link.groups[roster.group]
                theirs = roster.at(scene.time, group)
                tracks[group] = agreed(tracks[group], theirs, group, scene.biases, link.is_senior)
            if news.biases.size:
                shared = Factor(link.biases, news.biases.reshape(link.biases.size, -1))
                belief = biases.handed_down(belief, shared)
            scene = Scene(scene.time, tracks, belief)
        return scene

    def _worked_out(self, page: _Page, scene: Scene) -> Scene:
        tracks, learned, known = dict(scene.tracks), scene.belief.data, scene.biases
        times = dict.fromkeys(tracks, scene.time)
        for (time, _), (group, found) in sorted(page.scans.items(), key=lambda item: item[0]):
            if found is not None:
                before = tracks[group].predicted(group, time - times[group])
                (tracks[group], news), times[group] = scanned(before, found, group, known), time
                learned = learned + news
        now = max([self._timeline.time(page.step), *times.values()])
        for group, time in times.items():
            latest = tracks[group].predicted(group, now - time)
            tracks[group], cut = tended(latest, group, known, self._plan.interest)
            if cut and not page.is_flooded:
                page.is_flooded = True
                detail = f"it has more than {MOST_TRACKS} tracks, so the {cut} least likely are cut"
                self._life.ledger.record(Notice(f"group {group.name}", "flood", now, detail))
        return Scene(now, tracks, Factor(scene.belief.scope, symmetrised(learned)))

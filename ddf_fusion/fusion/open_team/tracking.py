"""Tracks a robot's groups with the detectors of whoever is in the team."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ddf_fusion.fusion.multitarget.biases import BiasLikelihood
from ddf_fusion.fusion.multitarget.scans import PoseBeliefs, ScanAssembler
from ddf_fusion.fusion.multitarget.tracker import MAX_SCANS, Tracker
from ddf_fusion.fusion.multitarget.validation import check_sightings
from ddf_fusion.fusion.open_team.composition import Composition
from ddf_fusion.fusion.open_team.member import Member
from ddf_fusion.fusion.types.config import GroupLink, TrackingPlan
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.estimates import Track
from ddf_fusion.fusion.types.open_team import COMMON_FRAME
from ddf_fusion.fusion.types.payloads import Scan, Sightings
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.scope import Scope
from ddf_fusion.tracking.ids import MAX_DETECTORS
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.rosters import Roster
from ddf_fusion.tracking.tracks import Group

_NO_BIASES = np.zeros(0)


class GroupTracking:
    """Scans travel in the log's entries, and as in a listed team only fresh ones are used."""

    def __init__(self, context: RunContext, own: Member, window: int) -> None:
        assert own.config.tracking is not None
        self._context, self._own, self._window = context, own, window
        self._assembler, self._plan = ScanAssembler(context), own.config.tracking
        self._tracker = Tracker(context, self._plan, window)
        #: The frame that the tracks are in.
        self.frame = COMMON_FRAME
        #: The robot's own scans that are in no entry yet.
        self.unwritten: list[Scan] = []
        self._team: Composition | None = None
        # By a member's own detector, the same as this robot's tracker knows it.
        self._detectors: dict[Detector, Detector] = {}
        self._biases = own.config.scope.keeping(self._plan.scope)

    @property
    def is_partial(self) -> bool:
        """Whether some teammate tracks in a region of its own, and so has other scans."""
        interests = (link.interest for link in self._plan.links.values())
        return bool(self._plan.interest or any(interests))

    def advance(self, step: int, team: Composition, poses: PoseBeliefs) -> None:
        """Begin a step, with its members and the robot's own pose, if that is known."""
        if team.frame != self.frame:
            context = replace(self._context, start=step, prior_step=step)
            self._tracker = Tracker(context, self._plan, self._window)
            self._assembler, self.frame, self.unwritten = ScanAssembler(context), team.frame, []
        self._tracker.advance(step)
        if team is not self._team:
            self._replan(team)
        self._assembler.store_poses(step, poses)

    def observe(self, step: int, now: int, reading: AnyReading) -> None:
        """Take some or all of one of the robot's own scans, or raise `Invalid`."""
        assert isinstance(reading.source, Detector)
        detector = self._detectors.get(reading.source, reading.source)
        self._tracker.check_own(detector, reading.time, step, now)
        self._assembler.add(reading)

    def flush(self) -> None:
        """Use the robot's own scans that are open."""
        for scan in self._assembler.flush():
            if (cause := self.add(self._own, scan)) is None:
                self.unwritten.append(scan)
            elif cause == "overflow":
                detector = self._own.detectors[scan.detector]
                self._assembler.report_overflow(detector, scan.time, MAX_SCANS)

    def add(self, member: Member, scan: Scan) -> str | None:
        """Use a member's scan, or return the cause of its rejection."""
        if (detector := self._detectors.get(member.detectors[scan.detector])) is None:
            return "unknown"
        if (cause := self._tracker.rejection_cause(detector, scan.time)) is None:
            self._tracker.add(detector, scan)
        return cause

    def rosters(self) -> tuple[Roster, ...]:
        """Return the confirmed tracks of the step before."""
        return tuple(self._tracker.state(steps_ago=1).rosters.values())

    def add_rosters(self, sender: str, step: int, rosters: Iterable[Roster]) -> None:
        """Take a neighbour's tracks, or raise `Invalid`."""
        if (link := self._plan.links.get(sender)) is None:
            return
        common = [roster for roster in rosters if roster.group in link.groups]
        timeline = self._context.config.timeline
        check_sightings(Sightings(0, (), tuple(common), _NO_BIASES), step, link, timeline)
        within = (
            r.within(self._plan.interest, link.groups[r.group]) for r in common if len(r.names)
        )
        self._tracker.add_sightings(sender, step, Sightings(0, (), tuple(within), _NO_BIASES))

    def tracks(self, step: int) -> tuple[Track, ...]:
        """Return the confirmed tracks."""
        self.flush()
        return self._tracker.tracks(self._context.config.timeline.time(step))

    def faults(self) -> Mapping[tuple[str, str], str]:
        """Describe what is wrong with each of the robot's own detectors that has a fault."""
        return {d.sensor: fault for d in self._plan.own if (fault := self._tracker.fault(d))}

    def evidence(self) -> list[Factor]:
        """Return what the tracks say of the robot's own biases."""
        if not self._biases.size:
            return []
        self.flush()
        likelihood = BiasLikelihood(self._context, self._plan, self._biases)
        return [likelihood(self._tracker.state().belief)]

    def _replan(self, team: Composition) -> None:
        self._team, own = team, self._own
        others = [run.member for name, run in team.runs.items() if name != own.name]
        groups = {name: self._group(name, [own, *others]) for name in own.groups}
        given = [d for m in (own, *others) for d in m.detectors.values() if d.group.name in groups]
        self._detectors = {
            detector: replace(detector, number=number, group=groups[detector.group.name])
            for detector, number in _numbers(given).items()
        }
        heard = frozenset(self._detectors.values())
        biases = {d.bias.name: d.bias for d in given if d.bias and d.bias.covariance is not None}
        self._plan = TrackingPlan(
            groups,
            self._plan.interest,
            tuple(self._detectors[detector] for detector in own.detectors.values()),
            heard,
            tuple(biases[name] for name in sorted(biases)),
            frozenset(v.name for source in team.sources.values() for v in source.estimated),
            {m.name: self._link(m, groups) for m in others if m.groups.keys() & groups},
        )
        self._tracker.replan(self._plan)

    def _link(self, other: Member, groups: Mapping[str, Group]) -> GroupLink:
        assert other.config.tracking is not None
        common = {name: group for name, group in groups.items() if name in other.groups}
        is_senior = other.seniority < self._own.seniority
        return GroupLink({}, common, Scope.of({}), other.config.tracking.interest, is_senior, 1)

    def _group(self, name: str, members: Sequence[Member]) -> Group:
        """A group's default area and spread follow from all of its detectors."""
        seen = [d.group for m in members for d in m.detectors.values() if d.group.name == name]
        seen, present = seen or [self._own.groups[name]], self._plan.groups[name]
        is_given = all(np.array_equal(group.area.corners, seen[0].area.corners) for group in seen)
        area = seen[0].area if is_given else Polygon.around(c for g in seen for c in g.area.corners)
        keys = all(group.is_bounded for group in seen), max(group.max_spread for group in seen)
        is_same = np.array_equal(area.corners, present.area.corners)
        if is_same and keys == (present.is_bounded, present.max_spread):
            return present
        return replace(present, area=area, is_bounded=keys[0], max_spread=keys[1])


def _numbers(detectors: Iterable[Detector]) -> dict[Detector, int]:
    """Number detectors by the CRC of ROBOT/SENSOR/GROUP, or the next free number."""
    taken: dict[int, Detector] = {}
    for detector in sorted(detectors, key=lambda detector: detector.key)[:MAX_DETECTORS]:
        number = zlib.crc32("/".join(detector.key).encode()) % MAX_DETECTORS
        while number in taken:
            number = (number + 1) % MAX_DETECTORS
        taken[number] = detector
    return {detector: number for number, detector in taken.items()}

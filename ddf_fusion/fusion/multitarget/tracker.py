"""Updates the tracks with scans in an order that all robots agree on, over the last few steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.multitarget.biases import intersect_biases
from ddf_fusion.fusion.multitarget.scans import to_common_frame
from ddf_fusion.fusion.types.config import TrackingPlan
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.payloads import Scan, Sightings
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import symmetrised
from ddf_fusion.tracking.association import Detections, update_with_scan
from ddf_fusion.tracking.detector_monitor import COMPARISON_PERIOD, DetectorMonitor
from ddf_fusion.tracking.rosters import Roster, reconcile_ids
from ddf_fusion.tracking.track_management import MAX_TRACKS, prune_and_merge, select_reported
from ddf_fusion.tracking.tracklets import AssignedScan
from ddf_fusion.tracking.tracks import Biases, Group, Tracks

#: The most scans of one sensor that a step takes.
MAX_SCANS = 30


@dataclass(frozen=True)
class TrackerState:
    """Each group's tracks and detectors' health at one time, and the belief about the biases."""

    time: float
    tracks: Mapping[Group, Tracks]
    belief: Factor
    monitors: Mapping[Group, DetectorMonitor]
    consider_states: int

    @cached_property
    def biases(self) -> Biases:
        """The mean and covariance of `belief`."""
        data = self.belief.moments().data
        return Biases(data[:, -1], data[:, :-1], self.consider_states)

    @cached_property
    def rosters(self) -> Mapping[str, Roster]:
        """The tracks to report, by group."""
        shown = {g: select_reported(tracks, g, self.biases) for g, tracks in self.tracks.items()}
        return {g.name: Roster.of(tracks, g, self.biases, self.time) for g, tracks in shown.items()}


@dataclass
class _TrackerStep:
    """One step's input, and the state that results."""

    step: int
    #: Every scan by its identity. One that is only forwarded has no detections.
    scans: dict[tuple[float, int], tuple[Detector, Detections | None]] = field(default_factory=dict)
    #: By neighbour, its rosters and biases of the step before.
    sightings: dict[str, Sightings] = field(default_factory=dict)
    state: TrackerState = field(init=False)
    has_warned: bool = False


class Tracker:
    """Input joins its own step, in any order, and steps are computed on demand."""

    def __init__(self, context: RunContext, plan: TrackingPlan, length: int) -> None:
        import_module("scipy.optimize")  # Now, not in the first step, and only if there are groups.
        self._context, self._plan = context, plan
        self._timeline = context.config.timeline
        first, prior = _TrackerStep(context.first - 1), context.prior(plan.biases).factor()
        heard = sorted(plan.heard, key=lambda detector: detector.number)
        self._persistent = [detector for detector in heard if detector.persistent_variance]
        self._labels = {detector: sensor_label(*detector.sensor) for detector in heard}
        self._compare_every = max(1, self._timeline.steps_in(COMPARISON_PERIOD))
        considered, groups = 2 + 2 * len(self._persistent), plan.groups.values()
        empty = {group: Tracks.empty(group, plan.scope.size + considered + 1) for group in groups}
        monitors = {group: DetectorMonitor(group) for group in groups}
        time = self._timeline.time(first.step)
        first.state = TrackerState(time, empty, prior, monitors, considered)
        self._history = StepHistory(first, length, self._compute)

    def advance(self, step: int) -> None:
        """Begin a step."""
        self._history.append(_TrackerStep(step))

    def rejection_cause(self, detector: Detector, time: float) -> str | None:
        """Return why a scan cannot be added: "late", "repeated" or "overflow". None if it can."""
        record = self._history.open_at(self._timeline.nearest(time))
        if record is None:
            return "late"
        if (time, detector.number) in record.scans:
            return "repeated"
        is_full = sum(number == detector.number for _, number in record.scans) >= MAX_SCANS
        return "overflow" if is_full else None

    def add(self, detector: Detector, scan: Scan) -> None:
        """Add a scan that has no `rejection_cause`."""
        record, detections = self._history.open_at(self._timeline.nearest(scan.time)), None
        assert record is not None
        if detector in self._plan.heard:
            detections = to_common_frame(
                scan, detector, self._plan, self._timeline, self._persistent
            )
            self._history.mark_stale(record.step)
        record.scans[scan.identity] = detector, detections

    def add_sightings(self, neighbour: str, step: int, sightings: Sightings) -> None:
        """Add the rosters and the biases in a neighbour's message."""
        if (sightings.rosters or sightings.biases.size) and (record := self._history.open_at(step)):
            record.sightings[neighbour] = sightings
            self._history.mark_stale(step)

    def state(self, steps_ago: int = 0) -> TrackerState:
        """Return the state at the end of a step."""
        return self._history.newest(steps_ago).state

    def fault(self, detector: Detector) -> str | None:
        """Say what is wrong with a detector, as of the last step, which has all of its scans."""
        monitor = self.state(steps_ago=1).monitors.get(detector.group)
        return monitor.fault(sensor_label(*detector.sensor)) if monitor else None

    def _compute(self, record: _TrackerStep, before: _TrackerStep) -> None:
        record.state = self._update(record, self._reconcile(record, before.state))

    def _reconcile(self, record: _TrackerStep, state: TrackerState) -> TrackerState:
        """Return the state before a step, reconciled with the neighbours' rosters and biases."""
        own = state.rosters if record.sightings else {}
        for neighbour, sightings in sorted(record.sightings.items()):
            link, belief, tracks = self._plan.links[neighbour], state.belief, dict(state.tracks)
            for roster in (r for r in sightings.rosters if r.may_change(own[r.group])):
                group = link.groups[roster.group]
                ours, theirs = tracks[group], roster.at(state.time, group)
                tracks[group] = reconcile_ids(ours, theirs, group, state.biases, link.is_senior)
            if sightings.biases.size:
                shared = Factor(link.biases, sightings.biases.reshape(link.biases.size, -1))
                belief = intersect_biases(belief, shared)
            state = replace(state, tracks=tracks, belief=belief)
        return state

    def _update(self, record: _TrackerStep, state: TrackerState) -> TrackerState:
        """Predict to each scan and update with it, then prune and merge at the step's time."""
        tracks, information, biases = dict(state.tracks), state.belief.data, state.biases
        times = dict.fromkeys(tracks, state.time)
        monitors = {group: monitor.copy() for group, monitor in state.monitors.items()}
        for (time, _), (detector, declared) in sorted(record.scans.items(), key=lambda s: s[0]):
            if declared is not None:
                group, label = detector.group, self._labels[detector]
                scan, points = monitors[group].corrected(label, declared), declared.points(biases)
                before = tracks[group].predict(group, time - times[group])
                tracks[group], gained, made = update_with_scan(before, scan, points, group, biases)
                monitors[group].add(label, AssignedScan(time, declared, points, made))
                times[group], information = time, information + gained
        now = max([self._timeline.time(record.step), *times.values()])
        for group, time in times.items():
            if record.step % self._compare_every == 0:
                monitors[group].compare(now, biases)
            latest = tracks[group].predict(group, now - time)
            tracks[group], cut = prune_and_merge(latest, group, biases, self._plan.interest)
            if cut and not record.has_warned:
                record.has_warned = True
                detail = (
                    f"it has more than {MAX_TRACKS} tracks, so the {cut} least likely are "
                    "dropped; raise the detectors' thresholds"
                )
                self._context.ledger.record(Notice(f"group {group.name}", "flood", now, detail))
        belief = Factor(state.belief.scope, symmetrised(information))
        return TrackerState(now, tracks, belief, monitors, state.consider_states)

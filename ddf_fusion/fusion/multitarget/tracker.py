"""Updates the tracks with scans in an order that all robots agree on, over the last few steps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.multitarget.biases import intersect_biases
from ddf_fusion.fusion.multitarget.scans import to_common_frame
from ddf_fusion.fusion.types.config import TrackingPlan
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.estimates import Track
from ddf_fusion.fusion.types.ledger import Invalid, sensor_label
from ddf_fusion.fusion.types.payloads import Scan, Sightings
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import symmetrised, transposed
from ddf_fusion.tracking.association import Detections, update_with_scan
from ddf_fusion.tracking.detector_monitor import COMPARISON_PERIOD, DetectorMonitor
from ddf_fusion.tracking.ids import format_id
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
    scans: dict[tuple[float, int], tuple[Scan, Detector, Detections | None]] = field(
        default_factory=dict
    )
    #: By neighbour, its rosters and biases of the step before.
    sightings: dict[str, Sightings] = field(default_factory=dict)
    state: TrackerState = field(init=False)
    has_warned: bool = False


class Tracker:
    """Input joins its own step, in any order, and steps are computed on demand."""

    def __init__(self, context: RunContext, plan: TrackingPlan, length: int) -> None:
        import_module("scipy.optimize")  # Now, not in the first step, and only if there are groups.
        self._context, self._timeline = context, context.config.timeline
        self._compare_every = max(1, self._timeline.steps_in(COMPARISON_PERIOD))
        self._adopt(plan)
        first = _TrackerStep(context.first - 1)
        first.state = self._initial_state(self._timeline.time(first.step))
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

    def check_own(self, detector: Detector, time: float, step: int, now: int) -> None:
        """Raise `Invalid` if one of the robot's own scans, of some step, cannot be added."""
        cause = self.rejection_cause(detector, time)
        if cause == "late" or step < now - self._context.lag:
            raise self._context.late_error(step, now)
        if cause == "repeated":
            raise Invalid(cause, "a scan with this stamp is in use already; send it in one piece")
        if cause is not None:
            raise Invalid(cause, f"this sensor has reached the limit of {MAX_SCANS} scans per step")

    def add(self, detector: Detector, scan: Scan) -> None:
        """Add a scan that has no `rejection_cause`."""
        record = self._history.open_at(self._timeline.nearest(scan.time))
        assert record is not None
        self._store(record, detector, scan)
        if detector in self._plan.heard:
            self._history.mark_stale(record.step)

    def add_sightings(self, neighbour: str, step: int, sightings: Sightings) -> None:
        """Add the rosters and the biases in a neighbour's message."""
        if (sightings.rosters or sightings.biases.size) and (record := self._history.open_at(step)):
            record.sightings[neighbour] = sightings
            self._history.mark_stale(step)

    def state(self, steps_ago: int = 0) -> TrackerState:
        """Return the state at the end of a step."""
        return self._history.newest(steps_ago).state

    def tracks(self, time: float) -> tuple[Track, ...]:
        """Return the confirmed tracks at the time of the present step."""
        state, tracks = self.state(), list[Track]()
        for r in (state.rosters[name].at(time, group) for name, group in self._plan.groups.items()):
            ids = map(format_id, r.names.tolist())
            rows = zip(ids, r.existence.tolist(), r.means.copy(), r.covariances.copy(), strict=True)
            tracks += (Track(r.group, *row) for row in rows)
        return tuple(tracks)

    def replan(self, plan: TrackingPlan) -> None:
        """Go on with other detectors and neighbours, and the groups of the same names."""
        old, columns = self._plan, self._columns()
        self._adopt(plan)
        oldest = self._history.oldest
        if columns != self._columns() or old.groups != plan.groups:
            oldest.state = self._rearranged(oldest.state, columns)
        detectors = {detector.key: detector for detector in plan.heard}
        for record in self._history.open_records():
            record.sightings = {n: s for n, s in record.sightings.items() if n in plan.links}
            scans, record.scans = record.scans.values(), {}
            for scan, detector, _ in (each for each in scans if each[1].key in detectors):
                self._store(record, detectors[detector.key], scan)
        self._history.mark_stale(oldest.step)

    def fault(self, detector: Detector) -> str | None:
        """Say what is wrong with a detector, as of the last step, which has all of its scans."""
        monitor = self.state(steps_ago=1).monitors.get(detector.group)
        return monitor.fault(sensor_label(*detector.sensor)) if monitor else None

    def _adopt(self, plan: TrackingPlan) -> None:
        self._plan = plan
        heard = sorted(plan.heard, key=lambda detector: detector.number)
        self._persistent = [detector for detector in heard if detector.persistent_variance]
        self._labels = {detector: sensor_label(*detector.sensor) for detector in heard}

    def _initial_state(self, time: float) -> TrackerState:
        plan, width = self._plan, len(self._columns()) + 1
        tracks = {group: Tracks.empty(group, width) for group in plan.groups.values()}
        monitors = {group: DetectorMonitor(group) for group in tracks}
        prior = self._context.prior(plan.biases).factor()
        return TrackerState(time, tracks, prior, monitors, width - 1 - plan.scope.size)

    def _columns(self) -> list[object]:
        """Name the columns of [A | B] in a track's mean. See `Tracks`."""
        parts = [*self._plan.scope.items(), (None, 2), *((d.key, 2) for d in self._persistent)]
        return [(name, index) for name, size in parts for index in range(size)]

    def _rearranged(self, old: TrackerState, columns: list[object]) -> TrackerState:
        """Return a state for the present plan. What a track has lost a column for becomes noise."""
        new, places = self._initial_state(old.time), {c: n for n, c in enumerate(self._columns())}
        kept = [n for n, column in enumerate(columns) if column in places]
        gone = [n for n, column in enumerate(columns) if column not in places]
        mean = np.append(old.biases.mean, np.zeros(old.consider_states))[gone]
        covariance, tracks = old.biases.with_consider_states[np.ix_(gone, gone)], {}
        for group, each in old.tracks.items():
            means, gains = np.zeros((*each.mean.shape[:2], len(places) + 1)), each.mean[..., gone]
            means[..., [places[columns[n]] for n in kept]] = each.mean[..., kept]
            means[..., -1] = each.mean[..., -1] + gains @ mean
            widened = each.covariance + gains @ covariance @ transposed(gains)
            tracks[self._plan.groups[group.name]] = each._replace(mean=means, covariance=widened)
        belief, common = new.belief, set(new.belief.scope.items()) & set(old.belief.scope.items())
        if common:
            scope = belief.scope.keeping(dict(common))
            belief = belief - belief.marginal(scope) + old.belief.marginal(scope)
        return replace(new, tracks=tracks, belief=belief)

    def _store(self, record: _TrackerStep, detector: Detector, scan: Scan) -> None:
        detections = None
        if detector in self._plan.heard:
            detections = to_common_frame(
                scan, detector, self._plan, self._timeline, self._persistent
            )
        record.scans[scan.time, detector.number] = scan, detector, detections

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
        for (time, _), (_, detector, declared) in sorted(record.scans.items(), key=lambda s: s[0]):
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

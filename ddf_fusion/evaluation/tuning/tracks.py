"""Linearises a group: the tracker says which detections are of one member, and which are false."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from ddf_fusion.evaluation.tuning.linearisation import Linearised
from ddf_fusion.evaluation.tuning.state_space import Observation, StateSpace, Step, lay_out
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import Detector, SourceKey
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.poses import turned
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.format.yaml_reader import KeyPath
from ddf_fusion.simulation.team import step_alone
from ddf_fusion.tracking.tracks import Group

# A detection may be a member's if y' S^-1 y + log(det S / det R) is less than this.
_GATE = 16.0
# A member was there for up to this many seconds before its track is confirmed.
_CONFIRMATION = 1.5
# The variance of a member's position before its first detection, in m^2.
_UNSEEN = 100.0
# Members move if some track spans this many metres.
_MIN_METRES = 1.0
#: A member's mean and covariance.
_State = tuple[Array, Array]


@dataclass
class Counts:
    """By sensor: its scans, the members that were in view in them, and what it detected."""

    scans: Counter[tuple[str, str]] = field(default_factory=Counter)
    in_view: Counter[tuple[str, str]] = field(default_factory=Counter)
    detected: Counter[tuple[str, str]] = field(default_factory=Counter)
    false_alarms: Counter[tuple[str, str]] = field(default_factory=Counter)
    #: How often a member was in view after a miss, and how often it was then detected.
    after_miss: Counter[tuple[str, str]] = field(default_factory=Counter)
    found_again: Counter[tuple[str, str]] = field(default_factory=Counter)


def linearise_groups(recording: Recording, until: float) -> tuple[list[Linearised], Counts]:
    """Return a model for each group, and the counts up to a time after step 0."""
    scenario, counts = recording.scenario, Counts()
    agent, scans, estimates = make_central_agent(scenario), [], []
    for step, measurements in enumerate(recording.by_step()):
        estimates.append(step_alone(agent, step, measurements))
        scans += [m for m in measurements if (m.robot, m.sensor, m.target) in scenario.detectors]
    groups = (_GroupLineariser(recording, group, estimates) for group in scenario.groups.values())
    return [group.run(scans, counts, until) for group in groups], counts


class _GroupLineariser:
    """The members are independent given the poses and the biases, so they are filtered in turn."""

    def __init__(self, recording: Recording, group: Group, estimates: Sequence[Estimate]) -> None:
        self._scenario, self._group, self._estimates = recording.scenario, group, estimates
        detectors = [d for d in self._scenario.detectors.values() if d.group is group]
        size = group.motion.size
        channels = lay_out(detectors, [bool(d.persistent_variance) for d in detectors], size)
        spans: dict[KeyPath, slice] = {("groups", group.name): slice(0, size)}
        self._result = Linearised(StateSpace(spans, np.zeros(size), np.eye(size), channels))
        self._confirmed: dict[str, int] = {}
        self._members = self._follow_members()
        # By member and step, its observations.
        self._seen: dict[str, dict[int, list[Observation]]] = defaultdict(lambda: defaultdict(list))
        # By member and sensor, the step of each scan that had it in view, and whether it was seen.
        self._trials: dict[tuple[str, tuple[str, str]], list[tuple[int, bool]]] = defaultdict(list)

    def run(self, scans: Sequence[Measurement], counts: Counts, until: float) -> Linearised:
        scenario = self._scenario
        for scan in (scan for scan in scans if scan.target == self._group.name):
            detector = scenario.detectors[SourceKey(scan.robot, scan.sensor, scan.target)]
            step, offset = scenario.timeline.locate(scan.time - detector.latency)
            if step >= 0 and np.isfinite(scan.value).all() and not np.size(scan.value) % 2:
                is_counted = step * scenario.dt <= until
                self._assign(detector, scan, step, offset, counts if is_counted else Counts())
        for member, seen in self._seen.items():
            self._add_member(member, seen)
        for (member, sensor), trials in self._trials.items():
            # A track outlasts its member, so only a miss between two detections is one.
            steps = self._seen.get(member) or [-1]
            first, last = min(steps), min(max(steps), until / scenario.dt)
            hits = np.array([is_hit for step, is_hit in trials if first <= step <= last], bool)
            counts.in_view[sensor] += len(hits)
            counts.detected[sensor] += int(hits.sum())
            counts.after_miss[sensor] += len(again := hits[1:][~hits[:-1]])
            counts.found_again[sensor] += int(again.sum())
        return self._result

    def _follow_members(self) -> list[dict[str, _State]]:
        members: list[dict[str, _State]] = [{} for _ in self._estimates]
        known, dt = self._confirmed, self._scenario.dt
        for step, estimate in enumerate(self._estimates):
            for track in (t for t in estimate.tracks or () if t.group == self._group.name):
                members[step][track.id] = track.mean, track.covariance
                early = range(max(0, step - round(_CONFIRMATION / dt)), step)
                for before in () if track.id in known else early:
                    matrix, noise = self._motion((step - before) * dt)
                    back = np.linalg.inv(matrix)
                    covariance = back @ (track.covariance + noise) @ back.T
                    members[before][track.id] = back @ track.mean, covariance
                known.setdefault(track.id, step)
        return members

    def _motion(self, duration: float) -> tuple[Array, Array]:
        motion = self._group.motion
        zero, control = np.zeros(motion.size), np.zeros(motion.control_size)
        return motion.jacobian(zero, control, duration), motion.noise(zero, control, abs(duration))

    def _assign(
        self, detector: Detector, scan: Measurement, step: int, offset: float, counts: Counts
    ) -> None:
        estimate, members = self._estimates[step], self._members[step]
        if not estimate.unknown.isdisjoint(variable.name for variable in detector.estimated):
            return
        # A constant is known best at the end.
        beliefs = (
            (v, estimate if v.motion.moves else self._estimates[-1]) for v in detector.operands[1:]
        )
        others = [v.mean if v.covariance is None else e.of(v.name)[0] for v, e in beliefs]
        values, shift = np.reshape(scan.value, (-1, 2)), self._motion(offset)[0]
        costs, pairs = np.full((len(members), len(values)), _GATE), {}
        for row, (mean, covariance) in enumerate(members.values()):
            residuals, jacobian = _residuals(detector, values, shift @ mean, others)
            by_position = jacobian[:, self._group.position]
            spread = jacobian @ covariance @ jacobian.T + detector.covariance
            spread += detector.persistent_variance * by_position @ by_position.T
            squares = np.einsum("ni,ij,nj->n", residuals, np.linalg.inv(spread), residuals)
            squares += np.log(np.linalg.det(spread) / np.linalg.det(detector.covariance))
            costs[row], pairs[row] = np.minimum(squares, _GATE), (residuals, jacobian @ shift)
        assigned = dict(zip(*linear_sum_assignment(costs), strict=True))
        assigned = {row: column for row, column in assigned.items() if costs[row, column] < _GATE}
        view, sensor = detector.view(others[0] if detector.is_mobile else None), detector.sensor
        for row, (member, (mean, _)) in enumerate(members.items()):
            if view.depth(mean[None, self._group.position])[0] > 0:
                self._trials[member, sensor].append((step, row in assigned))
            # Before it is confirmed, its gate is too wide to keep false alarms out of the noise.
            if row in assigned and step >= self._confirmed[member]:
                residuals, jacobian = pairs[row]
                value = residuals[assigned[row]] + jacobian @ mean
                self._seen[member][step].append(self._observation(detector, step, jacobian, value))
        counts.scans[sensor] += 1
        counts.false_alarms[sensor] += len(values) - len(assigned)
        self._result.readings += len(values)
        self._result.usable += len(assigned)

    def _observation(
        self, detector: Detector, step: int, jacobian: Array, value: Array
    ) -> Observation:
        model = self._result.model
        whole, errors = np.zeros((2, model.width)), model.channels[detector].error
        whole[:, : model.size] = jacobian
        whole[:, errors] = jacobian[:, self._group.position][:, : len(errors)]
        time = step * self._scenario.dt
        return Observation(time, detector, whole, value, np.zeros((2, 2)), True, True)

    def _add_member(self, member: str, seen: Mapping[int, list[Observation]]) -> None:
        model, group, dt = self._result.model, self._group, self._scenario.dt
        matrix, noise = self._motion(dt)
        rates = (matrix - np.eye(model.size)) / dt, np.zeros(model.size)
        birth, start = np.array(group.birth_covariance) + noise, np.zeros(model.size)
        birth[group.position, group.position] = _UNSEEN
        places = [self._members[step][member][0][group.position] for step in sorted(seen)]
        start[group.position] = places[0]
        model.renew_errors()
        for step in range(min(seen), max(seen) + 1):
            motion = (0 * matrix, start, birth) if step == min(seen) else (matrix, rates[1], noise)
            model.steps.append(Step(motion, None, model.stack(seen.get(step, []), rates)))
        if np.ptp(places, axis=0).max() > _MIN_METRES:
            self._result.moving.add(("groups", group.name))


def _residuals(
    detector: Detector, values: Array, state: Array, others: Sequence[Array]
) -> tuple[Array, Array]:
    """Return z - h(x) of each detection and H, along the axes in which the sensor has its noise."""
    model, size = detector.model, len(state)
    if detector.station is None:
        residuals = wrapped((values - model.measure(state, *others)).T, model.angles).T
        return residuals, model.jacobian(state, *others)[:, :size]
    point = state[detector.group.position]
    x, y = point - detector.station
    back = np.column_stack([turned(axis, -math.atan2(y, x)) for axis in np.eye(2)])
    bias = others[0] if others else 0.0
    return (values - point) @ back.T - bias, back @ np.eye(size)[detector.group.position]

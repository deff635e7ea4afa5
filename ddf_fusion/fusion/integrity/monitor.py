"""Detects faults, leaves out the readings of faulty sources, and recovers from a wrong estimate.

A source that fails a test is in *conflict*, and its readings are left out until it agrees again.
If the other sources outvote it, that is all. Otherwise the estimate itself may be wrong. It is
suspect, and once there has been time for its variable to move that far, the source is believed:
process noise lets the filter follow it, or a pose is initialised afresh.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, repeat
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.integrity.conflicts import MIN_READINGS, Conflict
from ddf_fusion.fusion.integrity.innovation_tests import (
    HEADER,
    PERIOD,
    VECTORS,
    InnovationTests,
    bias_of,
    copy_table,
    fits,
    rescale_noise,
)
from ddf_fusion.fusion.integrity.isolation import FaultIsolator
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.copying import shallow_copy
from ddf_fusion.fusion.types.integrity import IntegrityReport, Suspicion, fault_covariance
from ddf_fusion.fusion.types.sources import MeasurementSource, Source
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, whiten
from ddf_fusion.models.planar import is_planar_pose

#: A contradiction of fewer metres than this misleads nobody, and real sensors have many.
_MIN_ERROR = 0.15
#: The same for a bias in readings of statics alone, whose estimate is a long average.
_MIN_STATIC_ERROR = 0.5
#: The shortest and the longest time, in seconds, until a contradiction is believed.
_MIN_WAIT, _MAX_WAIT = 1.0, 4.0
#: The same for a variable that should not move, and for readings that disagree with each other.
_STATIC_WAIT, _ERRATIC_WAIT = 11.0, 15.0
#: The source may be wrong after all, so the variable stays suspect for this many seconds from the
#: alarm, and for more with each metre of the contradiction, up to a limit.
_HOLD, _HOLD_PER_METRE, _MAX_HOLD = 6.0, 2.0, 10.0
#: A witness has every window's statistic below this fraction of its threshold.
_AGREES = 0.5
#: A pose is initialised afresh once it has been corrected by this many metres in a row.
_MAX_CORRECTION = 2.0
#: No more samples than this wait to be summed.
_MAX_BACKLOG = 300

#: One sample of `InnovationTests`, or an array of several.
_Samples = list[float] | Array
_Row = list[float]
#: Up to this many readings are quicker to screen one by one than as a stack.
_FEW = 5


class _Correction(NamedTuple):
    """The contradictions that a variable has been made to follow, with no pause between them."""

    until: float
    suspicion: Suspicion
    #: Their metres since it was last initialised.
    distance: float


@dataclass(slots=True)
class _State:
    """What is known after a step. Sources are named by their rows in the `table`."""

    table: Array
    #: The innovations that have yet to be added to it.
    backlog: list[_Samples]
    #: By row, the factors for R that are not 1.
    noisy: dict[int, float]
    #: See `InnovationTests.headroom`. It is None while some source is noisy.
    headroom: Array | None
    conflicts: dict[int, Conflict] = field(default_factory=dict)
    corrections: dict[Variable, _Correction] = field(default_factory=dict)
    #: By row, the time until which a source counts as faulty, and its bias.
    faults: dict[int, tuple[float, Array]] = field(default_factory=dict)
    # The rest is about this step alone.
    suspects: dict[Variable, Suspicion] = field(default_factory=dict)
    outvoted: set[int] = field(default_factory=set)
    excluded: set[int] = field(default_factory=set)
    jumps: dict[str, Array] = field(default_factory=dict)
    shifts: list[tuple[list[Variable], float]] = field(default_factory=list)
    lost: set[str] = field(default_factory=set)


class IntegrityMonitor:
    """The monitor of one filter at one step.

        monitor = monitor.next(step)  # Predict with `monitor.jumps`.
        factor = monitor.screen(...)  # Scale R by it, or leave the reading out.
        monitor.report()

    `screen` depends only on earlier steps, and `next` leaves its monitor as it is. So the outcome
    does not depend on the order of a step's readings, and a step can be recomputed.
    """

    def __init__(self, context: RunContext, sources: Iterable[Source], motion: Propagator) -> None:
        measuring = [source for source in sources if isinstance(source, MeasurementSource)]
        localised = {source.key.target for source in measuring if source.is_localizer}
        self._sources = sorted((s for s in measuring if not s.is_localizer), key=lambda s: s.key)
        #: Each monitored source's row.
        self.rows: Mapping[Source, int] = {source: n for n, source in enumerate(self._sources)}
        self._by_sensor: dict[tuple[str, str], list[int]] = {}
        for source, row in self.rows.items():
            self._by_sensor.setdefault(source.sensor, []).append(row)
        self._dt, self._odometry = context.config.timeline.dt, context.config.odometry
        self._controls = motion.odometry
        self._isolator = FaultIsolator(self._sources, self._odometry, localised)
        related = zip(self._sources, self._isolator.related, strict=True)
        keys = [(source.sensor, rows[0]) for source, rows in related]
        siblings = list(map(Counter(keys).__getitem__, keys))
        self._tests = InnovationTests([source.size for source in self._sources], siblings)
        self._gates: list[float] = self._tests.gates.tolist()
        self._period = max(1, round(PERIOD / self._dt))
        self._step, self._time = context.origin, context.origin * self._dt
        self._is_due = self._has_outlier = False
        self._before, self._pending = (
            _State(self._tests.initial, [], {}, self._tests.headroom(self._tests.initial)),
            list[_Samples](),
        )
        self._after: _State | None = None

    @property
    def jumps(self) -> Mapping[str, Array]:
        """By variable, the process noise to add to the prediction to this step."""
        return self._before.jumps

    @property
    def shifts(self) -> Sequence[tuple[Sequence[Variable], float]]:
        """More such noise: poses that move together, and the variance of that on each axis."""
        return self._before.shifts

    @property
    def lost(self) -> set[str]:
        """The poses that have to be initialised afresh from this step on."""
        return self._before.lost

    def next(self, step: int) -> "IntegrityMonitor":
        """Return the monitor of a later step."""
        monitor = shallow_copy(self)
        monitor._before, monitor._after = self._conclude(), None
        monitor._is_due = step // self._period > self._step // self._period
        monitor._step, monitor._time, monitor._pending = step, step * self._dt, []
        monitor._has_outlier = False
        return monitor

    def screen(
        self, source: MeasurementSource, linear: LinearMeasurement, prior: Moments, lateness: int
    ) -> float:
        """Test one measurement. Return the factor for its R, or 0 to leave it out."""
        residual, predicted = linear.innovation(prior)
        parts = residual.tolist(), predicted.tolist(), linear.covariance.tolist()
        return self._screen(
            self.rows[source], *parts, source.sensitivity(linear.jacobian), lateness
        )

    def _screen(
        self,
        row: int,
        residual: _Row,
        predicted: list[_Row],
        noise: list[_Row],
        sensitivity: _Row,
        lateness: int,
    ) -> float:
        factor = self._before.noisy.get(row, 1.0)
        if len(residual) == 2:  # This is the usual size, and is quicker written out.
            ((a, _), (b, c)), ((d, _), (e, f)) = predicted, noise
            covariance, variances = (
                [[a + factor * d, 0.0], [b + factor * e, c + factor * f]],
                ([a, c], [d, f]),
            )
        else:
            pairs = (zip(*rows, strict=True) for rows in zip(predicted, noise, strict=True))
            covariance = [[p + factor * r for p, r in pair] for pair in pairs]
            variances = _diagonal(predicted), _diagonal(noise)
        whitened = whiten(covariance, residual)
        square, pad = math.hypot(*whitened) ** 2, [0.0] * (self._tests.size - len(residual))
        sample = [row, self._time, lateness, square, *residual, *pad, *whitened, *pad]
        sample += (*variances[0], *pad, *variances[1], *pad, *sensitivity, *pad)
        self._pending.append(sample)
        self._after = None
        if not square <= self._gates[row]:
            self._has_outlier = True
            return 0.0
        return 0.0 if row in self._before.excluded else factor

    def screen_stack(self, rows: Array, parts: Sequence[Array], lateness: int) -> Array | None:
        """The same for a stack, or None if every factor is 1.

        `parts` are y, H P H', R and the sensitivity. The last two may be one for all.
        """
        (residual, predicted, noise, sensitivity), before = parts, self._before
        if len(rows) <= _FEW:
            each = (
                a.tolist() if a.ndim == n else [a.tolist()] * len(rows)
                for a, n in zip(parts, (2, 3, 3, 2), strict=True)
            )
            found = list(map(self._screen, rows.tolist(), *each, repeat(lateness)))
            return None if found.count(1.0) == len(found) else np.array(found)
        factors = before.table["noise_factor"][rows] if before.noisy else None
        covariance = predicted + (noise if factors is None else factors[:, None, None] * noise)
        samples, size = (
            np.zeros((len(rows), HEADER + VECTORS * self._tests.size)),
            residual.shape[1],
        )
        vectors = samples[:, HEADER:].reshape(len(rows), VECTORS, -1)[..., :size].swapaxes(0, 1)
        vectors[0], vectors[1].T[:] = residual, whiten(covariance.transpose(1, 2, 0), residual.T)
        vectors[2], vectors[3] = predicted.diagonal(0, 1, 2), noise.diagonal(0, -2, -1)
        vectors[4], squares = sensitivity, np.einsum("ri,ri->r", vectors[1], vectors[1])
        samples[:, 0], samples[:, 1:3], samples[:, 3] = rows, (self._time, lateness), squares
        self._pending.append(samples)
        self._after, passed = None, squares <= self._tests.gates[rows]
        if passed.all() and not before.excluded:
            return factors
        self._has_outlier |= not passed.all()
        used: Array = (passed & ~np.isin(rows, list(before.excluded))) * (
            1.0 if factors is None else factors
        )
        return used

    @property
    def has_suspects(self) -> bool:
        """Whether the `report` would name any."""
        return bool(self._conclude().suspects)

    def report(self) -> IntegrityReport:
        """Return the findings, with all the innovations so far."""
        state = self._conclude()
        suspects = {variable.name: suspicion for variable, suspicion in state.suspects.items()}
        biases = {row: bias for row, (_, bias) in state.faults.items()}
        rest = state.table, self._by_sensor, biases, state.outvoted, partial(self._summed, state)
        return IntegrityReport(suspects, self._sources, *rest)

    def _conclude(self) -> _State:
        """Return the state after the innovations so far."""
        if self._after is not None:
            return self._after
        before, now = self._before, self._time
        state = self._after = _State(
            before.table, before.backlog + self._pending, before.noisy, before.headroom
        )
        if before.corrections or before.faults:
            state.corrections = {v: c for v, c in before.corrections.items() if now < c.until}
            state.faults = {row: fault for row, fault in before.faults.items() if now < fault[0]}
            state.suspects = {v: each.suspicion for v, each in state.corrections.items()}
        if self._has_outlier or before.conflicts or (self._is_due and not self._can_wait(state)):
            state.conflicts = before.conflicts.copy()
            self._run_tests(state)
        if state.conflicts:
            self._resolve_conflicts(state)
            state.excluded = {row for row, c in state.conflicts.items() if c.is_lasting}
        return state

    def _can_wait(self, state: _State) -> bool:
        """Whether the tests that are due would all pass, so that their sums can be put off."""
        if state.headroom is None:
            return False
        samples = _join(state.backlog) if state.backlog else np.zeros((0, HEADER))
        state.backlog = [samples] if state.backlog else []
        return len(samples) < _MAX_BACKLOG and fits(samples, state.headroom)

    def _summed(self, state: _State) -> Array:
        """Return a state's table with all its samples."""
        table = copy_table(state.table)
        if state.backlog:
            self._tests.add(table, _join(state.backlog))
        return table

    def _run_tests(self, state: _State) -> None:
        """Windows and noise levels are judged only when due, whenever else they are summed."""
        table = state.table = self._summed(state)
        state.backlog = []
        state.headroom = None if state.noisy else self._tests.headroom(table)
        is_quiet = state.headroom is not None and state.headroom.min(initial=1.0) > 0
        if is_quiet and not (self._has_outlier or state.conflicts):
            return
        is_heard = table["heard"] == self._time
        is_alarm = is_heard & (table["is_outlier"] > 0)
        if self._is_due:
            is_recent = table["heard"] > self._time - (self._period - 0.5) * self._dt
            is_alarm |= is_recent & (table["severity"].max(axis=1, initial=0) > 1)
            for row in rescale_noise(table):
                self._distrust(state, row)
            noisy = np.flatnonzero(table["noise_factor"] > 1).tolist()
            state.noisy = {row: float(table["noise_factor"][row]) for row in noisy}
            state.headroom = None if noisy else state.headroom
        for row in state.conflicts:
            is_alarm[row] = is_heard[row]
        for row in np.flatnonzero(is_alarm).tolist():
            self._update_conflict(state, row)

    def _update_conflict(self, state: _State, row: int) -> None:
        """Begin, continue or end the conflict of a source that has just been heard."""
        entry, conflict = state.table[row], state.conflicts.pop(row, None)
        if conflict is not None:
            if (following := conflict.after(entry, self._tests.gates[row])) is not None:
                state.conflicts[row] = following
            elif conflict.is_lasting:
                entry["windows"] = entry["severity"] = 0.0
            return
        source, before = self._sources[row], self._before
        is_outlier = entry["is_outlier"] and entry["heard"] == self._time
        others = (n for n in self._isolator.related[row] if n not in before.conflicts)
        alike = [n for n in others if source.estimated[0] in self._sources[n].estimated]
        heard = state.table["heard"][alike]
        confirmed = np.where(heard < self._time, heard, heard - state.table["gap"][alike]).max(
            initial=-math.inf
        )
        was_agreeing = entry["severity"].max() < _AGREES and entry["gap"] < _HOLD
        is_abrupt = was_agreeing and state.corrections.keys().isdisjoint(source.estimated)
        bias, readings = (entry["latest"], 1) if is_outlier else (bias_of(entry), MIN_READINGS)
        conflict = Conflict(self._time, confirmed, bias, is_abrupt, readings, readings)
        moves = any(variable.motion.moves for variable in source.estimated)
        if is_outlier or conflict.error(entry) > (_MIN_ERROR if moves else _MIN_STATIC_ERROR):
            state.conflicts[row] = conflict

    def _distrust(self, state: _State, row: int) -> None:
        """A source turns out noisier than was thought, so its last readings weighed too much."""
        source, entry = self._sources[row], state.table[row]
        error = float(entry["resolution"].max()) / 2
        for variable in (v for v in source.estimated if v.motion.moves and error > _MIN_ERROR):
            self._suspect(state, variable, Suspicion(error, frozenset([source.sensor]), False))
            self._correct(state, variable, error, self._time, 0.0)

    def _resolve_conflicts(self, state: _State) -> None:
        """Judge each conflict, mark the suspects, and believe what has lasted long enough."""
        now, table = self._time, state.table
        silence = now - table["heard"]
        is_awake = silence <= np.clip(2 * table["gap"], _MIN_WAIT, _HOLD)
        is_agreeing = (table["severity"].max(axis=1) < _AGREES) & (silence < _HOLD)
        is_agreeing[list(state.conflicts)] = False
        believed: dict[Variable, list[int]] = {}
        for row, conflict in ((n, c) for n, c in state.conflicts.items() if is_awake[n]):
            source, entry, related = self._sources[row], table[row], self._isolator.related[row]
            contradicting = [n for n in related if n in state.conflicts and is_awake[n]]
            if conflict.readings == len(contradicting) == 1 and entry["gap"] < _MIN_WAIT / 2:
                continue  # The next reading will soon tell.
            # A witness has spoken since, and is precise enough to have seen such an error.
            error = conflict.error(entry)
            agreeing = [
                n
                for n in related
                if is_agreeing[n]
                and table["heard"][n] >= conflict.since
                and table["resolution"][n, : self._sources[n].size].min() <= error
            ]
            verdict = self._isolator.judge(row, agreeing, contradicting)
            unconfirmed = suspects = verdict.unconfirmed
            if conflict.is_lasting:
                state.faults[row] = now + _HOLD, conflict.bias
                if verdict.is_outvoted:
                    state.outvoted.add(row)
                    is_clear = verdict.is_complete and (verdict.is_majority or conflict.is_abrupt)
                    if not (is_clear and now - conflict.since > _HOLD):
                        suspects = source.estimated
                sensors = len({self._sources[n].sensor for n in contradicting})
                if not silence[row] and self._is_credible(
                    row, conflict, error, unconfirmed, sensors
                ):
                    for variable in unconfirmed:
                        believed.setdefault(variable, []).append(row)
            elif verdict.is_outvoted:
                continue
            is_unconfirmed = conflict.is_lasting and not verdict.is_outvoted
            for variable in suspects if error > _MIN_ERROR else ():
                self._suspect(
                    state, variable, Suspicion(error, frozenset([source.sensor]), is_unconfirmed)
                )
        if believed:
            self._believe(state, believed)

    def _is_credible(
        self,
        row: int,
        conflict: Conflict,
        error: float,
        variables: Sequence[Variable],
        sensors: int,
    ) -> bool:
        """Whether to accept that variables have moved as far as a number of `sensors` say."""
        age, speed = self._time - conflict.since, max(map(self._top_speed, variables), default=0.0)
        if conflict.steady < MIN_READINGS:
            return age >= _ERRATIC_WAIT
        if not self._before.corrections.keys().isdisjoint(variables):
            return age >= _MIN_WAIT  # The estimate has just been wrong.
        if not speed:  # A constant cannot move, but its first few readings may have been wrong.
            is_majority = 2 * conflict.readings > self._before.table["readings"][row]
            # A bias has already absorbed a part of a slow fault.
            has_drifted = bool(self._sources[row].biases) and not conflict.is_abrupt
            return age >= (_MIN_WAIT if is_majority or has_drifted else _STATIC_WAIT)
        if conflict.is_abrupt and sensors == 1 and self._is_formation(row, variables):
            return age >= _STATIC_WAIT  # Several robots are not carried alike in one instant.
        # Two sensors outvote the motion model.
        wait = _MIN_WAIT if sensors > 1 else min(max(error / speed, _MIN_WAIT), _MAX_WAIT)
        # A target may have swerved while nobody saw it, which a pose's odometry would have shown.
        is_driven = conflict.confirmed > -math.inf and variables[0].name in self._odometry
        return (age if is_driven else self._time - conflict.confirmed) >= wait

    def _is_formation(self, row: int, variables: Iterable[Variable]) -> bool:
        """Whether a fix in the common frame contradicts several poses that confirm each other."""
        poses = sum(variable.name in self._odometry for variable in variables)
        return poses > 1 and not self._sources[row].is_relative

    def _believe(self, state: _State, believed: Mapping[Variable, Sequence[int]]) -> None:
        """Let variables follow the sources that contradict them, and start their tests afresh."""
        for variable, rows in believed.items():
            error = max(state.conflicts[row].error(state.table[row]) for row in rows)
            since = min(state.conflicts[row].since for row in rows)
            correction = self._correct(state, variable, error, since, error)
            if correction is None:
                continue
            sources = [self._sources[row] for row in rows]
            is_alone = all(set(rows).isdisjoint(believed[v]) for v in believed if v is not variable)
            if (
                correction.distance > _MAX_CORRECTION
                and is_alone
                and self._can_initialise(variable, sources)
            ):
                state.lost.add(variable.name)
                state.jumps[variable.name] = np.diag([*2 * [(10 * error) ** 2], math.pi**2])
                state.corrections[variable] = correction._replace(distance=0.0)
            if variable in self._before.corrections or not state.conflicts[rows[0]].is_abrupt:
                # The sensors' biases have absorbed a part of a slow or repeated fault.
                for bias in {v for s in sources for v in s.estimated if v.name in s.biases} - {
                    variable
                }:
                    self._suspect(state, bias, correction.suspicion._replace(error=error))
                    self._correct(state, bias, error, since, 0.0)
        self._shift_together(state, believed)
        followed = {row for rows in believed.values() for row in rows}
        for row, source in enumerate(self._sources):
            if (row in followed or row not in state.outvoted) and not believed.keys().isdisjoint(
                source.estimated
            ):
                state.conflicts.pop(row, None)
                state.table["windows"][row] = state.table["severity"][row] = 0.0

    def _shift_together(self, state: _State, believed: Mapping[Variable, Sequence[int]]) -> None:
        """Poses that confirm each other, and that one fix contradicts, keep their formation."""
        teams: dict[tuple[int, ...], list[Variable]] = {}
        for variable, rows in believed.items():
            if variable.name in self._odometry and not any(
                self._sources[n].is_relative for n in rows
            ):
                teams.setdefault(tuple(rows), []).append(variable)
        for poses in (poses for poses in teams.values() if len(poses) > 1):
            variance = state.jumps[poses[0].name][0, 0]
            state.shifts.append((poses, variance))
            for pose in poses:
                state.jumps[pose.name] = fault_covariance(pose.motion, min(variance**0.5, 0.5))

    def _suspect(self, state: _State, variable: Variable, found: Suspicion) -> None:
        """Mark a variable. Every correction that it has just followed may have been wrong too."""
        if (earlier := self._before.corrections.get(variable)) and self._time < earlier.until:
            found = found._replace(error=found.error + earlier.suspicion.error)
        state.suspects[variable] = found.joined(state.suspects.get(variable))

    def _correct(
        self, state: _State, variable: Variable, error: float, since: float, distance: float
    ) -> _Correction | None:
        """Widen a variable's next prediction by an error. If it is suspect, it stays so a while."""
        state.jumps[variable.name] = fault_covariance(variable.motion, error)
        if variable not in state.suspects:
            return None
        until = since + min(_HOLD + _HOLD_PER_METRE * error, _MAX_HOLD)
        if (earlier := state.corrections.get(variable)) is not None:
            until, distance = max(until, earlier.until), distance + earlier.distance
        until = max(until, self._time + _HOLD / 2)
        state.corrections[variable] = _Correction(until, state.suspects[variable], distance)
        return state.corrections[variable]

    def _can_initialise(self, variable: Variable, sources: Sequence[MeasurementSource]) -> bool:
        """Whether it is a pose whose heading the sources can find. Fixes need it to drive."""
        if not (is_planar_pose(variable.motion) and variable.motion.moves):
            return False
        control = self._controls.get(variable.name)
        is_driving = control is None or control.average(self._time - self._dt, self._time)[0] != 0
        return is_driving or any(
            s.observer is variable and s.model.quantity != "range" for s in sources
        )

    def _top_speed(self, variable: Variable) -> float:
        """Return how fast a variable can move: by its odometry's limit, or else by its prior."""
        if variable.name in self._odometry:
            return self._odometry[variable.name].top_speeds[0]
        if rows := list(variable.motion.velocity):
            std = math.sqrt(np.array(variable.covariance).diagonal()[rows].max())
            return math.hypot(*variable.mean[rows]) + 2 * std
        return float(variable.motion.moves)


def _diagonal(matrix: list[_Row]) -> _Row:
    return [row[index] for index, row in enumerate(matrix)]


def _join(backlog: Sequence[_Samples]) -> Array:
    """Return the samples as one array, in the same order."""
    runs = groupby(backlog, lambda samples: isinstance(samples, list))
    parts = [
        np.array(list(run)) if is_single else np.concatenate(list(run)) for is_single, run in runs
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)

"""Follows each contradiction between a source and the estimate, from its alarm to its end.

A source that fails a test is in *conflict*, and its readings are left out until it agrees again.
If the other sources outvote it, that is all. Otherwise the estimate itself may be wrong. It is
suspect, and once there has been time for its variable to move that far, the source is believed:
process noise lets the filter follow it, or a pose is initialised afresh.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.integrity.innovation_tests import Innovations, InnovationTests, bias_of
from ddf_fusion.fusion.integrity.isolation import FaultIsolator, Verdict
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.integrity import IntegrityReport, Suspicion, fault_covariance
from ddf_fusion.fusion.types.sources import MeasurementSource, Source
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array, solve_each
from ddf_fusion.models.planar import is_planar_pose

#: A contradiction of fewer metres than this misleads nobody, and real sensors have many.
_MIN_ERROR = 0.15
#: The same for a bias in readings of statics alone, whose estimate is a long average.
_MIN_STATIC_ERROR = 0.5
#: The shortest and the longest time, in seconds, for which a contradiction lasts until believed.
_MIN_WAIT, _MAX_WAIT = 1.0, 5.0
#: Readings that do not even agree with each other are believed only after this many seconds.
_MAX_ERRATIC = 15.0
#: Seconds for which a variable stays suspect after that, since the source may have been wrong.
_HOLD = 6.0
#: With fewer readings, a conflict is only an outlier.
_MIN_READINGS = 3
#: A conflict ends when "no bias" leads "the same bias" by this log likelihood (Page's CUSUM).
_RELEASE = 6.0
#: A witness has every window's statistic below this fraction of its threshold.
_AGREES = 0.5
#: A pose is initialised afresh once it has been corrected by this many metres in a row.
_MAX_CORRECTION = 2.0
#: If a variable is corrected this often in a row, the sensors' biases are released too.
_MAX_ATTEMPTS = 3


@dataclass(frozen=True)
class _Conflict:
    """One source's run of readings that contradict the estimate."""

    since: float
    #: When its variable was last measured before that. It has had the time since to move.
    confirmed: float
    #: The whitened innovation that they have now.
    bias: Array
    #: Whether the source went straight from agreeing to failing the gate. Its motion model is then
    #: a witness against it, which it is not against a slow drift.
    is_abrupt: bool
    readings: int = 1
    #: How many of the latest readings were like the one before.
    steady: int = 0
    #: The log likelihood ratio of "it agrees again".
    recovery: float = 0.0

    def after(self, entry: np.void, gate: float) -> "_Conflict | None":
        """Return the conflict after the source's next reading, or None if that ends it."""
        latest, bias = entry["latest"], self.bias
        is_like = np.square(latest - bias).sum() < gate + np.square(bias).sum() / 4
        steady, readings = (self.steady + 1) * is_like, self.readings + 1
        if entry["is_outlier"]:
            return replace(self, bias=latest, readings=readings, steady=steady, recovery=0.0)
        recovery = max(0.0, self.recovery + bias.dot(bias / 2 - latest))
        bias = bias + (latest - bias) * max(0.1, 1 / (readings + 2))
        if recovery > _RELEASE or bias.dot(bias) < 0.25:
            return None
        return replace(self, bias=bias, readings=readings, steady=steady, recovery=recovery)


class _Correction(NamedTuple):
    """The contradictions that a variable has been made to follow, with no pause between them."""

    until: float
    suspicion: Suspicion
    attempts: int
    #: The metres that count towards initialising it afresh.
    unexplained: float


@dataclass
class _State:
    """What is known after a step. Sources are named by their rows in the `table`."""

    table: Array
    conflicts: dict[int, _Conflict] = field(default_factory=dict)
    corrections: dict[Variable, _Correction] = field(default_factory=dict)
    #: By row, the time until which a source counts as faulty, and its bias.
    faults: dict[int, tuple[float, Array]] = field(default_factory=dict)
    # The rest is about this step alone.
    suspects: dict[Variable, Suspicion] = field(default_factory=dict)
    outvoted: set[int] = field(default_factory=set)
    jumps: dict[str, Array] = field(default_factory=dict)
    lost: set[str] = field(default_factory=set)


class IntegrityMonitor:
    """The monitor of one filter at one step.

        monitor = monitor.next(step)          # Predict with `monitor.jumps`.
        factor = monitor.screen(innovations)  # Scale R by it, or leave the reading out.
        monitor.report()

    `screen` depends only on earlier steps, and `next` leaves its monitor as it is. So the outcome
    does not depend on the order of a step's readings, and a step can be recomputed.
    """

    def __init__(self, context: RunContext, sources: Iterable[Source]) -> None:
        measuring = (s for s in sources if isinstance(s, MeasurementSource) and not s.is_localizer)
        self._sources = sorted(measuring, key=lambda source: source.key)
        #: Each monitored source's row.
        self.rows: Mapping[Source, int] = {source: n for n, source in enumerate(self._sources)}
        self._by_sensor: dict[tuple[str, str], list[int]] = {}
        for source, row in self.rows.items():
            self._by_sensor.setdefault(source.sensor, []).append(row)
        self._dt, self._odometry = context.config.timeline.dt, context.config.odometry
        self._isolator = FaultIsolator(self._sources, self._odometry)
        related = zip(self._sources, self._isolator.related, strict=True)
        keys = [(source.sensor, rows[0]) for source, rows in related]
        siblings = list(map(Counter(keys).__getitem__, keys))
        self._tests = InnovationTests([source.size for source in self._sources], siblings)
        self._time, self._before = context.origin * self._dt, _State(self._tests.initial)
        self._pending: dict[tuple[int, ...], list[Innovations]] = {}

    @property
    def jumps(self) -> Mapping[str, Array]:
        """By variable, the process noise to add to the prediction to this step."""
        return self._before.jumps

    @property
    def lost(self) -> set[str]:
        """The poses that have to be initialised afresh from this step on."""
        return self._before.lost

    def next(self, step: int) -> "IntegrityMonitor":
        """Return the monitor of a later step."""
        before, monitor = self._after, copy(self)
        del monitor._after
        monitor._time, monitor._before, monitor._pending = step * self._dt, before, {}
        return monitor

    def screen(self, innovations: Innovations) -> Array:
        """Take one innovation or a stack. Return the factor for each R, or 0 to leave it out."""
        row, residual, predicted, noise = innovations[:4]
        self._pending.setdefault(residual.shape[-1:] * residual.ndim, []).append(innovations)
        self.__dict__.pop("_after", None)
        factor = self._before.table["noise_factor"][row]
        weighted = solve_each(predicted + noise * factor[..., None, None], residual[..., None])
        is_used = (residual * weighted[..., 0]).sum(axis=-1) <= self._tests.gates[row]
        if lasting := [n for n, c in self._before.conflicts.items() if not _is_outlier(c)]:
            is_used = is_used & ~np.isin(row, lasting)
        factors: Array = factor * is_used
        return factors

    def report(self) -> IntegrityReport:
        """Return the findings, with all the innovations so far."""
        state = self._after
        suspects = {variable.name: suspicion for variable, suspicion in state.suspects.items()}
        biases = {row: bias for row, (_, bias) in state.faults.items()}
        return IntegrityReport(
            suspects, self._sources, state.table, self._by_sensor, biases, state.outvoted
        )

    @cached_property
    def _after(self) -> _State:
        before, now = self._before, self._time
        state = _State(before.table, before.conflicts.copy())
        if self._pending:
            batches = [_stack(entries) for entries in self._pending.values()]
            state.table, rows = self._tests.update(before.table, now, batches)
            heard = state.table[rows]
            fails = heard["is_outlier"] | (heard["severity"].max(axis=1) > 1)
            if state.conflicts:
                fails |= np.isin(rows, list(state.conflicts))
            for row in rows[fails].tolist():
                self._update_conflict(state, row)
        state.corrections = {v: c for v, c in before.corrections.items() if now < c.until}
        state.faults = {row: fault for row, fault in before.faults.items() if now < fault[0]}
        state.suspects = {v: correction.suspicion for v, correction in state.corrections.items()}
        if state.conflicts:
            self._resolve_conflicts(state)
        return state

    def _update_conflict(self, state: _State, row: int) -> None:
        entry, conflict = state.table[row], state.conflicts.pop(row, None)
        if conflict is not None:
            if (following := conflict.after(entry, self._tests.gates[row])) is not None:
                state.conflicts[row] = following
            elif not _is_outlier(conflict):
                entry["windows"] = entry["severity"] = 0.0
            return
        source, before, is_outlier = self._sources[row], self._before, entry["is_outlier"]
        bias = entry["latest"] if is_outlier else bias_of(entry)
        moves = any(variable.motion.moves for variable in source.estimated)
        if not is_outlier and _metres(bias, entry) <= (_MIN_ERROR if moves else _MIN_STATIC_ERROR):
            return
        others = (n for n in self._isolator.related[row] if n not in before.conflicts)
        alike = [n for n in others if source.estimated[0] in self._sources[n].estimated]
        confirmed = before.table["heard"][alike].max(initial=-math.inf)
        was_agreeing = entry["severity"].max() < _AGREES and entry["gap"] < _HOLD
        is_abrupt = was_agreeing and before.corrections.keys().isdisjoint(source.estimated)
        readings = 1 if is_outlier else _MIN_READINGS  # A window fails only on several.
        state.conflicts[row] = _Conflict(
            self._time, confirmed, bias, is_abrupt, readings, readings - 1
        )

    def _resolve_conflicts(self, state: _State) -> None:
        """Judge each conflict, mark the suspects, and believe what has lasted long enough."""
        now, table = self._time, state.table
        # A conflict sleeps while its source is silent.
        awake = now - table["heard"] <= np.clip(2 * table["gap"], _MIN_WAIT, _HOLD)
        active = {row: conflict for row, conflict in state.conflicts.items() if awake[row]}
        is_agreeing = (table["severity"].max(axis=1) < _AGREES) & (now - table["heard"] < _HOLD)
        believed: dict[Variable, list[int]] = {}
        for row, conflict in active.items():
            source, entry, related = self._sources[row], table[row], self._isolator.related[row]
            error, age = _metres(conflict.bias, entry), now - conflict.since
            contradicting = [other for other in related if other in active]
            if conflict.readings == len(contradicting) == 1 and entry["gap"] < _MIN_WAIT / 2:
                continue  # The next reading will soon tell.
            # A witness has spoken since, and is precise enough to have seen such an error.
            agreeing = [
                other
                for other in related
                if is_agreeing[other]
                and other not in state.conflicts
                and table["heard"][other] >= conflict.since
                and table["resolution"][other, : self._sources[other].size].min() <= error
            ]
            verdict = self._isolator.judge(row, agreeing, contradicting)
            is_lasting = conflict.readings >= _MIN_READINGS
            if is_lasting:
                state.faults[row] = now + _HOLD, conflict.bias
            suspects = verdict.unconfirmed
            if not suspects and is_lasting:
                state.outvoted.add(row)
                is_settled = age > _HOLD and _is_conclusive(verdict, conflict, source)
                suspects = () if is_settled else source.estimated
            for variable in suspects if error > _MIN_ERROR else ():
                earlier = state.corrections.get(variable)
                total = error + (earlier.suspicion.error if earlier else 0.0)
                found = Suspicion(
                    total, frozenset([source.sensor]), bool(verdict.unconfirmed) and is_lasting
                )
                state.suspects[variable] = found.joined(state.suspects.get(variable))
            if is_lasting and entry["heard"] == now:
                sensors = {self._sources[other].sensor for other in contradicting}
                if self._is_credible(conflict, error, verdict.unconfirmed, len(sensors)):
                    for variable in verdict.unconfirmed:
                        believed.setdefault(variable, []).append(row)
        if believed:
            self._believe(state, believed)

    def _is_credible(
        self, conflict: _Conflict, error: float, variables: Sequence[Variable], sensors: int
    ) -> bool:
        """Whether to accept that variables have moved as far as some `sensors` say."""
        if conflict.steady < _MIN_READINGS - 1:
            return self._time - conflict.since >= _MAX_ERRATIC
        speed = max(map(self._top_speed, variables), default=0.0)
        # Two sensors outvote the motion model.
        wait = 0.0 if sensors > 1 else error / speed if speed else math.inf
        return self._time - conflict.confirmed >= min(max(wait, _MIN_WAIT), _MAX_WAIT)

    def _believe(self, state: _State, believed: Mapping[Variable, Sequence[int]]) -> None:
        """Let variables follow the sources that contradict them, and start their tests afresh."""
        released = set(believed)
        for variable, rows in believed.items():
            error = max(_metres(state.conflicts[row].bias, state.table[row]) for row in rows)
            earlier = state.corrections.get(variable)
            count, unexplained = (earlier.attempts, earlier.unexplained) if earlier else (0, 0.0)
            # One jump of a position fix says nothing against the heading.
            if earlier or any(self._sources[row].observer for row in rows):
                unexplained += error
            state.jumps[variable.name] = fault_covariance(variable.motion, error)
            is_alone = not any(set(rows) & set(believed[v]) for v in believed if v is not variable)
            is_pose = is_planar_pose(variable.motion) and variable.motion.moves
            if is_pose and is_alone and unexplained > _MAX_CORRECTION:
                state.lost.add(variable.name)
                state.jumps[variable.name] = np.diag([*2 * [(10 * unexplained) ** 2], math.pi**2])
                unexplained = 0.0
            if suspicion := state.suspects.get(variable):
                until = self._time + _HOLD
                state.corrections[variable] = _Correction(until, suspicion, count + 1, unexplained)
            for source in (self._sources[row] for row in rows if count + 1 >= _MAX_ATTEMPTS):
                for bias in (v for v in source.estimated if v.name in source.biases):
                    state.jumps[bias.name] = fault_covariance(bias.motion, error)
        for row, source in enumerate(self._sources):
            if row not in state.outvoted and not released.isdisjoint(source.estimated):
                state.conflicts.pop(row, None)
                state.table["windows"][row] = state.table["severity"][row] = 0.0

    def _top_speed(self, variable: Variable) -> float:
        """Return how fast a variable can move: by its odometry's limit, or else by its prior."""
        if variable.name in self._odometry:
            return self._odometry[variable.name].top_speeds[0]
        if rows := list(variable.motion.velocity):
            std = math.sqrt(np.array(variable.covariance).diagonal()[rows].max())
            return math.hypot(*variable.mean[rows]) + 2 * std
        return float(variable.motion.moves)


def _stack(entries: Sequence[Innovations]) -> Innovations:
    """Join single innovations, or stacks, of one size."""
    if entries[0].residual.ndim == 1:
        return Innovations(*map(np.array, zip(*entries, strict=True)))
    return (
        entries[0]
        if len(entries) == 1
        else Innovations(*map(np.concatenate, zip(*entries, strict=True)))
    )


def _is_outlier(conflict: _Conflict) -> bool:
    return conflict.readings < _MIN_READINGS


def _metres(bias: Array, entry: np.void) -> float:
    return math.hypot(*(bias * entry["resolution"]))


def _is_conclusive(verdict: Verdict, conflict: _Conflict, source: MeasurementSource) -> bool:
    """Whether a source is outvoted beyond doubt, so that the estimate is no longer suspect."""
    sees_heading = source.observer in source.estimated and source.model.quantity != "range"
    has_third_opinion = verdict.is_majority or conflict.is_abrupt
    return has_third_opinion and (verdict.shares_observer or not sees_heading)

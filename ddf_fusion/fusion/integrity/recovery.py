"""Decides whether a source or the estimate is wrong, and recovers from a wrong estimate.

A source that fails a test is in *conflict*, and its readings are left out until it agrees again.
If the other sources outvote it, that is all. Otherwise the estimate itself may be wrong. It is
suspect, and once there has been time for its variable to move that far, the source is believed:
process noise lets the filter follow it, or a pose is initialised afresh.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ddf_fusion.fusion.integrity.conflicts import MIN_READINGS, Conflict
from ddf_fusion.fusion.integrity.innovation_tests import (
    bias_of,
)
from ddf_fusion.fusion.integrity.isolation import FaultIsolator
from ddf_fusion.fusion.integrity.state import Correction, MonitorState
from ddf_fusion.fusion.linearisation.odometry import OdometryBuffer
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.integrity import Suspicion, fault_covariance
from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.speeds import speeds_of
from ddf_fusion.fusion.types.variables import Variable, unobserved_motion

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


class Recovery:
    """Completes the monitor's state at some `time`, given the state of the step `before`."""

    def __init__(
        self,
        config: AgentConfig,
        controls: Mapping[str, OdometryBuffer],
        sources: Sequence[MeasurementSource],
        isolator: FaultIsolator,
        before: MonitorState,
        time: float,
    ) -> None:
        self._dt, self._odometry, self._controls = config.timeline.dt, config.odometry, controls
        self._sources, self._isolator = sources, isolator
        self._before, self._time = before, time

    def update_conflict(self, state: MonitorState, row: int, gate: float) -> None:
        """Begin, continue or end the conflict of a source that has just been heard."""
        entry, conflict = state.table[row], state.conflicts.pop(row, None)
        if conflict is not None:
            if (following := conflict.after(entry, gate)) is not None:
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

    def distrust(self, state: MonitorState, row: int) -> None:
        """A source turns out noisier than was thought, so its last readings weighed too much."""
        source, entry = self._sources[row], state.table[row]
        error = float(entry["resolution"].max()) / 2
        for variable in (v for v in source.estimated if v.motion.moves and error > _MIN_ERROR):
            self._suspect(state, variable, Suspicion(error, frozenset([source.sensor]), False))
            self._correct(state, variable, error, self._time, 0.0)

    def resolve_conflicts(self, state: MonitorState) -> None:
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

    def _believe(self, state: MonitorState, believed: Mapping[Variable, Sequence[int]]) -> None:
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
                state.jumps[variable.name] = unobserved_motion(
                    variable.motion, (10 * error) ** 2, math.inf
                )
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

    def _shift_together(
        self, state: MonitorState, believed: Mapping[Variable, Sequence[int]]
    ) -> None:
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

    def _suspect(self, state: MonitorState, variable: Variable, found: Suspicion) -> None:
        """Mark a variable. Every correction that it has just followed may have been wrong too."""
        if (earlier := self._before.corrections.get(variable)) and self._time < earlier.until:
            found = found._replace(error=found.error + earlier.suspicion.error)
        state.suspects[variable] = found.joined(state.suspects.get(variable))

    def _correct(
        self, state: MonitorState, variable: Variable, error: float, since: float, distance: float
    ) -> Correction | None:
        """Widen a variable's next prediction by an error. If it is suspect, it stays so a while."""
        state.jumps[variable.name] = fault_covariance(variable.motion, error)
        if variable not in state.suspects:
            return None
        until = since + min(_HOLD + _HOLD_PER_METRE * error, _MAX_HOLD)
        if (earlier := state.corrections.get(variable)) is not None:
            until, distance = max(until, earlier.until), distance + earlier.distance
        until = max(until, self._time + _HOLD / 2)
        state.corrections[variable] = Correction(until, state.suspects[variable], distance)
        return state.corrections[variable]

    def _can_initialise(self, variable: Variable, sources: Sequence[MeasurementSource]) -> bool:
        """Whether it is a pose whose heading the sources can find. Fixes need it to drive."""
        if not (variable.motion.pose_geometry and variable.motion.moves):
            return False
        if all(source.is_height for source in sources):
            return False
        control = self._controls.get(variable.name)
        is_driving = (
            control is None or speeds_of(control.velocity(self._time - self._dt, self._time))[0]
        )
        return bool(is_driving) or any(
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

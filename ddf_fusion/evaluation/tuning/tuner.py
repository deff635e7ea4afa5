"""Linearises a recording and maximises its likelihood in turn, and judges the result."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ddf_fusion.errors import InputError, NotPositiveDefinite
from ddf_fusion.evaluation.parallel import core_count, worker_pool
from ddf_fusion.evaluation.tuning.detection import detection_findings
from ddf_fusion.evaluation.tuning.likelihood import Likelihood, Score, cost_of
from ddf_fusion.evaluation.tuning.linearisation import Linearised, NamedFilter
from ddf_fusion.evaluation.tuning.parameters import (
    CALIBRATION_KEYS,
    PROCESS_KEYS,
    SLOW_KEYS,
    TIMING_KEYS,
    UNIT,
    VARIANCE_KEYS,
    Origin,
    Parameter,
    Setting,
    Values,
    nested,
    sensor_path,
    settings_of,
)
from ddf_fusion.evaluation.tuning.results import Finding, Fit, Result, Verdict
from ddf_fusion.evaluation.tuning.search import Search
from ddf_fusion.evaluation.tuning.tracks import Counts, linearise_groups
from ddf_fusion.fusion.types.sources import PoseOdometrySource, SourceKey
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.scenario.format.yaml_reader import KeyPath
from ddf_fusion.scenario.loading import with_overrides

#: The share of a recording, at its end, that is kept for judging the result.
HELD_OUT = 0.2
#: How many times the recording is linearised.
ROUNDS = 4
_MIN_SECONDS, _MAX_STATES = 10.0, 400
# The fewest readings in all, and of a sensor whose values are to change.
_MIN_READINGS, _MIN_OWN = 50, 10
# The largest standard error of a parameter that counts as determined. For a standard deviation that
# is 25 %, for a correlation time a factor of 2, for a scale 5 %, and for a delay 0.05 s.
_MAX_ERRORS = dict.fromkeys(VARIANCE_KEYS, 0.25) | {"correlation_time": 0.7}
_MAX_CALIBRATION_ERROR = 0.5
# A calibration changes only by more than so many standard errors, and by more than 1 % or 0.01 s.
_SIGNIFICANT, _MIN_CHANGE = 3.0, 0.1
# A new slow error is kept if its size has at most this relative error, given its time constant.
_MAX_SLOW_ERROR = 0.15
# An error with this correlation time, in seconds, is white.
_INSTANT = 1e-6
# Odometry is a command if this share of its readings in motion equal the one before.
_MIN_HELD = 0.7
# A value is contradicted if it is less likely than the best by this, in log likelihood. A variance
# that is too small makes the estimate overconfident, so one standard error is enough to raise it.
_CONTRADICTED, _TOO_SMALL = 6.0, 0.5
# If the given noise leaves most readings unused, the process noise and the sensors' noise are
# tried with these parameters, which are factors of 10 and 1/10.
_RESTARTS = np.log([(1, 1), (0.1, 0.1), (10, 10), (0.1, 1), (1, 10), (10, 1), (1, 0.1)])


class Tuner:
    """`run` improves the `result`, which holds the best values so far if it is interrupted."""

    def __init__(self, recording: Recording, origin: Origin = lambda path: path) -> None:
        self._recording, self._scenario = recording, recording.scenario
        self._settings = settings_of(self._scenario, origin)
        self._search, self._origin = Search(self._settings), origin
        self._until = (1 - HELD_OUT) * (recording.steps - 1) * self._scenario.dt
        # A slow error that the scenario lacks takes part only while it is tried, or once found.
        self._absent = {s for s in self._settings if s.key in SLOW_KEYS and s.given is None}
        self._verdicts: dict[int, tuple[Verdict, str]] = {}
        self._moving, self._counts = set[KeyPath](), Counts()
        self._fit: Fit | None = None
        self._with_covariance = Counter[KeyPath]()
        self._readings = self._count_readings()

    def run(self, advance: Callable[[float], None] = lambda done: None) -> None:
        """Learn the values. `advance` is told of each further fraction of the work that is done."""
        search = self._search
        self._release(lambda p: p.setting.key in (*VARIANCE_KEYS, "correlation_time"))
        with worker_pool(core_count() - 1) as pool:
            for number in range(ROUNDS):
                if number == 1:
                    self._try_slow_errors()
                    self._release(lambda p: p.setting.key in (*SLOW_KEYS, *CALIBRATION_KEYS))
                models = self._linearise(number > 1) if number else self._find_usable_start()
                self._hold_what_stands_still(is_sure=number > 0)
                likelihood = Likelihood(
                    self._linearised, [m.model for m in models], (pool, core_count())
                )
                likelihood.leave_out_faults(self._values(search.point))
                self._minimise(likelihood, advance)
                if number == 1:
                    self._separate_delay_from_latency()
                self._hold_negative_times()
                if number == ROUNDS - 2:
                    self._drop_slow_errors(likelihood)
                    self._hold_calibrations()
            self._hold_calibrations()
            self._hold_undetermined(likelihood)
            self._minimise(likelihood, lambda _: None)
            self._hold_negative_times()
            self._fit = self._judge(likelihood)

    def result(self) -> Result:
        """Return what has been learnt, with no margin."""
        search, errors = self._search, self._search.errors()
        findings, point = [], search.point.copy()
        for index, parameter in enumerate(search.parameters):
            if parameter.setting in self._absent:
                continue
            is_precise = errors[index] < _max_error(parameter)
            unfinished = (Verdict.LEARNT, "") if is_precise else (Verdict.UNDETERMINED, "")
            verdict, reason = self._verdicts.get(index, unfinished)
            point[index] *= verdict.is_change
            findings.append((index, parameter, verdict, reason))
        values = {s: s.value(point[search.of_setting(s)].tolist()) for s in self._settings}
        found = [
            Finding(p, verdict, reason, point[n], p.number_in(values[p.setting]), errors[n])
            for n, p, verdict, reason in findings
        ]
        return Result(
            [*found, *detection_findings(self._scenario, self._origin, self._counts)], self._fit
        )

    def _count_readings(self) -> Counter[KeyPath]:
        scenario, counts = self._scenario, Counter[KeyPath]()
        tunable = {s.key for s in scenario.measuring if not s.is_localizer} | set(
            scenario.detectors
        )
        for each in self._recording.measurements:
            if SourceKey(each.robot, each.sensor, each.target) in tunable:
                is_used = each.time - scenario.timeline.start <= self._until
                counts[path := sensor_path((each.robot, each.sensor))] += is_used
                self._with_covariance[path] += is_used and each.covariance is not None
        if not tunable:
            raise InputError(
                "nothing can be learnt, because the scenario has no sensor but odometry or a "
                "localiser, and so nothing to compare those with"
            )
        seconds = self._until / (1 - HELD_OUT)
        if seconds < _MIN_SECONDS or counts.total() < _MIN_READINGS:
            raise InputError(
                f"the recording is too short to learn from: it lasts {seconds:.3g} s, and has "
                f"{counts.total()} readings other than odometry to fit; record at least "
                f"{_MIN_SECONDS:g} s and {_MIN_READINGS} readings, and preferably some minutes"
            )
        return counts

    def _values(self, point: Array) -> Values:
        return self._search.values(point, (s for s in self._settings if s not in self._absent))

    def _release(self, condition: Callable[[Parameter], bool]) -> None:
        search = self._search
        for index in search.where(lambda p: condition(p) and p.setting not in self._absent):
            setting = search.parameters[index].setting
            is_sensed = setting.key not in (*PROCESS_KEYS, "scale", "delay")
            if is_sensed and not self._is_sensed_enough(setting):
                self._verdicts[index] = Verdict.UNDETERMINED, "too few readings"
            elif setting.key == "variance" and self._has_own_covariances(setting):
                self._verdicts[index] = Verdict.UNDETERMINED, "the messages have a covariance"
            elif index not in search.free and index not in self._verdicts:
                search.free.append(index)

    def _is_sensed_enough(self, setting: Setting) -> bool:
        return sum(self._readings[entry] for entry in setting.entries) >= _MIN_OWN

    def _has_own_covariances(self, setting: Setting) -> bool:
        plain = (self._readings[each] - self._with_covariance[each] for each in setting.entries)
        return sum(plain) < _MIN_OWN

    def _try_slow_errors(self) -> None:
        """Begin each new slow error somewhat below its sensor's white noise."""
        search, settings = self._search, (s for s in self._settings if s.key == "variance")
        white = {entry: search.of_setting(s) for s in settings for entry in s.entries}
        for setting in [s for s in self._absent if self._is_sensed_enough(s)]:
            self._absent.remove(setting)
            if setting.key == "persistent_variance":
                own = search.of_setting(setting)
                first = search.point[white[setting.entries[0]]][: len(own)] - 0.7
                search.point[own] = search.centre[own] = first

    def _find_usable_start(self) -> list[Linearised]:
        """A variable may never be found, nor a track confirmed, if the noise is far from right."""
        search, best = self._search, (-1.0, self._search.point.copy())
        is_process = np.array([p.setting.key in PROCESS_KEYS for p in search.parameters])
        variances = [n for n in search.free if search.parameters[n].setting.key in VARIANCE_KEYS]
        for process, sensors in _RESTARTS:
            search.point[variances] = np.where(is_process, process, sensors)[variances]
            try:
                models = self._linearise()
            except NotPositiveDefinite:
                continue
            share = min((m.usable / m.readings for m in models if m.readings), default=0.0)
            if share > 0.5:
                return models
            best = max(best, (share, search.point.copy()), key=lambda each: each[0])
        search.point = best[1]
        models = self._linearise()
        if sum(model.usable for model in models) < _MIN_READINGS:
            raise InputError(
                "nothing can be learnt, because nearly all readings repeat the one before, or are "
                "of variables that stay unknown; see what ddf-fusion replay says"
            )
        return models

    def _linearise(self, has_counts: bool = False) -> list[Linearised]:
        """While the noise is far from right, detections that are true count as false alarms."""
        values = self._values(self._search.point)
        for path in (path for path in values if path[-1] in TIMING_KEYS):
            values[path] = min(max(values[path], 0.0), self._max_time(str(path[-1])))
        detected = {
            (*entry, f.parameter.setting.key): f.value
            for f in detection_findings(self._scenario, self._origin, self._counts)
            for entry in f.parameter.setting.entries
            if f.verdict.is_change and has_counts
        }
        ungated = {
            (*sensor_path(s.sensor), "outlier_threshold"): None for s in self._scenario.measuring
        }
        scenario = with_overrides(self._scenario, **nested(values | detected | ungated))
        self._linearised, recording = scenario, replace(self._recording, scenario=scenario)
        if sum(v.motion.size for v in scenario.all_variables.values()) > _MAX_STATES:
            raise InputError(
                f"with a slow error for each sensor and target, the team has over {_MAX_STATES} "
                "states; tune a part of it, and give the same values to the rest"
            )
        models = []
        if any(not source.is_localizer for source in scenario.measuring) or scenario.odometry:
            models.append(NamedFilter(scenario).run(recording.measurements, recording.steps))
        if scenario.groups:
            groups, self._counts = linearise_groups(recording, self._until)
            models += groups
        self._moving = set().union(*(model.moving for model in models))
        return models

    def _max_time(self, key: str) -> float:
        return 1.0 if key == "delay" else self._scenario.lag

    def _hold_what_stands_still(self, is_sure: bool) -> None:
        """Only odometry shows what moves before the noise is about right."""
        scenario, search = self._scenario, self._search
        could = {("variables", n) for n, v in scenario.variables.items() if v.motion.moves}
        could |= {("groups", name) for name, group in scenario.groups.items() if group.motion.moves}
        driven = {("variables", name) for name in scenario.odometry}
        moving = self._moving if is_sure else self._moving | (could - driven)
        if could and not moving:
            raise InputError(
                "nothing moves in this recording, so it shows neither the process noise nor how "
                "the sensors err in motion; record while the robots or the targets move"
            )
        subjects: dict[KeyPath, set[KeyPath]] = {path: {path} for path in could}
        for source in (*scenario.sources.values(), *scenario.detectors.values()):
            kinds = ((kind, v.name) for v in source.estimated for kind in ("variables", "groups"))
            subjects.setdefault(sensor_path(source.sensor), set()).update(kinds)
        for index in list(search.free):
            setting = search.parameters[index].setting
            needs_motion = setting.key in (*PROCESS_KEYS, *CALIBRATION_KEYS)
            if needs_motion and not any(subjects[entry] & moving for entry in setting.entries):
                self._hold(index, Verdict.UNDETERMINED, "nothing moves")

    def _minimise(self, likelihood: Likelihood, advance: Callable[[float], None]) -> None:
        left = 1 / ROUNDS

        def score(completed: Callable[[Array], Array], own: Array) -> Score:
            nonlocal left
            found = likelihood.score(lambda each: self._values(completed(each)), own, self._until)
            advance(left / 5)
            left -= left / 5
            return found

        self._search.minimise(score)
        advance(left)

    def _hold(self, index: int, verdict: Verdict, reason: str = "", value: float = 0.0) -> None:
        self._search.hold(index, value)
        self._verdicts[index] = verdict, reason

    def _free(self, *keys: str) -> Iterator[tuple[int, Setting]]:
        found = ((n, self._search.parameters[n].setting) for n in list(self._search.free))
        return ((index, setting) for index, setting in found if setting.key in keys)

    def _separate_delay_from_latency(self) -> None:
        """Odometry that is early looks like sensors that are late, but only a command is early."""
        search, sources = self._search, self._scenario.odometry.values()
        delays, latencies = ([n for n, _ in self._free(key)] for key in TIMING_KEYS)
        if not delays or any(isinstance(source, PoseOdometrySource) for source in sources):
            return
        is_commanded = _is_commanded(self._recording)
        least, most = (latencies, delays) if is_commanded else (delays, latencies)
        errors = search.errors(held=most[:1])
        if most and (precise := [n for n in least if errors[n] < _MAX_CALIBRATION_ERROR]):
            shift = search.point[index := min(precise, key=search.point.__getitem__)]
            search.point[least] -= shift
            search.point[most] += shift
            search.free.remove(index)
            other = "the odometry's delay" if is_commanded else "the sensors' latency"
            self._verdicts[index] = Verdict.UNDETERMINED, f"it cannot be told from {other}"

    def _hold_negative_times(self) -> None:
        """Only differences between delays show, so the earliest sensor is taken to be on time."""
        search = self._search
        while times := [(s.value([search.point[n]]), n, s) for n, s in self._free(*TIMING_KEYS)]:
            seconds, index, setting = min(times, key=lambda each: each[0])
            if seconds >= 0:
                break
            is_precise = (
                search.errors(held=[n for _, n, _ in times if n != index])[index]
                < _MAX_CALIBRATION_ERROR
            )
            verdict = Verdict.LEARNT if setting.start else Verdict.CONFIRMED
            self._hold(
                index,
                verdict if is_precise else Verdict.UNDETERMINED,
                value=-setting.start / UNIT * is_precise,
            )
        for index, setting in self._free(*TIMING_KEYS):
            if setting.value([search.point[index]]) > (limit := self._max_time(setting.key)):
                self._hold(index, Verdict.ROUGH, "at its limit", (limit - setting.start) / UNIT)

    def _hold_calibrations(self) -> None:
        """Put back the least significant change, until all that are left are significant."""
        search = self._search
        while indices := [index for index, _ in self._free(*CALIBRATION_KEYS)]:
            errors = search.errors()
            limits = np.maximum(_SIGNIFICANT * errors, _MIN_CHANGE)
            index = min(indices, key=lambda n: abs(search.point[n]) / limits[n])
            if abs(search.point[index]) > limits[index]:
                break
            is_precise = max(errors[index], abs(search.point[index])) < _MAX_CALIBRATION_ERROR
            self._hold(index, Verdict.CONFIRMED if is_precise else Verdict.UNDETERMINED)

    def _drop_slow_errors(self, likelihood: Likelihood) -> None:
        """Keep a new slow error if its size is known, and if it fits better than white noise."""
        search, values = self._search, self._values(self._search.point)
        errors = search.errors(held=[index for index, _ in self._free("correlation_time")])
        new = [*dict.fromkeys(s for _, s in self._free("persistent_variance") if s.given is None)]
        white = [{(*entry, "correlation_time"): _INSTANT for entry in s.entries} for s in new]
        best, *costs = likelihood.costs([values | each for each in ({}, *white)], self._until)
        for setting, cost in zip(new, costs, strict=True):
            is_precise = errors[search.of_setting(setting)].min() < _MAX_SLOW_ERROR
            is_white = cost < best + _CONTRADICTED and not self._has_own_covariances(setting)
            if is_white or not is_precise:
                own = (s for s in self._settings if s.entries == setting.entries)
                for each in (s for s in own if s.key in SLOW_KEYS and s.given is None):
                    self._absent.add(each)
                    search.free = [n for n in search.free if n not in search.of_setting(each)]
                self._restore_white_noise(setting)

    def _restore_white_noise(self, slow: Setting) -> None:
        """Add a slow error that is dropped to its sensor's variance. Both start at one value."""
        search = self._search
        for white in (s for s in self._settings if s.key == "variance"):
            own = search.of_setting(white)
            if (white.entries, white.start) == (slow.entries, slow.start) and own[0] in search.free:
                squares = 2 * search.point[own], 2 * search.point[search.of_setting(slow)]
                search.point[own] = np.logaddexp(*squares) / 2

    def _hold_undetermined(self, likelihood: Likelihood) -> None:
        """An imprecise value stays as it was, unless the recording contradicts that."""
        search, errors = self._search, self._search.errors()
        vague = [n for n in search.free if errors[n] > _max_error(search.parameters[n])]
        self._verdicts |= dict.fromkeys(set(search.free) - set(vague), (Verdict.LEARNT, ""))
        points = [search.point * (np.arange(len(errors)) != index) for index in (-1, *vague)]
        best, *costs = likelihood.costs(list(map(self._values, points)), self._until)
        for index, cost in zip(vague, costs, strict=True):
            setting = search.parameters[index].setting
            is_raised = setting.key in VARIANCE_KEYS and search.point[index] > 0
            is_new = setting.given is None and setting.key in SLOW_KEYS
            if is_new or cost > best + (_TOO_SMALL if is_raised else _CONTRADICTED):
                self._verdicts[index] = Verdict.ROUGH, ""
            else:
                self._hold(index, Verdict.UNDETERMINED)

    def _judge(self, likelihood: Likelihood) -> Fit | None:
        after = self._values(self._search.point)
        before = {(*entry, s.key): s.given for s in self._settings for entry in s.entries}
        before |= self._search.values(
            0 * self._search.point, (s for s in self._settings if s.key in CALIBRATION_KEYS)
        )
        residuals, variances = likelihood.innovations([before, after], self._until, math.inf)
        if not (count := residuals.shape[1]):
            return None
        costs, ratios = (
            cost_of(residuals, variances) / count,
            np.sqrt((residuals**2 / variances).mean(axis=1)),
        )
        used = likelihood.is_counted.sum() / max(1, sum(s is not None for s in likelihood.sensors))
        return Fit(
            self._until, count, float(costs[0] - costs[1]), tuple(ratios.tolist()), float(1 - used)
        )


def _is_commanded(recording: Recording) -> bool:
    """A commanded velocity is held for a while, and a measured one changes with each reading."""
    keys = {source.key for source in recording.scenario.odometry.values()}
    last, repeats = dict[SourceKey, bytes](), list[bool]()
    for each in recording.measurements:
        if (key := SourceKey(each.robot, each.sensor, each.target)) in keys and np.any(each.value):
            repeats.append(last.get(key) == (value := np.asarray(each.value).tobytes()))
            last[key] = value
    return sum(repeats) > _MIN_HELD * len(repeats)


def _max_error(parameter: Parameter) -> float:
    return _MAX_ERRORS.get(parameter.setting.key, _MAX_CALIBRATION_ERROR)

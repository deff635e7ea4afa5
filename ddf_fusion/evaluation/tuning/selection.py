"""Decides which values a recording changes, and which stay as they were."""

from collections.abc import Iterator, Sequence, Set

import numpy as np

from ddf_fusion.evaluation.tuning.evidence import Evidence
from ddf_fusion.evaluation.tuning.likelihood import Likelihood
from ddf_fusion.evaluation.tuning.parameters import (
    CALIBRATION_KEYS,
    PROCESS_KEYS,
    SLOW_KEYS,
    TIMING_KEYS,
    UNIT,
    VARIANCE_KEYS,
    Parameter,
    Setting,
    Values,
)
from ddf_fusion.evaluation.tuning.results import Finding, Verdict
from ddf_fusion.evaluation.tuning.search import Search
from ddf_fusion.fusion.types.sources import PoseOdometrySource
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.format.yaml_reader import KeyPath
from ddf_fusion.scenario.scenario import Scenario

# The largest standard error of a parameter that counts as determined. For a standard deviation that
# is 25 %, for a correlation time a factor of 2, for a scale 5 %, and for a delay 0.05 s.
_MAX_ERRORS = dict.fromkeys(VARIANCE_KEYS, 0.25) | {"correlation_time": 0.7}
_MAX_CALIBRATION_ERROR = 0.5
# A calibration changes only by more than so many standard errors, and by more than 1 % or 0.01 s.
# A scale needs more evidence, since a wrong one makes a pose drift without limit.
_SIGNIFICANT, _SIGNIFICANT_SCALE, _MIN_CHANGE = 3.0, 5.0, 0.1
# A new slow error is kept if its size has at most this relative error, given its time constant.
_MAX_SLOW_ERROR = 0.15
# An error with this correlation time, in seconds, is white.
_INSTANT = 1e-6
# A value is contradicted if it is less likely than the best by this, in log likelihood.
_CONTRADICTED = 6.0
# The parameters at which an imprecise variance is tried, and the least that it is raised to.
_GRID, _MIN_RAISE = np.linspace(0.0, 5.0, 11), np.log(1.5)


class Selection:
    """Frees and holds the parameters of a `search`, and keeps the verdict on each."""

    def __init__(
        self, scenario: Scenario, settings: Sequence[Setting], evidence: Evidence, until: float
    ) -> None:
        self._scenario, self._settings, self._evidence = scenario, settings, evidence
        self.search, self._until = Search(settings), until
        # A slow error that the scenario lacks takes part only while it is tried, or once found.
        self._absent = {s for s in settings if s.key in SLOW_KEYS and s.given is None}
        self._verdicts: dict[int, tuple[Verdict, str]] = {}

    def values(self, point: Array) -> Values:
        """Return the value that a point gives to each key that takes part."""
        return self.search.values(point, (s for s in self._settings if s not in self._absent))

    def findings(self) -> list[Finding]:
        """Return each parameter's verdict so far."""
        search, errors = self.search, self.search.errors()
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
        return [
            Finding(p, verdict, reason, point[n], p.number_in(values[p.setting]), errors[n])
            for n, p, verdict, reason in findings
        ]

    def hold_what_stands_still(self, in_motion: Set[KeyPath]) -> None:
        """Process noise and calibrations show only in motion."""
        for index, setting in self._free(*PROCESS_KEYS, *CALIBRATION_KEYS):
            if in_motion.isdisjoint(setting.entries):
                self._hold(index, Verdict.UNDETERMINED, "nothing moves")
        for index, setting in self._free("scale"):
            label = self.search.parameters[index].label
            if in_motion.isdisjoint((*entry, label) for entry in setting.entries):
                self._hold(index, Verdict.UNDETERMINED, "too little beside its noise")

    def release(self, *keys: str) -> None:
        """Let the search change the values of some keys."""
        search = self.search
        for index in search.where(
            lambda p: p.setting.key in keys and p.setting not in self._absent
        ):
            setting = search.parameters[index].setting
            is_sensed = setting.key not in (*PROCESS_KEYS, "scale", "delay")
            if is_sensed and not self._evidence.has_readings(setting):
                self._verdicts[index] = Verdict.UNDETERMINED, "too few readings"
            elif setting.key == "variance" and not self._evidence.uses_variance(setting):
                self._verdicts[index] = Verdict.UNDETERMINED, "the messages have a covariance"
            elif index not in search.free and index not in self._verdicts:
                search.free.append(index)

    def try_slow_errors(self) -> None:
        """Begin each new slow error somewhat below its sensor's white noise."""
        search, settings = self.search, (s for s in self._settings if s.key == "variance")
        white = {entry: search.of_setting(s) for s in settings for entry in s.entries}
        for setting in [s for s in self._absent if self._evidence.has_readings(s)]:
            self._absent.remove(setting)
            if setting.key == "persistent_variance":
                own = search.of_setting(setting)
                first = search.point[white[setting.entries[0]]][: len(own)] - 0.7
                search.point[own] = search.centre[own] = first

    def separate_delay_from_latency(self) -> None:
        """Odometry that is early looks like sensors that are late, but only a command is early."""
        search, sources = self.search, self._scenario.odometry.values()
        delays, latencies = ([n for n, _ in self._free(key)] for key in TIMING_KEYS)
        if not delays or any(isinstance(source, PoseOdometrySource) for source in sources):
            return
        is_commanded = self._evidence.is_commanded
        least, most = (latencies, delays) if is_commanded else (delays, latencies)
        errors = search.errors(held=most[:1])
        if most and (precise := [n for n in least if errors[n] < _MAX_CALIBRATION_ERROR]):
            shift = search.point[index := min(precise, key=search.point.__getitem__)]
            search.point[least] -= shift
            search.point[most] += shift
            search.free.remove(index)
            other = "the odometry's delay" if is_commanded else "the sensors' latency"
            self._verdicts[index] = Verdict.UNDETERMINED, f"it cannot be told from {other}"

    def hold_times_at_limits(self) -> None:
        """Keep each delay and latency between 0 and its `max_time`.

        Only differences between them show, so the earliest sensor is taken to be on time.
        """
        search = self.search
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
            if setting.value([search.point[index]]) <= (limit := self.max_time(setting.key)):
                continue
            if search.errors()[index] < 2 * _MAX_CALIBRATION_ERROR:
                self._hold(index, Verdict.ROUGH, "at its limit", (limit - setting.start) / UNIT)
            else:
                self._hold(index, Verdict.UNDETERMINED)

    def hold_calibrations(self) -> None:
        """Put back the least significant change, until all that are left are significant."""
        search = self.search
        while indices := [index for index, _ in self._free(*CALIBRATION_KEYS)]:
            errors = search.errors()
            is_scale = [parameter.setting.key == "scale" for parameter in search.parameters]
            factors = np.where(is_scale, _SIGNIFICANT_SCALE, _SIGNIFICANT)
            limits = np.maximum(factors * errors, _MIN_CHANGE)
            index = min(indices, key=lambda n: abs(search.point[n]) / limits[n])
            if abs(search.point[index]) > limits[index]:
                break
            is_precise = max(errors[index], abs(search.point[index])) < _MAX_CALIBRATION_ERROR
            self._hold(index, Verdict.CONFIRMED if is_precise else Verdict.UNDETERMINED)

    def drop_slow_errors(self, likelihood: Likelihood) -> None:
        """Keep a new slow error if its size is known, and if it fits better than white noise."""
        search, values = self.search, self.values(self.search.point)
        errors = search.errors(held=[index for index, _ in self._free("correlation_time")])
        new = [*dict.fromkeys(s for _, s in self._free("persistent_variance") if s.given is None)]
        white = [{(*entry, "correlation_time"): _INSTANT for entry in s.entries} for s in new]
        best, *costs = likelihood.costs([values | each for each in ({}, *white)], self._until)
        for setting, cost in zip(new, costs, strict=True):
            is_precise = errors[search.of_setting(setting)].min() < _MAX_SLOW_ERROR
            is_white = cost < best + _CONTRADICTED and self._evidence.uses_variance(setting)
            if is_white or not is_precise:
                own = (s for s in self._settings if s.entries == setting.entries)
                for each in (s for s in own if s.key in SLOW_KEYS and s.given is None):
                    self._absent.add(each)
                    search.free = [n for n in search.free if n not in search.of_setting(each)]
                self._restore_white_noise(setting)

    def hold_undetermined(self, likelihood: Likelihood) -> None:
        """An imprecise value stays as it was, unless the recording contradicts that."""
        search, errors = self.search, self.search.errors()
        vague = [n for n in search.free if errors[n] > _max_error(search.parameters[n])]
        self._verdicts |= dict.fromkeys(set(search.free) - set(vague), (Verdict.LEARNT, ""))
        points = [search.point * (np.arange(len(errors)) != index) for index in (-1, *vague)]
        best, *costs = likelihood.costs(list(map(self.values, points)), self._until)
        for index, cost in zip(vague, costs, strict=True):
            setting = search.parameters[index].setting
            is_new = setting.given is None and setting.key in SLOW_KEYS
            if is_new or cost > best + _CONTRADICTED:
                self._verdicts[index] = Verdict.ROUGH, ""
            elif raised := setting.key in VARIANCE_KEYS and self._raised(likelihood, index):
                self._hold(index, Verdict.ROUGH, value=raised)
            else:
                self._hold(index, Verdict.UNDETERMINED)

    def _raised(self, likelihood: Likelihood, index: int) -> float:
        """Return the parameter for a variance that is below what the recording allows, or 0.

        A recording may bound a variance only from above, and one that is too small makes the
        estimate overconfident. This is the posterior mean of its standard deviation.
        """
        points = np.tile(self.search.point, (len(_GRID), 1))
        points[:, index] = _GRID
        costs = likelihood.costs(list(map(self.values, points)), self._until)
        weights = np.exp(_GRID + costs.min() - costs)
        mean = float(np.log(np.average(np.exp(_GRID), weights=weights)))
        return mean if costs[-1] > costs.min() + _CONTRADICTED and mean > _MIN_RAISE else 0.0

    def _restore_white_noise(self, slow: Setting) -> None:
        """Add a slow error that is dropped to its sensor's variance. Both start at one value."""
        search = self.search
        for white in (s for s in self._settings if s.key == "variance"):
            own = search.of_setting(white)
            if (white.entries, white.start) == (slow.entries, slow.start) and own[0] in search.free:
                squares = 2 * search.point[own], 2 * search.point[search.of_setting(slow)]
                search.point[own] = np.logaddexp(*squares) / 2

    def _hold(self, index: int, verdict: Verdict, reason: str = "", value: float = 0.0) -> None:
        self.search.hold(index, value)
        self._verdicts[index] = verdict, reason

    def _free(self, *keys: str) -> Iterator[tuple[int, Setting]]:
        found = ((n, self.search.parameters[n].setting) for n in list(self.search.free))
        return ((index, setting) for index, setting in found if setting.key in keys)

    def max_time(self, key: str) -> float:
        """Return the longest delay or latency that the scenario can have."""
        return 1.0 if key == "delay" else self._scenario.lag


def _max_error(parameter: Parameter) -> float:
    return _MAX_ERRORS.get(parameter.setting.key, _MAX_CALIBRATION_ERROR)

"""Linearises a recording and maximises its likelihood in turn, and judges the result."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddf_fusion.errors import InputError, NotPositiveDefinite
from ddf_fusion.evaluation.parallel import core_count, worker_pool
from ddf_fusion.evaluation.tuning.detection import detection_findings
from ddf_fusion.evaluation.tuning.evidence import MIN_READINGS, Evidence
from ddf_fusion.evaluation.tuning.likelihood import Likelihood, Score, cost_of
from ddf_fusion.evaluation.tuning.linearisation import Linearised, NamedFilter
from ddf_fusion.evaluation.tuning.parameters import (
    CALIBRATION_KEYS,
    PROCESS_KEYS,
    SLOW_KEYS,
    TIMING_KEYS,
    VARIANCE_KEYS,
    Origin,
    nested,
    sensor_path,
    settings_of,
)
from ddf_fusion.evaluation.tuning.results import Fit, Result
from ddf_fusion.evaluation.tuning.selection import Selection
from ddf_fusion.evaluation.tuning.tracks import Counts, linearise_groups
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.scenario.format.yaml_reader import KeyPath
from ddf_fusion.scenario.loading import with_overrides

#: The share of a recording, at its end, that is kept for judging the result.
HELD_OUT = 0.2
#: How many times the recording is linearised.
ROUNDS = 4
_MAX_STATES = 400
# If the given noise leaves most readings unused, the process noise and the sensors' noise are
# tried with these parameters, which are factors of 10 and 1/10.
_RESTARTS = np.log([(1, 1), (0.1, 0.1), (10, 10), (0.1, 1), (1, 10), (10, 1), (1, 0.1)])


class Tuner:
    """`run` improves the `result`, which holds the best values so far if it is interrupted."""

    def __init__(self, recording: Recording, origin: Origin = lambda path: path) -> None:
        self._recording, self._scenario, self._origin = recording, recording.scenario, origin
        self._until = (1 - HELD_OUT) * (recording.steps - 1) * self._scenario.dt
        self._settings = settings_of(self._scenario, origin)
        self._evidence = Evidence(recording, self._until)
        self._selection = Selection(self._scenario, self._settings, self._evidence, self._until)
        self._search, self._counts = self._selection.search, Counts()
        self._fit: Fit | None = None

    def run(self, advance: Callable[[float], None] = lambda done: None) -> None:
        """Learn the values. `advance` is told of each further fraction of the work that is done.

        The first round finds the size of the noise, the second adds slow errors and calibrations,
        and the third drops those that the recording does not support.
        """
        selection = self._selection
        selection.release(*VARIANCE_KEYS, "correlation_time")
        with worker_pool(core_count() - 1) as pool:
            for number in range(ROUNDS):
                if number == 1:
                    selection.try_slow_errors()
                    selection.release(*SLOW_KEYS, *CALIBRATION_KEYS)
                models = self._linearise(number > 1) if number else self._find_usable_start()
                moving = set[KeyPath]().union(*(each.moving for each in models))
                selection.hold_what_stands_still(self._evidence.in_motion(moving, number > 0))
                spaces, workers = [each.model for each in models], (pool, core_count())
                likelihood = Likelihood(self._linearised, spaces, workers)
                likelihood.leave_out_faults(selection.values(self._search.point))
                self._minimise(likelihood, advance)
                if number == 1:
                    selection.separate_delay_from_latency()
                selection.hold_times_at_limits()
                if number == 2:
                    selection.drop_slow_errors(likelihood)
                if number >= 2:
                    selection.hold_calibrations()
            selection.hold_undetermined(likelihood)
            self._minimise(likelihood, lambda _: None)
            selection.hold_times_at_limits()
            self._fit = self._judge(likelihood)

    def result(self) -> Result:
        """Return what has been learnt, with no margin."""
        detection = detection_findings(self._scenario, self._origin, self._counts)
        return Result([*self._selection.findings(), *detection], self._fit)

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
        if sum(model.usable for model in models) < MIN_READINGS:
            raise InputError(
                "nothing can be learnt, because nearly all readings repeat the one before, or are "
                "of variables that stay unknown; see what ddf-fusion replay says"
            )
        return models

    def _linearise(self, has_counts: bool = False) -> list[Linearised]:
        """While the noise is far from right, detections that are true count as false alarms."""
        values = self._selection.values(self._search.point)
        for path in (path for path in values if path[-1] in TIMING_KEYS):
            values[path] = min(max(values[path], 0.0), self._selection.max_time(str(path[-1])))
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
        return models

    def _minimise(self, likelihood: Likelihood, advance: Callable[[float], None]) -> None:
        left = 1 / ROUNDS

        def score(completed: Callable[[Array], Array], own: Array) -> Score:
            nonlocal left
            found = likelihood.score(
                lambda each: self._selection.values(completed(each)), own, self._until
            )
            advance(left / 5)
            left -= left / 5
            return found

        self._search.minimise(score)
        advance(left)

    def _judge(self, likelihood: Likelihood) -> Fit | None:
        after = self._selection.values(self._search.point)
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

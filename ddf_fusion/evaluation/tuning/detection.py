"""The probability of detection and the rate of false alarms, from counts of assigned detections."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ddf_fusion.evaluation.tuning.parameters import (
    Origin,
    Parameter,
    Setting,
    entry_at,
    sensor_path,
)
from ddf_fusion.evaluation.tuning.results import Finding, Verdict
from ddf_fusion.evaluation.tuning.tracks import Counts
from ddf_fusion.scenario.format import schema
from ddf_fusion.scenario.scenario import Scenario

_MIN_TRIALS = 50
# The length of a run of misses that puts a track in doubt.
_RUN = 3
_Sensors = Sequence[tuple[str, str]]


class _Rate(NamedTuple):
    """A value, its relative standard error, and the number of trials that it rests on."""

    value: float
    error: float
    trials: int


def detection_findings(scenario: Scenario, origin: Origin, counts: Counts) -> Iterator[Finding]:
    """Yield the posterior mean of each under Laplace's prior, which is never 0 or 1."""
    for key, estimate in (("detection_probability", _probability), ("false_alarms", _false_alarms)):
        shared = defaultdict(list)
        for sensor in dict.fromkeys(detector.sensor for detector in scenario.detectors.values()):
            spec = entry_at(scenario, path := sensor_path(sensor))
            source = origin((*path, key if key in spec else "variance"))
            shared[source, spec.get(key)].append(sensor)
        for (_, given), sensors in shared.items():
            start = schema.DETECTOR_KEYS[key]["default"] if given is None else given
            value, error, trials = estimate(counts, sensors)
            verdict = Verdict.LEARNT, ""
            if trials < _MIN_TRIALS:
                value, verdict = start, (Verdict.UNDETERMINED, "too few scans")
            whole = "", (0,)
            setting = Setting(key, tuple(map(sensor_path, sensors)), start, value, (whole,))
            yield Finding(Parameter(setting, *whole), *verdict, 0.0, value, error)


def _probability(counts: Counts, sensors: _Sensors) -> _Rate:
    """A member that is hidden stays so, but the tracker takes misses as independent.

    It would soon drop such a track. So this is the probability at which a run of misses is as
    likely as it was in the recording.
    """
    hits, trials = _sum(counts.detected, sensors), _sum(counts.in_view, sensors)
    miss = first = (trials - hits + 1) / (trials + 2)
    if (later := _sum(counts.after_miss, sensors)) >= _MIN_TRIALS:
        again = (later - _sum(counts.found_again, sensors) + 1) / (later + 2)
        miss = max(first, (first * again ** (_RUN - 1)) ** (1 / _RUN))
    return _Rate(1 - miss, math.sqrt(miss / (hits + 1)), trials)


def _false_alarms(counts: Counts, sensors: _Sensors) -> _Rate:
    events, scans = _sum(counts.false_alarms, sensors) + 1, _sum(counts.scans, sensors)
    return _Rate(events / max(scans, 1), events**-0.5, scans)


def _sum(counts: Counter[tuple[str, str]], sensors: _Sensors) -> int:
    return sum(counts[sensor] for sensor in sensors)

"""The probability of detection and the rate of false alarms, from counts of assigned detections."""

import math
from collections import defaultdict
from collections.abc import Iterator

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


def detection_findings(scenario: Scenario, origin: Origin, counts: Counts) -> Iterator[Finding]:
    """Yield the posterior mean of each under Laplace's prior, which is never 0 or 1."""
    for key, events, trials, spare in (
        ("detection_probability", counts.detected, counts.in_view, 2),
        ("false_alarms", counts.false_alarms, counts.scans, 0),
    ):
        shared = defaultdict(list)
        for sensor in dict.fromkeys(detector.sensor for detector in scenario.detectors.values()):
            spec = entry_at(scenario, path := sensor_path(sensor))
            shared[origin((*path, key if key in spec else "variance")), spec.get(key)].append(
                sensor
            )
        for (_, given), sensors in shared.items():
            start = schema.DETECTOR_KEYS[key]["default"] if given is None else given
            hits, total = (sum(table[sensor] for sensor in sensors) for table in (events, trials))
            is_known = total >= _MIN_TRIALS
            value = (hits + 1) / (total + spare) if is_known else start
            whole = "", (0,)
            setting = Setting(key, tuple(map(sensor_path, sensors)), start, value, (whole,))
            verdict = (Verdict.LEARNT, "") if is_known else (Verdict.UNDETERMINED, "too few scans")
            error = math.sqrt((1 - value if spare else 1) / (hits + 1))
            yield Finding(Parameter(setting, *whole), *verdict, 0.0, value, error)

"""Whether a recording has the readings and the motion that it takes to learn a value."""

from collections import Counter
from collections.abc import Set

import numpy as np

from ddf_fusion.errors import InputError
from ddf_fusion.evaluation.tuning.parameters import Setting, sensor_path
from ddf_fusion.fusion.types.sources import SourceKey
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.scenario.format.yaml_reader import KeyPath
from ddf_fusion.scenario.scenario import Scenario

#: The fewest readings, other than odometry, that anything is learnt from.
MIN_READINGS = 50
# The shortest recording in seconds, and the fewest readings of a sensor whose values are to change.
_MIN_SECONDS, _MIN_OWN = 10.0, 10
# Odometry is a command if this share of its readings in motion equal the one before.
_MIN_HELD = 0.7


def tunable_sources(scenario: Scenario) -> set[SourceKey]:
    """Return the sources whose readings are independent evidence: not odometry or localisers."""
    return {s.key for s in scenario.measuring if not s.is_localizer} | {*scenario.detectors}


class Evidence:
    """Counts the readings up to a time after step 0. Raises `InputError` if there are too few."""

    def __init__(self, recording: Recording, until: float) -> None:
        self._scenario = scenario = recording.scenario
        self._readings, self._plain = Counter[KeyPath](), Counter[KeyPath]()
        tunable = tunable_sources(scenario)
        odometry = {source.key for source in scenario.odometry.values()}
        last, repeats = dict[SourceKey, bytes](), list[bool]()
        for each in recording.measurements:
            key = SourceKey(each.robot, each.sensor, each.target)
            if key in tunable and each.time - scenario.timeline.start <= until:
                self._readings[path := sensor_path((each.robot, each.sensor))] += 1
                self._plain[path] += each.covariance is None
            elif key in odometry and np.any(each.value):
                repeats.append(last.get(key) == (value := np.asarray(each.value).tobytes()))
                last[key] = value
        #: A commanded velocity is held for a while, and a measured one changes with each reading.
        self.is_commanded = sum(repeats) > _MIN_HELD * len(repeats)
        seconds = (recording.steps - 1) * scenario.dt
        if seconds < _MIN_SECONDS or self._readings.total() < MIN_READINGS:
            raise InputError(
                f"the recording is too short to learn from: it lasts {seconds:.3g} s, and has "
                f"{self._readings.total()} readings other than odometry to fit; record at least "
                f"{_MIN_SECONDS:g} s and {MIN_READINGS} readings, and preferably some minutes"
            )

    def has_readings(self, setting: Setting) -> bool:
        """Whether the sensors of a setting have enough readings."""
        return sum(self._readings[entry] for entry in setting.entries) >= _MIN_OWN

    def uses_variance(self, setting: Setting) -> bool:
        """Whether enough of those readings have no covariance of their own."""
        return sum(self._plain[entry] for entry in setting.entries) >= _MIN_OWN

    def in_motion(self, moving: Set[KeyPath], is_sure: bool) -> set[KeyPath]:
        """Return the variables and groups that move, and the sensors that see any of them.

        Only odometry shows for sure what moves before the noise is about right.
        """
        scenario = self._scenario
        could: set[KeyPath] = {
            *(("variables", name) for name, v in scenario.variables.items() if v.motion.moves),
            *(("groups", name) for name, group in scenario.groups.items() if group.motion.moves),
        }
        driven = {("variables", name) for name in scenario.odometry}
        found = {*moving, *(() if is_sure else could - driven)}
        if could and not found:
            raise InputError(
                "nothing moves in this recording, so it shows neither the process noise nor how "
                "the sensors err in motion; record while the robots or the targets move"
            )
        names = {path[1] for path in found & could}
        sources = (*scenario.sources.values(), *scenario.detectors.values())
        seeing = (s for s in sources if any(v.name in names for v in s.estimated))
        return found | {sensor_path(source.sensor) for source in seeing}

"""The numbers in a scenario that can be learnt, and how a vector of parameters sets them.

A parameter is 0 at its starting value, and 1 is a large change: a factor of e in a standard
deviation or a correlation time, 10 % in a scale, and 0.1 s in a delay.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from ddf_fusion.fusion.types.sources import MeasurementSource, PoseOdometrySource
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.unicycle import Unicycle
from ddf_fusion.scenario.format.yaml_reader import KeyPath
from ddf_fusion.scenario.scenario import Scenario

PROCESS_KEYS = ("process_variance", "acceleration_density", "variance_per_metre")
VARIANCE_KEYS = (*PROCESS_KEYS, "variance", "persistent_variance")
SLOW_KEYS = ("persistent_variance", "correlation_time")
TIMING_KEYS = ("delay", "latency")
CALIBRATION_KEYS = ("scale", *TIMING_KEYS)
SCALE_PARTS = ("speed", "turn rate")
#: What a parameter of 1 is in a calibration.
UNIT = 0.1
# The correlation time, in seconds, that a search begins at.
_FIRST_CORRELATION_TIME = 5.0
_AXIS_NAMES = {
    "range_bearing": ["range", "bearing"],
    "azimuth_elevation": ["azimuth", "elevation"],
}

#: By the path of a key, its value.
Values = dict[KeyPath, Any]
#: Returns something that is equal for keys that have their value from one place in the file.
Origin = Callable[[KeyPath], Hashable]
#: By a label, the axes that one parameter scales.
_Parts = tuple[tuple[str, tuple[int, ...]], ...]


@dataclass(frozen=True, eq=False)
class Setting:
    """A key that some entries share. Each of its `parts` is a parameter."""

    key: str
    entries: tuple[KeyPath, ...]
    #: The scenario's value, or None if it has none, and the value for parameters of 0.
    given: Any
    start: Any
    parts: _Parts

    def value(self, parameters: Sequence[float]) -> Any:
        """Return its value, in the form in which it was given if that can hold it."""
        if self.key in TIMING_KEYS:
            return self.start + UNIT * parameters[0]
        if self.key == "correlation_time":
            return self.start * math.exp(parameters[0])
        if self.key == "scale":
            return (self.start * np.exp(UNIT * np.array(parameters))).tolist()
        start = np.array(self.start, float)
        if len(self.parts) == 1:
            return (start * math.exp(2 * parameters[0])).tolist()
        factors = np.ones(sum(len(axes) for _, axes in self.parts))
        for (_, axes), parameter in zip(self.parts, parameters, strict=True):
            factors[list(axes)] = math.exp(parameter)
        return (start * (np.outer(factors, factors) if start.ndim == 2 else factors**2)).tolist()


class Parameter(NamedTuple):
    """One part of a setting."""

    setting: Setting
    label: str
    axes: tuple[int, ...]

    def number_in(self, value: Any) -> float:
        """Return what it is in a value of its key. Of a variance, that is the square root."""
        array = np.array(value, float)
        array = array.diagonal() if array.ndim == 2 else array
        number = float(array[list(self.axes)].mean() if array.ndim else array)
        return math.sqrt(number) if self.setting.key in VARIANCE_KEYS else number


def settings_of(scenario: Scenario, origin: Origin) -> list[Setting]:
    """Return all that could be learnt. Entries share a key if it has one origin and one form."""
    shared = defaultdict(list)
    for entry, key, beside, start, parts in _candidates(scenario):
        given = entry_at(scenario, entry).get(key)
        is_given = given is not None and (key != "persistent_variance" or np.any(given))
        source = origin((*entry, key if is_given else beside))
        found = (given, given) if is_given else (None, start)
        shared[key, source, repr(found), parts].append((entry, *found))
    return [
        Setting(key, tuple(entry for entry, _, _ in members), *members[0][1:], parts)
        for (key, _, _, parts), members in shared.items()
    ]


def entry_at(scenario: Scenario, path: KeyPath) -> Mapping[str, Any]:
    """Return a variable, a group or a sensor as the document has it."""
    entry: Mapping[str, Any] = reduce(getitem, path, scenario.document)  # type: ignore[arg-type]
    return entry


def sensor_path(sensor: tuple[str, str]) -> KeyPath:
    """Return where a robot's sensor is in the document."""
    return "robots", sensor[0], "sensors", sensor[1]


def nested(values: Values) -> dict[str, Any]:
    """Return values as overrides."""
    overrides: dict[Any, Any] = {}
    for (*entry, key), value in values.items():
        reduce(lambda table, name: table.setdefault(name, {}), entry, overrides)[key] = value
    return overrides


def _candidates(scenario: Scenario) -> Iterator[tuple[KeyPath, str, str, Any, _Parts]]:
    """Yield an entry, a key, the key that it goes with if it is absent, a start, and the parts."""
    whole: _Parts = (("", (0,)),)
    motions: dict[KeyPath, MotionModel] = {
        ("variables", name): v.motion for name, v in scenario.variables.items()
    }
    motions |= {("groups", name): group.motion for name, group in scenario.groups.items()}
    for entry, motion in motions.items():
        spec = entry_at(scenario, entry)
        for key in PROCESS_KEYS if motion.linear or isinstance(motion, Unicycle) else ():
            if np.any(spec.get(key, 0)):
                yield entry, key, key, None, _parts(spec[key], _state_names(motion, key, spec[key]))
    for source in scenario.odometry.values():
        entry = sensor_path(source.sensor)
        yield entry, "scale", "model", [1.0, 1.0], ((SCALE_PARTS[0], (0,)), (SCALE_PARTS[1], (1,)))
        if not isinstance(source, PoseOdometrySource):
            yield entry, "delay", "model", 0.0, whole
    by_sensor = defaultdict(list)
    for measuring in (*scenario.measuring, *scenario.detectors.values()):
        by_sensor[measuring.sensor].append(measuring)
    for sensor, sources in by_sensor.items():
        entry, first = sensor_path(sensor), sources[0]
        if first.is_localizer:
            continue
        spec, is_alike = entry_at(scenario, entry), len({source.size for source in sources}) == 1
        names = _value_names(first, "station" in spec) if is_alike else [""]
        yield entry, "variance", "variance", None, _parts(spec["variance"], names)
        yield entry, "latency", "variance", 0.0, whole
        if sources[-1].key in scenario.detectors:
            start = float(sources[-1].covariance[0, 0])
            yield entry, "persistent_variance", "variance", start, whole
            continue
        if not scenario.allows_slow_errors(sensor[0]):
            continue
        slow = spec["persistent_variance"] if first.slow_error else spec["variance"]
        yield entry, "persistent_variance", "variance", slow, _parts(slow, names)
        if "correlation_time" in spec or not first.slow_error:
            yield entry, "correlation_time", "variance", _FIRST_CORRELATION_TIME, whole


def _state_names(motion: MotionModel, key: str, given: Any) -> list[str]:
    """Label the axes of a process noise. x and y are alike unless the scenario has them differ."""
    if key == "acceleration_density":
        names = ["x", "y", "z"][: motion.control_size]
    elif motion.pose_geometry:
        names = [*"xyz"[: motion.size - 1], "heading"]
    elif motion.velocity and np.ndim(given) == 1:
        names = [prefix + axis for axis in "xyz" for prefix in ("", "v")][: motion.size]
    else:
        return [""]
    variances = np.array(given, float)
    variances = np.broadcast_to(
        variances.diagonal() if variances.ndim == 2 else variances, len(names)
    )
    own = dict(zip(names, variances, strict=True))
    for x, y in (("x", "y"), ("vx", "vy")):
        if x in own and own[x] == own[y]:
            names = [f"{x}, {y}" if name in (x, y) else name for name in names]
    return names


def _value_names(source: MeasurementSource, has_station: bool) -> list[str]:
    quantity, size = source.model.quantity, source.size
    if has_station:
        return ["along", "across"]
    if quantity in ("position", "pose"):
        names = ["x", "y", "z"][: size - (quantity == "pose")]
        return names + ["heading"] * (quantity == "pose")
    return _AXIS_NAMES.get(quantity or "", [f"z{row + 1}" for row in range(size)])


def _parts(given: Any, names: Sequence[str]) -> _Parts:
    """Axes of one name are one part, and so are x and y if one number stands for both."""
    if not np.ndim(given):
        names = ["x, y" if name in ("x", "y") else name for name in names]
    if len(set(names)) == 1:
        return (("", tuple(range(len(given) if np.ndim(given) else 1))),)
    axes = defaultdict(list)
    for axis, name in enumerate(names):
        axes[name].append(axis)
    return tuple((name, tuple(own)) for name, own in axes.items())

"""Plans a fault campaign: which faults, how large, when, and at which rate of readings.

Each fault is run at several rates of readings. That thins the faulty sensor or, for a fault of
odometry or of a pose, every sensor that measures the pose.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.types.sources import MeasurementSource, OdometrySource, PoseOdometrySource
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.faults import Fault, FaultyWorld, Kind, SensorName, Thinning, Trial

# Seconds: of a fault, of a burst, between which a fault starts, and between thinned readings.
_DURATION, _BURST, _ONSETS, _INTERVALS = 10.0, 2.0, (6.0, 16.0), (0.0, 0.3, 1.0)
# Seconds for which to look for a sensor's first reading, and that a run outlasts the recovery by.
_SEARCH, _MARGIN = 120.0, 3.0

# The sizes, from subtle to gross. The first two are in standard deviations of the sensor.
_OFFSETS, _OUTLIERS, _NOISE_FACTORS = (3, 10, 40), (10, 30, 100), (2, 4, 10)
# A sensor counts as having at least these standard deviations, in metres and in radians.
_MIN_STD, _MIN_ANGLE_STD = 0.05, 0.01
_SLIPS, _SCALES = (0.2, 0.5, 1.0), (1.1, 0.7, 2.0)
# As multiples of the speed at which the robot drives, and of its top speed.
_DRAGS, _SPIKES = (0.1, 0.3, 1.0), (3, 30, 300)
# Metres and radians.
_DISPLACEMENTS = ((0.5, 0.3), (3.0, 1.5), (10.0, 3.0))
# The radius, in metres, of the circle that a pose with no control input drives.
_RADIUS = 4.0


class Limits(NamedTuple):
    """The seconds for which a fault may mislead, and in which the estimate has to recover."""

    alert: float
    recovery: float


def time_scale(scenario: Scenario) -> float:
    """Return the factor for all of a campaign's times, so that a fault lasts ten steps or more."""
    return max(1.0, scenario.dt)


def limits_of(scenario: Scenario) -> Limits:
    """Return the limits that a scenario's faults are judged by."""
    return Limits(3.0 * time_scale(scenario), 15.0 * time_scale(scenario))


def with_driving(scenario: Scenario) -> tuple[Scenario, dict[str, list[float]]]:
    """Drive each pose that has no control input on a circle, at half its top speed.

    Return that scenario, and the inputs that were added, by pose.
    """
    added, overrides = {}, {}
    for name, source in scenario.odometry.items():
        variable, (speed, turn_rate) = source.operands[0], source.top_speeds
        if not len(variable.control) and (key := variable.motion.control_key):
            control = [speed / 2, min(speed / _RADIUS, turn_rate) / 2, *[0.0] * source.size]
            added[name] = control[: variable.motion.control_size]
            overrides[name] = {key: added[name]}
    return (with_overrides(scenario, variables=overrides) if added else scenario), added


def plan(scenario: Scenario, seed: int) -> list[Trial]:
    """Return every fault of every sensor and pose, in each size and at each rate."""
    return list(_Planner(scenario, seed).trials())


def sample(trials: Sequence[Trial], count: int, seed: int) -> list[Trial]:
    """Draw some trials, spread evenly over the kinds of fault, and keep their order."""
    drawn: dict[Kind | None, int] = defaultdict(int)
    ranks = {}
    for index in np.random.default_rng(seed).permutation(len(trials)).tolist():
        kind = fault.kind if (fault := trials[index].fault) else None
        ranks[index] = drawn[kind] = drawn[kind] + 1
    return [trials[index] for index in sorted(sorted(ranks, key=ranks.__getitem__)[:count])]


@dataclass(frozen=True)
class _Shape:
    """A fault before it has a time. With no `seconds` it lasts one step."""

    kind: Kind
    targets: Sequence[str]
    size: str = ""
    values: Array | Sequence[float] = ()
    seconds: float = _DURATION


class _Planner:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        self._random = np.random.default_rng(seed)
        self._rates = sorted(
            {max(1, round(s * time_scale(scenario) / scenario.dt)) for s in _INTERVALS}
        )
        self._sensors: dict[SensorName, list[MeasurementSource]] = defaultdict(list)
        for source in (*scenario.measuring, *scenario.detectors.values()):
            self._sensors[source.sensor].append(source)
        self._seen = self._survey()

    def trials(self) -> Iterator[Trial]:
        for sensor, sources in self._sensors.items():
            for every in self._rates:
                start = self._onset(sensor)
                for shape in self._sensor_faults(sources, self._seen[sensor].get(start, [])):
                    onset = self._onset(sensor, shape.targets)
                    yield self._trial(shape, sensor, onset, [sensor], every)
        for name, variable in self._scenario.variables.items():
            if name not in self._scenario.poses:
                continue
            watching = [
                sensor
                for sensor, sources in self._sensors.items()
                if any(variable in source.operands for source in sources)
            ]
            for every in self._rates if watching else [1]:
                if odometry := self._scenario.odometry.get(name):
                    for shape in self._odometry_faults(odometry):
                        yield self._trial(shape, odometry.sensor, self._onset(), watching, every)
                for shape in self._pose_faults(variable):
                    start = 0 if shape.kind is Kind.WRONG_START else self._onset()
                    yield self._trial(shape, None, start, watching, every)

    def _steps(self, seconds: float) -> int:
        return self._scenario.timeline.steps_in(seconds * time_scale(self._scenario))

    def _survey(self) -> Mapping[SensorName, Mapping[int, list[str]]]:
        """Return, by sensor and step, the targets that the healthy run has readings of."""
        scenario = self._scenario
        sensors = (s for robot in scenario.robots.values() for s in robot.sensors.values())
        begins = [spans[0][0] for s in sensors for spans in s.visible.values() if spans]
        horizon = self._steps(_SEARCH) + scenario.timeline.steps_in(max(begins, default=0.0))
        seen: dict[SensorName, dict[int, list[str]]] = defaultdict(dict)
        world = FaultyWorld(scenario, Trial(self._seed, horizon, Thinning()))
        for step in range(horizon):
            if step >= self._steps(_ONSETS[1]) and all(seen[s] for s in self._sensors):
                break
            for reading in world.measure():
                if reading.value.size:
                    targets = seen[reading.robot, reading.sensor].setdefault(step, [])
                    targets.append(reading.target)
            world.advance()
        return seen

    def _onset(self, sensor: SensorName | None = None, targets: Sequence[str] = ()) -> int:
        """Draw a step after the filters have settled, at which the sensor reads some target."""
        first, last = map(self._steps, _ONSETS)
        seen = self._seen[sensor] if sensor else {}
        steps = [step for step, read in seen.items() if not targets or set(read) & set(targets)]
        usual = [step for step in steps if first <= step <= last]
        return int(self._random.choice(usual or steps or range(first, last + 1)))

    def _trial(
        self,
        shape: _Shape,
        sensor: SensorName | None,
        start: int,
        thinned: Sequence[SensorName],
        every: int,
    ) -> Trial:
        stop, values = start + max(1, self._steps(shape.seconds)), tuple(map(float, shape.values))
        fault = Fault(shape.kind, sensor, tuple(shape.targets), start, stop, values, shape.size)
        rest = limits_of(self._scenario).recovery / time_scale(self._scenario) + _MARGIN
        thinning = Thinning(tuple(thinned), every) if every > 1 else Thinning()
        return Trial(self._seed, stop + self._steps(rest), thinning, fault)

    def _sensor_faults(
        self, sources: Sequence[MeasurementSource], in_view: Sequence[str]
    ) -> Iterator[_Shape]:
        # A sensor's targets may give readings of different lengths, which need faults of their own.
        for size in sorted({source.size for source in sources}):
            alike = [source for source in sources if source.size == size]
            names = [source.key.target for source in alike]
            visible = [name for name in names if name in in_view] or names
            yield from self._reading_faults(alike[0], names, visible)
            named = [name for name in names if name not in self._scenario.groups]
            if len(named) > 1:
                first = str(self._random.choice([n for n in named if n in visible] or named))
                pair = first, str(self._random.choice([name for name in named if name != first]))
                yield _Shape(Kind.WRONG_IDS, pair, " and ".join(pair))
            if len(named) > 2:
                yield _Shape(Kind.WRONG_IDS, named, "all")
        everything = [source.key.target for source in sources]
        yield _Shape(Kind.FROZEN, everything)
        yield _Shape(Kind.SILENCE, everything)

    def _reading_faults(
        self, source: MeasurementSource, names: Sequence[str], visible: Sequence[str]
    ) -> Iterator[_Shape]:
        std = np.sqrt(source.covariance.diagonal())
        is_angle = np.isin(np.arange(source.size), source.model.angles)
        unit = np.maximum(std, np.where(is_angle, _MIN_ANGLE_STD, _MIN_STD))
        for kind in (Kind.JUMP, Kind.DRIFT):
            for multiple in _OFFSETS:
                # It is in the lengths or, half as often, in the angles; of all targets or of one.
                in_angle = is_angle.all() or (is_angle.any() and self._random.random() < 1 / 3)
                offset = multiple * unit * self._direction(is_angle == in_angle)
                size = f"{np.linalg.norm(offset):.3g} {'rad' if in_angle else 'm'}"
                if len(names) > 1 and self._random.random() < 1 / 2:
                    target = str(self._random.choice(visible))
                    yield _Shape(kind, [target], f"{size}, {target}", offset)
                else:
                    yield _Shape(kind, names, size, offset)
        for factor in _NOISE_FACTORS:
            yield _Shape(Kind.NOISE, names, f"x {factor}", std * math.sqrt(factor**2 - 1))
        for multiple in _OUTLIERS:
            yield _Shape(Kind.OUTLIERS, names, f"{multiple} sigma", multiple * std, _BURST)

    def _odometry_faults(self, source: OdometrySource) -> Iterator[_Shape]:
        variable, pose = source.operands[0], [source.key.target]
        size, top_speed = variable.motion.control_size, source.top_speeds[0]
        usual = abs(variable.control.average(0.0, _ONSETS[1] + _DURATION)[0]) or top_speed / 2
        for fraction in _SLIPS:
            yield _Shape(Kind.SLIP, pose, f"{fraction:.0%}", [fraction] * size)
        for speed in usual * np.array(_DRAGS):
            yield _Shape(Kind.DRAGGED, pose, f"{speed:.3g} m/s", self._shift(variable, speed, 0.0))
        for speed in top_speed * np.array(_SPIKES):
            yield _Shape(Kind.SPIKE, pose, f"{speed:.3g} m/s", speed * np.eye(size)[0], 0.0)
        for factor in _SCALES:
            entry = int(self._random.integers(min(size, 2)))
            factors = 1 + (factor - 1) * np.eye(size)[entry]
            yield _Shape(Kind.SCALE, pose, f"{('speed', 'turn')[entry]} x {factor:g}", factors)
        yield _Shape(Kind.SILENCE, pose)
        if isinstance(source, PoseOdometrySource):
            yield _Shape(Kind.FROZEN, pose)

    def _pose_faults(self, variable: Variable) -> Iterator[_Shape]:
        for kind in (Kind.CARRIED, Kind.TURNED, Kind.WRONG_START):
            turns = kind is not Kind.CARRIED and bool(variable.motion.angles)
            for metres, radians in _DISPLACEMENTS if turns or kind is not Kind.TURNED else ():
                size = f"{metres:g} m" + f", {radians:g} rad" * turns
                shift = self._shift(variable, metres, radians * turns)
                yield _Shape(kind, [variable.name], size, shift, 0.0)

    def _shift(self, variable: Variable, metres: float, radians: float) -> Array:
        """Return a change of state that is level, in a random direction."""
        shift = metres * self._direction(
            np.isin(np.arange(variable.motion.size), variable.xy or [0])
        )
        shift[list(variable.motion.angles)] = radians * self._random.choice([-1, 1])
        return shift

    def _direction(self, mask: Array) -> Array:
        drawn = self._random.standard_normal(len(mask)) * mask
        direction: Array = drawn / np.linalg.norm(drawn)
        return direction

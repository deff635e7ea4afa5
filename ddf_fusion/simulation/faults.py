"""A world in which one sensor or one pose misbehaves for a while."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import MeasurementSource, PoseOdometrySource, SourceKey
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrapped
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.world import World

#: A robot and the name of one of its sensors.
SensorName = tuple[str, str]

# A pose with a wider prior starts as if this were its standard deviation, in metres, so that it
# is among its landmarks.
_MAX_START_STD = 2.0


class Kind(str, Enum):
    """What goes wrong. Each comment says what a fault's `values` are."""

    JUMP = "jump"  # Added to each reading.
    DRIFT = "drift"  # Added to the last reading, and in proportion to those before it.
    FROZEN = "frozen"
    NOISE = "noise"  # The standard deviations of the noise that is added.
    OUTLIERS = "outliers"  # The same.
    WRONG_IDS = "wrong_ids"
    SILENCE = "silence"
    SLIP = "slip"  # The fraction of each reported speed that the robot does not make.
    DRAGGED = "dragged"  # Added to the true state in each second.
    SPIKE = "spike"  # Added to the reading.
    SCALE = "wrong_scale"  # Factors for the reading.
    CARRIED = "carried"  # Added to the true state.
    TURNED = "carried_turned"  # The same.
    WRONG_START = "wrong_start"  # The same.


_DISPLACEMENTS = (Kind.CARRIED, Kind.TURNED, Kind.WRONG_START)


@dataclass(frozen=True)
class Fault:
    """One fault, from step `start` until before step `stop`."""

    kind: Kind
    #: The sensor that is at fault, or None if it is the pose `targets[0]`.
    sensor: SensorName | None
    #: The targets that it affects. With wrong ids, each is reported as the next.
    targets: tuple[str, ...]
    start: int
    stop: int
    values: tuple[float, ...] = ()
    #: Its size in words.
    size: str = ""

    @property
    def subject(self) -> str:
        """ROBOT/SENSOR, or the name of the pose."""
        return "/".join(self.sensor or self.targets)


class Thinning(NamedTuple):
    """Some sensors give a reading only at one step in `every`."""

    sensors: tuple[SensorName, ...] = ()
    every: int = 1


@dataclass(frozen=True)
class Trial:
    """One run. With no `fault` it is the healthy run, which has the same noise."""

    seed: int
    steps: int
    thinning: Thinning
    fault: Fault | None = None


class FaultyWorld(World):
    """The world of a trial. Its noise depends only on the seed and the step.

    After `measure`, `reading_errors` has what the fault added to each source's reading, or to each
    detection of its scan. `motion_errors` has how far each state has moved in this step, beyond
    what its odometry and its process noise account for.
    """

    def __init__(self, scenario: Scenario, trial: Trial) -> None:
        self._trial, self._fault = trial, trial.fault
        self._random = np.random.default_rng([trial.seed, 0])
        super().__init__(scenario, lambda rows: self._random.standard_normal((rows, 1)))
        self._fault_noise = np.random.default_rng([trial.seed, 0, 1])
        self._latest: dict[SourceKey, Measurement] = {}
        self.reading_errors: dict[SourceKey, Array] = {}
        self.motion_errors: dict[str, Array] = {}
        #: The odometry that drives each pose in the step to come, in excess of the true one.
        self._control_errors: dict[str, Array] = {}
        #: Whether the fault has changed any reading or any true state.
        self.is_touched = False
        for name in scenario.odometry.keys() - (scenario.open.starts if scenario.open else ()):
            variable = scenario.variables[name]
            rows = list(variable.motion.position)
            std = np.sqrt(np.array(variable.covariance).diagonal()[rows])
            offset = self.states[name][rows, 0] - variable.mean[rows]
            self.states[name][rows, 0] -= offset * (1 - _MAX_START_STD / std.clip(_MAX_START_STD))
        self._displace()

    @property
    def member_states(self) -> Mapping[str, Mapping[str, Array]]:
        """By group, the true state of each member."""
        return {group: members.states for group, members in self._members.items()}

    def advance(self) -> None:
        """Move on one step."""
        seed = [self._trial.seed, self.step + 1]
        self._random = np.random.default_rng(seed)
        for number, generator in enumerate(self._generators.values(), 2):
            generator.bit_generator.state = np.random.PCG64([*seed, number]).state
        self.motion_errors, slip = {}, {}
        for name, error in self._control_errors.items():
            self.motion_errors[name] = -self._extra_motion(name, error)
        if (fault := self._active_fault()) and fault.kind is Kind.SLIP:
            name = fault.targets[0]
            lost = self._control(self._scenario.variables[name]) * fault.values
            slip[name] = self._extra_motion(name, -lost)
        super().advance()
        for name, change in slip.items():
            self._move(name, change)
        self._displace()

    def measure(self, also: Collection[str] = ()) -> list[Measurement]:
        """Return the readings, thinned and then corrupted."""
        (thinned, every), fault = self._trial.thinning, self._active_fault()
        self.reading_errors, self._control_errors = {}, {}
        readings = []
        for healthy in super().measure(also):
            key = SourceKey(healthy.robot, healthy.sensor, healthy.target)
            if key[:2] in thinned and self.step % every:
                continue
            if fault is None or key[:2] != fault.sensor or key.target not in fault.targets:
                self._latest[key] = healthy
                readings.append(healthy)
            elif fault.kind is Kind.SILENCE:
                self.is_touched = True
            elif key.target in self._scenario.odometry and key == self._driver(key.target):
                readings.append(self._corrupt_odometry(fault, healthy))
            else:
                readings.append(self._corrupt(fault, key, healthy))
        return readings

    def _reported(self, variable: Variable) -> Array:
        reported: Array = self._control(variable) + self._control_errors.get(variable.name, 0.0)
        return reported

    def _active_fault(self) -> Fault | None:
        fault = self._fault
        return fault if fault and fault.start <= self.step < fault.stop else None

    def _driver(self, pose: str) -> SourceKey:
        return self._scenario.odometry[pose].key

    def _extra_motion(self, name: str, extra_control: Array) -> Array:
        variable, state, dt = self._scenario.variables[name], self.states[name], self._scenario.dt
        control, move = self._control(variable), variable.motion.move
        change: Array = move(state[:, 0], control + extra_control, dt) - move(
            state[:, 0], control, dt
        )
        return change

    def _displace(self) -> None:
        fault = self._active_fault()
        if fault and fault.kind in (*_DISPLACEMENTS, Kind.DRAGGED):
            seconds = self._scenario.dt if fault.kind is Kind.DRAGGED else 1.0
            self._move(fault.targets[0], seconds * np.array(fault.values))

    def _move(self, name: str, change: Array) -> None:
        self.states[name] = self.states[name] + change[:, None]
        self.motion_errors[name] = change
        self.is_touched |= bool(change.any())

    def _corrupt_odometry(self, fault: Fault, healthy: Measurement) -> Measurement:
        """An error of speed shows in the next of an odometry's poses, where a spike is a jump."""
        source = self._scenario.odometry[healthy.target]
        if fault.kind is Kind.FROZEN:
            self.is_touched = True
            return replace(self._latest.setdefault(source.key, healthy), time=healthy.time)
        if fault.kind not in (Kind.SPIKE, Kind.SCALE):
            return healthy
        values, gives_poses = np.array(fault.values), isinstance(source, PoseOdometrySource)
        scaling = source.scaling(len(values))
        speeds = self._control(source.operands[0]) / scaling if gives_poses else healthy.value
        error = values if fault.kind is Kind.SPIKE else speeds * (values - 1)
        self._control_errors[healthy.target] = error * scaling
        self.is_touched |= bool(error.any())
        return healthy if gives_poses else replace(healthy, value=healthy.value + error)

    def _corrupt(self, fault: Fault, key: SourceKey, healthy: Measurement) -> Measurement:
        is_scan = key in self._scenario.detectors
        source = self._scenario.detectors[key] if is_scan else self._scenario.sources[key]
        assert isinstance(source, MeasurementSource)
        if fault.kind is Kind.WRONG_IDS:
            self.is_touched = True
            following = (fault.targets.index(key.target) + 1) % len(fault.targets)
            return replace(healthy, target=fault.targets[following])
        if fault.kind is Kind.FROZEN:
            frozen = self._latest.setdefault(key, healthy)
            self.is_touched |= not np.array_equal(frozen.value, healthy.value)
            if not is_scan:
                error = wrapped(frozen.value - healthy.value, source.model.angles)
                self.reading_errors[key] = error[:, 0]
            return replace(frozen, time=healthy.time)
        columns = healthy.value.T if is_scan else healthy.value
        error = np.array(fault.values)[:, None]
        if fault.kind is Kind.DRIFT:
            error = error * (self.step + 1 - fault.start) / (fault.stop - fault.start)
        elif fault.kind is not Kind.JUMP:
            error = error * self._fault_noise.standard_normal(columns.shape)
        if columns.size:
            self.is_touched = True
            self.reading_errors[key] = error[:, 0]
        columns = wrapped(columns + error, source.model.angles)
        return replace(healthy, value=columns.T if is_scan else columns)

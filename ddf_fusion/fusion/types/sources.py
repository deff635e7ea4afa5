"""Where an agent's input comes from: one sensor of one robot, paired with one target."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.body_frame import BodySensor
from ddf_fusion.models.sensor import SensorModel, linearisation_of
from ddf_fusion.models.world_sensors import Localizer
from ddf_fusion.tracking.regions import Polygon, Region, Sector
from ddf_fusion.tracking.tracks import Group


class SourceKey(NamedTuple):
    """The names that identify a source throughout the team."""

    robot: str
    sensor: str
    target: str


@dataclass(frozen=True, eq=False)
class Source:
    """What measurements and odometry have in common.

    `operands` are the variables involved: the target, and then one for each of the model's roles.
    """

    key: SourceKey
    operands: tuple[Variable, ...]
    covariance: Array
    #: Seconds of silence after which the sensor is reported, if the scenario says.
    timeout: float | None = None

    @cached_property
    def sensor(self) -> tuple[str, str]:
        """The robot and the sensor's name."""
        return self.key[:2]

    @cached_property
    def target(self) -> str:
        """The name of the variable that it is about. For a tag, the key has another name."""
        return self.operands[0].name

    @cached_property
    def size(self) -> int:
        """The length of a reading."""
        return len(self.covariance)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The lengths that a reading may have."""
        return (self.size,)

    @cached_property
    def given_sizes(self) -> tuple[int, ...]:
        """The lengths that a `Measurement` may have, the shortest first."""
        return self.sizes

    @cached_property
    def estimated(self) -> tuple[Variable, ...]:
        """The operands that are not known exactly."""
        return tuple(v for v in self.operands if v.covariance is not None)

    @cached_property
    def states(self) -> tuple[Variable, ...]:
        """The variables of this source's factors."""
        return self.estimated

    @cached_property
    def scope(self) -> Scope:
        """The scope of those."""
        return scope_of(self.states)

    @cached_property
    def is_linear(self) -> bool:
        """Whether its factor can be made without an estimate to linearise at."""
        return False

    @cached_property
    def needs_prediction(self) -> bool:
        """Whether its readings are linearised at the prediction, or gated against it."""
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class OdometrySource(Source):
    """A control input u = [speed, turn rate], which drives its target instead of measuring it."""

    #: The speed and the turn rate that the robot can reach.
    top_speeds: tuple[float, float] = (1.0, 1.0)
    #: Whether the scenario gives each of them. A default says nothing about the robot.
    is_declared: tuple[bool, bool] = (False, False)
    #: The calibration: factors for the speed and the turn rate, and a delay in seconds.
    scales: tuple[float, float] = (1.0, 1.0)
    delay: float = 0.0

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """Planar odometry may add a sideways speed."""
        return (2, 3) if self.size == 2 else (self.size,)

    def scaling(self, size: int) -> Array:
        """Return the scale factor for each entry of u, of which the second is the turn rate."""
        return np.array([self.scales[1 if entry == 1 else 0] for entry in range(size)])


@dataclass(frozen=True, eq=False, kw_only=True)
class PoseOdometrySource(OdometrySource):
    """Odometry that is given as poses in a drifting frame. Its readings are their differences.

    For a spatial pose, u is followed by the roll, the pitch, and their two rates.
    """

    @cached_property
    def given_sizes(self) -> tuple[int, ...]:
        """A pose is [x, y, yaw] or [x, y, z, roll, pitch, yaw]."""
        return (3, 6)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasurementSource(Source):
    """z = h(operands) + e + v, where h is the `model` and Cov(v) is the `covariance`.

    The `slow_error` e is a variable that the scenario does not list. It comes last in the `scope`,
    and is taken not to change within a step.
    """

    model: SensorModel
    outlier_threshold: float | None = None
    slow_error: Variable | None = None
    #: By how many seconds its stamps are later than what they measure.
    latency: float = 0.0

    @cached_property
    def states(self) -> tuple[Variable, ...]:
        return (*self.estimated, self.slow_error) if self.slow_error else self.estimated

    @cached_property
    def is_linear(self) -> bool:
        return self.model.linear and all(v.motion.linear for v in self.estimated)

    @cached_property
    def needs_prediction(self) -> bool:
        return not self.is_linear or self.outlier_threshold is not None

    @cached_property
    def linearise(self) -> Callable[..., tuple[Sequence[float], Array]]:
        """Takes the operands' states, and returns the model's reading and its Jacobian."""
        return linearisation_of(self.model)

    @cached_property
    def uses_tilt(self) -> bool:
        """Whether its model has to be `tilted` for each reading."""
        return self.model.uses_tilt

    @cached_property
    def is_height(self) -> bool:
        """Whether it says nothing of where its target is in the plane."""
        return self.model.quantity == "height"

    @cached_property
    def is_localizer(self) -> bool:
        """Whether its readings are another filter's estimates, and so correlated in time."""
        return isinstance(self.model, Localizer)

    @cached_property
    def observer(self) -> Variable | None:
        """The pose or the station that it measures from, if it has one."""
        roles = self.model.roles
        return self.operands[1 + roles.index("pose")] if "pose" in roles else None

    @cached_property
    def biases(self) -> tuple[str, ...]:
        """The names of its estimated operands other than the target and the observer."""
        return tuple(v.name for v in self.estimated if v not in (self.operands[0], self.observer))

    @cached_property
    def origin(self) -> Array:
        """The prior means over its scope, from which states are offsets."""
        return np.concatenate([variable.mean for variable in self.states])

    @cached_property
    def layout(self) -> tuple[tuple[slice | None, Array], ...]:
        """For each operand, where it lies in the scope if it is estimated, and its prior mean."""
        return tuple((self.scope.slices.get(v.name), v.mean) for v in self.operands)

    @cached_property
    def moving(self) -> tuple[tuple[int, Variable, slice], ...]:
        """The operands that move, each with its index and where it lies in the scope."""
        operands = enumerate(self.operands)
        return tuple((n, v, self.scope.slices[v.name]) for n, v in operands if v.motion.moves)

    @cached_property
    def columns(self) -> Array | None:
        """The columns of the model's Jacobian that are of estimated operands, or None for all."""
        free = [v in self.estimated for v in self.operands for _ in range(v.motion.size)]
        return None if all(free) else np.flatnonzero(free)

    @cached_property
    def has_linearisation_noise(self) -> bool:
        """Whether its model says what linearising leaves out."""
        return type(self.model).linearisation_noise is not SensorModel.linearisation_noise

    @cached_property
    def has_no_returns(self) -> bool:
        """Whether some of its values may mean that there is nothing in range."""
        return type(self.model).is_return is not SensorModel.is_return

    def sensitivity(self, jacobian: Array) -> list[float]:
        """Return by how much each value changes for each metre that the target moves.

        If the target is known, the observer takes its place. With no position, any state counts.
        """
        pick = self._pick_position
        return [math.hypot(*pick(row)) for row in jacobian.tolist()]

    @cached_property
    def _pick_position(self) -> Callable[[list[float]], Sequence[float]]:
        axes = self.estimated[0].motion.position or range(self.estimated[0].motion.size)
        return itemgetter(*axes) if len(axes) > 1 else itemgetter(slice(axes[0], axes[0] + 1))

    @cached_property
    def is_relative(self) -> bool:
        """Whether it measures one estimated variable from another."""
        return self.observer in self.estimated and self.operands[0] in self.estimated

    @cached_property
    def is_partial(self) -> bool:
        """Whether one reading has too few values to locate a target, as a range has."""
        has_position = bool(self.operands[0].motion.position)
        return self.observer is not None and self.size < max(2, len(self.axes)) and has_position

    @cached_property
    def axes(self) -> list[int]:
        """Where the target's position lies in its state, as far as the model measures it."""
        return self.model.axes if isinstance(self.model, BodySensor) else self.operands[0].xy


@dataclass(frozen=True, eq=False, kw_only=True)
class TeammateSource(MeasurementSource):
    """In an open team, a sensor of any teammate, with a target like the robot's own pose.

    A filter replaces it by a source of the teammate's real pose, once that has been announced.
    """

    #: What it sees of a teammate: "pose", or the name of a tag.
    part: str
    #: Its number among the robot's sources.
    number: int
    #: The teammate's name or KIND=ID, in the copy that a reading has or if it sees only that one.
    teammate: str = ""

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """A planar robot reads one more value of a teammate that has a height."""
        may_grow = self.model.quantity in ("position", "pose") and len(self.axes) < 3
        return (self.size, self.size + 1) if may_grow else (self.size,)


@dataclass(frozen=True, eq=False, kw_only=True)
class Detector(MeasurementSource):
    """A sensor whose target is a group. Each of its readings is a whole scan."""

    group: Group
    number: int
    detection_probability: float
    false_alarms: float
    #: Where it sees: a polygon, or the nearest range, farthest range and angle from its pose.
    coverage: Polygon | tuple[float, float, float]
    #: If this is given, its bias and its noise lie along and across the line of sight from here.
    station: Array | None = None
    #: The variance on each axis of an error that no number of scans averages away.
    persistent_variance: float = 0.0
    #: Over how many seconds the simulator changes that error. The tracker takes it for constant.
    correlation_time: float = math.inf

    @cached_property
    def has_no_returns(self) -> bool:
        return False

    @cached_property
    def bias(self) -> Variable | None:
        """Its bias, if it has one."""
        return self.operands[1] if len(self.operands) > 1 and self.observer is None else None

    @cached_property
    def is_mobile(self) -> bool:
        """Whether it is mounted on a pose that is being estimated."""
        return self.observer is not None and self.observer.covariance is not None

    def view(self, pose: Array | None) -> Region:
        """Return its field of view. One that `is_mobile` needs its pose for that."""
        if isinstance(self.coverage, Polygon):
            return self.coverage
        assert self.observer is not None
        return Sector(self.observer.mean if pose is None else pose, *self.coverage)

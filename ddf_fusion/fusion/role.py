"""All that one agent is told about its team."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ddf_fusion.fusion.data import Fingerprint
from ddf_fusion.fusion.timeline import Timeline
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.control import Control
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.models.world_sensors import Localizer

if TYPE_CHECKING:
    from ddf_fusion.fusion.groups.plan import Tracking
    from ddf_fusion.fusion.pooled.plan import Pool

#: Robot, sensor and target.
SourceKey = tuple[str, str, str]


@dataclass(frozen=True, eq=False)
class Variable:
    """A named state, how it moves, and its prior. One with no `covariance` is known exactly."""

    name: str
    motion: MotionModel
    mean: Array
    covariance: Array | None
    control: Control

    @cached_property
    def xy(self) -> list[int]:
        """Where x and y lie in its state."""
        return list(self.motion.position[:2])

    def state_in(self, belief: Moments) -> Array:
        """Return its mean in world terms, from a belief in offsets from the prior means."""
        state: Array = self.mean + belief.mean_of(self.name)
        return state


def scope_of(variables: Iterable[Variable]) -> Scope:
    """Return the scope of some variables."""
    return Scope.of({variable.name: variable.motion.size for variable in variables})


def angles_in(scope: Scope, variables: Iterable[Variable]) -> list[int]:
    """Return where the angles of some variables lie in a scope."""
    return [scope.slices[v.name].start + index for v in variables for index in v.motion.angles]


@dataclass(frozen=True, eq=False)
class Source:
    """One sensor of one robot, looking at one target.

    `operands` are the target and then the variables of the model's roles. A source with no
    `model` is odometry: it drives its target rather than measuring it.
    """

    key: SourceKey
    model: SensorModel | None
    operands: tuple[Variable, ...]
    covariance: Array
    outlier_threshold: float | None = None
    #: Seconds of silence after which the sensor is reported, if the scenario says.
    timeout: float | None = None
    #: For odometry: the speed and the turn rate that the robot can reach.
    top_speeds: tuple[float, float] = (1.0, 1.0)
    #: For odometry: the factors that correct its speed and turn rate, and its delay in seconds.
    scales: tuple[float, float] = (1.0, 1.0)
    delay: float = 0.0

    def scaling(self, size: int) -> Array:
        """Return the `scales` for each entry of odometry, of which the second is the turn rate."""
        return np.array([self.scales[1 if entry == 1 else 0] for entry in range(size)])

    @cached_property
    def sensor(self) -> tuple[str, str]:
        """The robot and the sensor's name."""
        return self.key[:2]

    @cached_property
    def size(self) -> int:
        """The length of a reading."""
        return len(self.covariance)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """The lengths that a reading may have. Planar odometry may add a sideways speed."""
        return (2, 3) if self.model is None and self.size == 2 else (self.size,)

    @cached_property
    def estimated(self) -> tuple[Variable, ...]:
        """The operands that are not known exactly."""
        return tuple(v for v in self.operands if v.covariance is not None)

    @cached_property
    def scope(self) -> Scope:
        """The scope of this source's factors."""
        return scope_of(self.estimated)

    @cached_property
    def is_linear(self) -> bool:
        """Whether its factor can be made without an estimate."""
        model_is_linear = self.model is not None and self.model.linear
        return model_is_linear and all(v.motion.linear for v in self.estimated)

    @cached_property
    def is_localizer(self) -> bool:
        """Whether its readings are another filter's estimates, of which only the news counts."""
        return isinstance(self.model, Localizer)

    @cached_property
    def observer(self) -> Variable | None:
        """The pose or the station that it measures from, if it has one."""
        roles = () if self.model is None else self.model.roles
        return self.operands[1 + roles.index("pose")] if "pose" in roles else None

    @cached_property
    def is_partial(self) -> bool:
        """Whether a reading leaves its target anywhere on a ring or a ray."""
        return (
            self.observer is not None and self.size < 2 and bool(self.operands[0].motion.position)
        )

    @cached_property
    def needs_forecast(self) -> bool:
        """Whether its readings are linearised at a forecast, or judged against one."""
        return not self.is_linear or self.outlier_threshold is not None


@dataclass(frozen=True)
class Link:
    """A neighbour, and the variables that both ends hold."""

    neighbour: str
    common: Scope
    #: The neighbours worth hearing from, within a step, before sending on this link.
    awaits: frozenset[str] = frozenset()
    #: On a tree, each common variable's total share among the robots beyond this link.
    far_shares: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Feed:
    """On a graph with cycles: one robot's piece over `scope`, and the robots that use it."""

    origin: str
    scope: Scope
    shares: Mapping[str, float]
    audience: frozenset[str]
    #: Some of the audience can only be reached through robots outside it.
    stranded: bool


@dataclass(frozen=True, eq=False)
class Role:
    """One agent's variables, sensors and links, and the settings that its team has in common."""

    name: str
    rule: str
    timeline: Timeline
    variables: Mapping[str, Variable]
    sources: Mapping[SourceKey, Source]
    links: Mapping[str, Link]
    shares: Mapping[str, float]
    #: None on a tree.
    feeds: tuple[Feed, ...] | None
    #: Messages go out on the steps that are multiples of this.
    send_every: int
    fingerprint: Fingerprint
    #: The robot's part in the plan of the rule `pooled`.
    pool: "Pool | None" = None
    #: The odometry of other robots whose poses are among the variables, and never comes here.
    unheard: tuple[Source, ...] = ()
    #: Targets that no robot can place alone, and that the team's fixed stations place together.
    triangulated: frozenset[str] = frozenset()
    #: The robot's part in tracking groups, if the scenario has any.
    tracking: "Tracking | None" = None

    @cached_property
    def detectors(self) -> Mapping[SourceKey, Source]:
        """The agent's own sensors of groups. They are not among its `sources`."""
        return {source.key: source for source in (self.tracking.own if self.tracking else ())}

    @cached_property
    def scope(self) -> Scope:
        """The agent's variables, in the scenario's order."""
        return scope_of(self.variables.values())

    @cached_property
    def driven(self) -> frozenset[str]:
        """The poses that odometry drives."""
        return frozenset(key[2] for key, source in self.sources.items() if source.model is None)

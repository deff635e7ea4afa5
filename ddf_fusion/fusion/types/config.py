"""An agent's configuration, which `scenario/` derives from the description of the team."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ddf_fusion.fusion.types.messages import Fingerprint
from ddf_fusion.fusion.types.sources import (
    Detector,
    MeasurementSource,
    OdometrySource,
    Source,
    SourceKey,
)
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.scope import Scope
from ddf_fusion.tracking.regions import Polygon
from ddf_fusion.tracking.tracks import Group


@dataclass(frozen=True)
class Link:
    """A neighbour, and the variables that both ends hold."""

    neighbour: str
    common: Scope
    #: The neighbours whose messages to wait for, within a step, before sending on this link.
    awaits: frozenset[str] = frozenset()
    #: On a tree, each common variable's total share among the robots beyond this link.
    far_shares: Mapping[str, float] = field(default_factory=dict)
    #: The robots that both ends have links to.
    neighbours: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class GroupLink:
    """What one link carries for multitarget tracking."""

    detectors: Mapping[int, Detector]
    #: The groups that both ends track, and the biases that both estimate for them.
    groups: Mapping[str, Group]
    biases: Scope
    #: The neighbour's interest, and whether it comes before this robot in the scenario.
    interest: Polygon | None
    is_senior: bool
    #: Rosters go every so many steps.
    roster_every: int


@dataclass(frozen=True, eq=False)
class TrackingPlan:
    """The groups that a robot tracks, the detectors whose scans it uses, and its links."""

    groups: Mapping[str, Group]
    interest: Polygon | None
    own: tuple[Detector, ...]
    #: The detectors whose scans it uses, its own included. It may forward other scans as well.
    heard: frozenset[Detector]
    biases: tuple[Variable, ...]
    #: The biases that sensors of named variables have too.
    twice_used: frozenset[str]
    links: Mapping[str, GroupLink]

    @cached_property
    def scope(self) -> Scope:
        """The scope of the biases."""
        return scope_of(self.biases)


@dataclass(frozen=True, eq=False)
class AgentConfig:
    """One agent's variables, sensors and links, and the settings that its team has in common."""

    name: str
    rule: str
    timeline: Timeline
    variables: Mapping[str, Variable]
    sources: Mapping[SourceKey, Source]
    links: Mapping[str, Link]
    shares: Mapping[str, float]
    #: Messages go out on the steps that are multiples of this.
    send_every: int
    fingerprint: Fingerprint
    #: What the rule needs to know of the whole team, if anything. Each rule has its own type.
    plan: object = None
    #: The odometry sources of other robots whose poses are held here. Their readings never arrive.
    remote_odometry: tuple[OdometrySource, ...] = ()
    #: Targets that no robot can locate alone, and that the team's fixed stations locate together.
    triangulated: frozenset[str] = frozenset()
    #: The robot's part in tracking groups, if the scenario has any.
    tracking: TrackingPlan | None = None
    #: The statics that several robots measure from estimated poses, in filters that are fused.
    jointly_mapped: frozenset[str] = frozenset()
    #: Whether fast odometry is reduced to its mean over each step.
    integrates_odometry: bool = False
    #: How many of the last `variables` are slow errors, which estimates leave out.
    hidden: int = 0

    @cached_property
    def measuring(self) -> tuple[MeasurementSource, ...]:
        """The sources that are not odometry."""
        return tuple(s for s in self.sources.values() if isinstance(s, MeasurementSource))

    @cached_property
    def odometry(self) -> Mapping[str, OdometrySource]:
        """By pose, the source that drives it."""
        return {s.key.target: s for s in self.sources.values() if isinstance(s, OdometrySource)}

    @cached_property
    def detectors(self) -> Mapping[SourceKey, Detector]:
        """The agent's own sensors of groups. They are not among its `sources`."""
        return {source.key: source for source in (self.tracking.own if self.tracking else ())}

    @cached_property
    def scope(self) -> Scope:
        """The agent's variables, in the scenario's order."""
        return scope_of(self.variables.values())

    @cached_property
    def listed(self) -> Scope:
        """Those that the scenario lists."""
        return scope_of(list(self.variables.values())[: len(self.variables) - self.hidden])

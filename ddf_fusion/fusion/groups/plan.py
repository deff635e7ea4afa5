"""One robot's part in tracking groups. `scenario/groups.py` works it out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ddf_fusion.fusion.role import Source, Variable, scope_of
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.tracking.regions import Polygon, Region, Sector
from ddf_fusion.tracking.tracks import Group


@dataclass(frozen=True, eq=False, kw_only=True)
class Detector(Source):
    """One sensor of one robot, looking for the members of one group. A reading is a whole scan."""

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

    @cached_property
    def bias(self) -> Variable | None:
        """Its bias, if it has one."""
        return self.operands[1] if len(self.operands) > 1 and self.observer is None else None

    @cached_property
    def rides(self) -> bool:
        """Whether it is on a pose that is being estimated."""
        return self.observer is not None and self.observer.covariance is not None

    def view(self, pose: Array | None) -> Region:
        """Return where it sees. One that `rides` needs its pose for that."""
        if isinstance(self.coverage, Polygon):
            return self.coverage
        assert self.observer is not None
        return Sector(self.observer.mean if pose is None else pose, *self.coverage)


@dataclass(frozen=True, eq=False)
class GroupLink:
    """What one link carries."""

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
class Tracking:
    """The groups that a robot tracks, the detectors that it has or hears, and its links."""

    groups: Mapping[str, Group]
    interest: Polygon | None
    own: tuple[Detector, ...]
    #: Those whose scans it uses, its own included. It may pass on others' as well.
    heard: frozenset[Detector]
    biases: tuple[Variable, ...]
    #: The biases that sensors of named variables have too.
    twice_used: frozenset[str]
    links: Mapping[str, GroupLink]

    @cached_property
    def scope(self) -> Scope:
        """The scope of the biases."""
        return scope_of(self.biases)

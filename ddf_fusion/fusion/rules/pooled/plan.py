"""What one robot holds and carries under `pooled`. `scenario/pooling.py` works it out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.scope import Scope


@dataclass(frozen=True, eq=False)
class Cluster:
    """Moving variables that readings tie together, the statics that those touch, and their sources.

    A robot's readings that touch only statics make a cluster with no moving variable.
    """

    moving: tuple[Variable, ...]
    statics: tuple[Variable, ...]
    sources: tuple[Source, ...]

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        """The moving variables, and then the statics."""
        return {variable.name: variable for variable in (*self.moving, *self.statics)}

    @cached_property
    def scope(self) -> Scope:
        """The scope of those variables."""
        return scope_of(self.variables.values())

    @cached_property
    def size(self) -> int:
        """How many states move."""
        return sum(variable.motion.size for variable in self.moving)

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is one linear target, whose readings are linear and taken as they come."""
        return (
            len(self.moving) == 1
            and self.moving[0].motion.linear
            and all(
                s.operands[0] is self.moving[0] and not s.needs_prediction for s in self.sources
            )
        )


@dataclass(frozen=True, eq=False)
class ClusterBatch:
    """One cluster, or plain ones that differ in nothing but their priors, with their holders."""

    number: int
    clusters: tuple[Cluster, ...]
    holders: frozenset[str]

    @cached_property
    def statics(self) -> Scope:
        """The statics that each of its clusters touches."""
        return scope_of(self.clusters[0].statics)

    @cached_property
    def sources(self) -> tuple[Source, ...]:
        """The sources of all its clusters."""
        return tuple(source for cluster in self.clusters for source in cluster.sources)


@dataclass(frozen=True, eq=False)
class Block:
    """A biconnected component of the team: the two ends of one link, or robots on common cycles.

    Either all of them hold a family, or at most one does. Each member sends round a summary of all
    that lies on its own side of the block, over its `separator`.
    """

    members: frozenset[str]
    batches: tuple[ClusterBatch, ...]
    separators: Mapping[str, Scope]


@dataclass(frozen=True, eq=False)
class PooledPlan:
    """One robot's part in the plan."""

    batches: tuple[ClusterBatch, ...]
    #: Its own statics, and its *guests*: others' that its clusters and its summaries touch.
    statics: tuple[Variable, ...]
    #: By neighbour, the block of each link that has something to carry.
    blocks: Mapping[str, Block]
    #: The number by which messages name each source of its families.
    numbers: Mapping[Source, int]
    summary_every: int

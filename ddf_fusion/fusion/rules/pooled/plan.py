"""What one robot filters and sends under `pooled`. `scenario/planning/pooled.py` computes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.scope import Scope


@dataclass(frozen=True, eq=False)
class Cluster:
    """Moving variables that readings connect, the statics that those involve, and their sources.

    A robot's readings of statics alone make a cluster with no moving variable.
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
    def is_linear(self) -> bool:
        """Whether it is one linear target, with linear readings that need no prediction."""
        if len(self.moving) != 1 or not self.moving[0].motion.linear:
            return False
        return all(s.operands[0] is self.moving[0] and not s.needs_prediction for s in self.sources)


@dataclass(frozen=True, eq=False)
class ClusterBatch:
    """One cluster, or linear targets that differ only in their priors, with their holders."""

    number: int
    clusters: tuple[Cluster, ...]
    holders: frozenset[str]
    #: Whether any other batch in the team involves one of its statics.
    shares_statics: bool = False

    @property
    def name(self) -> str:
        """The name of its first variable, by which messages about its log identify it."""
        return next(iter(self.clusters[0].variables))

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

    Either all of them hold a batch, or at most one does. Each member sends the others a summary of
    all that lies on its own side of the block, marginalised to its separator.
    """

    members: frozenset[str]
    batches: tuple[ClusterBatch, ...]
    separators: Mapping[str, Scope]


@dataclass(frozen=True, eq=False)
class PooledPlan:
    """One robot's part in the plan."""

    batches: tuple[ClusterBatch, ...]
    #: Its own statics, and its *guests*: others' that its clusters and summaries involve.
    statics: tuple[Variable, ...]
    #: By neighbour, the block of each link that has something to carry.
    blocks: Mapping[str, Block]
    #: The number by which messages name each source of its batches.
    numbers: Mapping[Source, int]
    summary_every: int

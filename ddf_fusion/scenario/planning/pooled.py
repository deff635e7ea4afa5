"""Plans the rule `pooled`: the clusters, who holds them, and what each link carries."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache

import networkx as nx

from ddf_fusion.fusion.rules.pooled.plan import Block, Cluster, ClusterBatch, PooledPlan
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.scenario.format.fingerprint import canonical
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.scenario.topology import BlockTree, Members


class TeamPlan:
    """Which robot filters which variables under the rule `pooled`. See docs/pooled.md.

    A *cluster* is a set of moving variables that measurements couple, and the *statics* are the
    variables that never move, such as sensor biases. A cluster is held by the robots that list any
    of it, and by all robots on any route between those. So each cluster enters a robot's estimate
    exactly once: as its own replica of that cluster's filter, or inside one neighbour's summary.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._tree = BlockTree(scenario.topology.graph)
        self._rank = {name: rank for rank, name in enumerate(scenario.all_variables)}
        self._numbers = {scenario.sources[key]: n for n, key in enumerate(sorted(scenario.sources))}
        self.batches = tuple(self._make_batches())
        self._held: dict[str, list[ClusterBatch]] = defaultdict(list)
        shared: dict[Members, list[ClusterBatch]] = defaultdict(list)
        for batch in self.batches:
            for robot in batch.holders:
                self._held[robot].append(batch)
            for block in {block for _, block in self._tree.routes(batch.holders)}:
                shared[block].append(batch)
        self._statics: dict[str, set[str]] = defaultdict(set)
        # By block and robot, the separator: the statics that summaries between the two cover.
        separators: dict[Members, dict[str, list[Variable]]] = defaultdict(dict)
        for name, users in self._users_of_statics().items():
            for robot, block in self._tree.routes(users):
                separators[block].setdefault(robot, []).append(scenario.variables[name])
            for robot in self._tree.between(users):
                self._statics[robot].add(name)
        self._blocks: dict[Members, Block] = {}
        for block in {*shared, *separators}:
            scopes = {robot: scope_of(statics) for robot, statics in separators[block].items()}
            self._blocks[block] = Block(block, tuple(shared[block]), scopes)

    def for_robot(self, robot: str) -> PooledPlan:
        """Return one robot's part of the plan."""
        batches, scenario = tuple(self._held[robot]), self._scenario
        neighbours = scenario.topology.graph[robot]
        blocks = {n: self._blocks.get(self._tree.block(robot, n)) for n in neighbours}
        sources = (source for batch in batches for source in batch.sources)
        return PooledPlan(
            batches=batches,
            statics=self._in_order(self._statics[robot]),
            blocks={neighbour: block for neighbour, block in blocks.items() if block is not None},
            numbers={source: self._numbers[source] for source in sources},
            summary_every=scenario.summary_every,
        )

    def max_dense_states(self, robot: str) -> int:
        """Return the number of states in a robot's largest dense matrix."""
        statics = scope_of(self._in_order(self._statics[robot])).size
        return max([statics, *(batch.clusters[0].scope.size for batch in self._held[robot])])

    def _users_of_statics(self) -> dict[str, set[str]]:
        """Return, for each static, the robots that list it or hold a cluster that involves it."""
        users = {
            name: set(listers)
            for name, listers in self._scenario.topology.holders.items()
            if not self._scenario.variables[name].motion.moves
        }
        for batch in self.batches:
            for name in batch.statics.names:
                users[name] |= batch.holders
        return users

    def _make_batches(self) -> Iterator[ClusterBatch]:
        alike: dict[tuple[frozenset[str], object], list[Cluster]] = {}
        for cluster, listers in self._clusters():
            holders = self._tree.between(listers)
            kind = self._batch_key(cluster) if cluster.is_linear else cluster
            alike.setdefault((holders, kind), []).append(cluster)
        users = Counter(static for clusters in alike.values() for static in clusters[0].statics)
        for number, ((holders, _), clusters) in enumerate(alike.items()):
            shares_statics = any(users[static] > 1 for static in clusters[0].statics)
            yield ClusterBatch(number, tuple(clusters), holders, shares_statics)

    def _clusters(self) -> Iterator[tuple[Cluster, frozenset[str]]]:
        """Yield each cluster, with the robots that list any of it."""
        scenario = self._scenario
        errors = {s.slow_error.name: [s.key.robot] for s in scenario.measuring if s.slow_error}
        listers = {**scenario.topology.holders, **errors}
        ties = nx.utils.UnionFind(n for n, v in scenario.all_variables.items() if v.motion.moves)
        moving = {s: [v.name for v in s.states if v.motion.moves] for s in self._numbers}
        for names in moving.values():
            ties.union(*names)
        tied: dict[str, list[Source]] = defaultdict(list)
        static_only: dict[str, list[Source]] = defaultdict(list)
        for source, names in moving.items():
            (tied[ties[names[0]]] if names else static_only[source.key.robot]).append(source)
        components = map(self._in_order, ties.to_sets())
        for members in sorted(components, key=lambda each: self._rank[each[0].name]):
            if robots := frozenset(robot for member in members for robot in listers[member.name]):
                yield self._cluster(members, tied[ties[members[0].name]]), robots
        for robot, sources in static_only.items():
            yield self._cluster((), sources), frozenset([robot])

    def _cluster(self, moving: tuple[Variable, ...], sources: list[Source]) -> Cluster:
        statics = {v.name for source in sources for v in source.estimated if not v.motion.moves}
        return Cluster(moving, self._in_order(statics), tuple(sources))

    def _batch_key(self, cluster: Cluster) -> object:
        """Return a key that is equal for plain clusters with the same models and sensors."""
        spec = self._scenario.document["variables"][cluster.moving[0].name]
        model = {key: value for key, value in spec.items() if key not in ("prior", "shares")}
        sensors = tuple(source.sensor for source in cluster.sources)
        return json.dumps(canonical(model), sort_keys=True), cluster.size, sensors

    def _in_order(self, names: Iterable[str]) -> tuple[Variable, ...]:
        variables = self._scenario.all_variables
        return tuple(variables[name] for name in sorted(names, key=self._rank.__getitem__))


@lru_cache(maxsize=4)
def team_plan(scenario: Scenario) -> TeamPlan:
    """Return the plan, whichever rule the scenario names."""
    return TeamPlan(scenario)

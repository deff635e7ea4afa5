"""The communication graph: neighbours, routes, cycles and biconnected components."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from itertools import pairwise

import networkx as nx

from ddf_fusion.graph.scope import Scope

#: A block, or biconnected component: one link that lies on no cycle, or robots on common cycles.
Members = frozenset[str]
_Node = str | Members


class Topology:
    """The graph of robots, each with the variables that it holds."""

    def __init__(
        self, order: Iterable[str], held: Mapping[str, Scope], links: Iterable[tuple[str, str]]
    ) -> None:
        self.links = tuple(links)
        self.graph = nx.empty_graph(held)
        self.graph.add_edges_from(self.links)
        self._held = held
        #: For each variable, the robots that hold it.
        self.holders: dict[str, list[str]] = {name: [] for name in order}
        self._rank = {name: rank for rank, name in enumerate(self.holders)}
        for robot, scope in held.items():
            for name in scope.names:
                self.holders[name].append(robot)

    def common(self, robot: str, others: Iterable[str]) -> Scope:
        """Return the robot's variables that any of `others` holds, in the scenario's order."""
        theirs = {name for other in others for name in self._held[other].names}
        both = [item for item in self._held[robot].items() if item[0] in theirs]
        return Scope.of(dict(sorted(both, key=lambda item: self._rank[item[0]])))

    @cached_property
    def cycle(self) -> list[str] | None:
        """The robots around one cycle, if there is any."""
        return None if nx.is_forest(self.graph) else [a for a, _ in nx.find_cycle(self.graph)]

    def first_hops(self, robot: str) -> dict[str, str]:
        """Return, for each robot that this one can reach, the neighbour on the way there."""
        hops: dict[str, str] = {}
        for parent, child in nx.bfs_edges(self.graph, robot):
            hops[child] = child if parent == robot else hops[parent]
        return hops

    def awaits(self, robot: str, neighbour: str) -> frozenset[str]:
        """Return the robots whose messages a robot waits for before it sends to a neighbour.

        They are its other neighbours on a spanning tree. Waiting along a tree cannot deadlock,
        and carries information across the whole team within a step.
        """
        return frozenset(self._spanning_forest[robot]) - {neighbour}

    def receiver_groups(self, origin: str) -> list[tuple[frozenset[str], bool]]:
        """Return the connected components of the robots that share a variable with `origin`.

        Each comes with a flag that is true if none of its robots is a neighbour of `origin`.
        """
        interested = {robot for name in self._held[origin].names for robot in self.holders[name]}
        groups = nx.connected_components(self.graph.subgraph(interested - {origin}))
        return [(frozenset(g), g.isdisjoint(self.graph[origin])) for g in sorted(groups, key=min)]

    def gaps(self, cut: bool = False) -> list[str]:
        """Describe each variable whose holders are not linked through holders alone.

        With `cut`, describe only those whose holders are not linked at all.
        """
        found = []
        for name, holders in self.holders.items():
            if len(holders) < 2:
                continue
            graph = self.graph if cut else self.graph.subgraph(holders)
            near = nx.node_connected_component(graph, holders[0])
            far = next((holder for holder in holders if holder not in near), None)
            if far is None:
                continue
            reason = "no chain of links joins them"
            if nx.has_path(self.graph, holders[0], far):
                route = nx.shortest_path(self.graph, holders[0], far)
                reason = f"{next(r for r in route if r not in holders)}, between them, does not"
            found.append(f"{holders[0]} and {far} both hold {name!r}, but {reason}")
        return found

    @cached_property
    def _spanning_forest(self) -> nx.Graph:
        forest = nx.empty_graph(self.graph)
        for robot in self.graph:
            if not forest[robot]:
                forest.add_edges_from(nx.bfs_edges(self.graph, robot))
        return forest


class BlockTree:
    """The block-cut tree of the team's links: each robot is joined to the blocks that it is in."""

    def __init__(self, graph: nx.Graph) -> None:
        self._tree = nx.empty_graph(graph)
        for block in map(frozenset, nx.biconnected_components(graph)):
            self._tree.add_edges_from((robot, block) for robot in sorted(block))
        self._parents: dict[_Node, _Node] = {}
        # Each node's root, and its depth below that root.
        self._depths: dict[_Node, tuple[str, int]] = {}
        for root in graph:
            if root not in self._depths:
                self._depths[root] = root, 0
                for parent, child in nx.bfs_edges(self._tree, root):
                    self._parents[child] = parent
                    self._depths[child] = root, self._depths[parent][1] + 1

    def block(self, robot: str, neighbour: str) -> Members:
        """Return the block of a link."""
        found: Members = next(block for block in self._tree[robot] if neighbour in block)
        return found

    def between(self, robots: Collection[str]) -> frozenset[str]:
        """Return these robots, and all that lie on any route between two of them."""
        return frozenset(robots).union(*(block for _, block in self.routes(robots)))

    def routes(self, robots: Collection[str]) -> set[tuple[str, Members]]:
        """Return the tree's (robot, block) edges on the paths between any two of these robots."""
        edges: set[tuple[str, Members]] = set()
        for first, second in pairwise(sorted(robots, key=self._depths.__getitem__)):
            ends: list[_Node] = [first, second]
            while self._depths[first][0] == self._depths[second][0] and ends[0] != ends[1]:
                ends.sort(key=self._depths.__getitem__)
                child, parent = ends[1], self._parents[ends[1]]
                edges.add((child, parent) if isinstance(child, str) else (parent, child))  # type: ignore[arg-type]
                ends[1] = parent
        return edges

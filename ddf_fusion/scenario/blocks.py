"""Any graph of robots as a tree, whose nodes are the robots and the graph's blocks."""

from collections.abc import Collection
from itertools import pairwise

import networkx as nx

#: A block, or biconnected component: one link that lies on no cycle, or robots on common cycles.
Members = frozenset[str]
_Node = str | Members


class BlockTree:
    """The block-cut tree of the team's links: each robot is joined to the blocks that it is in."""

    def __init__(self, graph: nx.Graph) -> None:
        self._tree = nx.empty_graph(graph)
        for block in map(frozenset, nx.biconnected_components(graph)):
            self._tree.add_edges_from((robot, block) for robot in sorted(block))
        self._parents: dict[_Node, _Node] = {}
        # Each node's root, and its distance from it.
        self._places: dict[_Node, tuple[str, int]] = {}
        for root in graph:
            if root not in self._places:
                self._places[root] = root, 0
                for parent, child in nx.bfs_edges(self._tree, root):
                    self._parents[child] = parent
                    self._places[child] = root, self._places[parent][1] + 1

    def block(self, robot: str, neighbour: str) -> Members:
        """Return the block of a link."""
        found: Members = next(block for block in self._tree[robot] if neighbour in block)
        return found

    def between(self, robots: Collection[str]) -> frozenset[str]:
        """Return these robots, and all that lie on any route between two of them."""
        return frozenset(robots).union(*(block for _, block in self.routes(robots)))

    def routes(self, robots: Collection[str]) -> set[tuple[str, Members]]:
        """Return each robot and block that meet on a route between two of these robots."""
        edges: set[tuple[str, Members]] = set()
        for first, second in pairwise(sorted(robots, key=self._places.__getitem__)):
            ends: list[_Node] = [first, second]
            while self._places[first][0] == self._places[second][0] and ends[0] != ends[1]:
                ends.sort(key=self._places.__getitem__)
                child, parent = ends[1], self._parents[ends[1]]
                edges.add((child, parent) if isinstance(child, str) else (parent, child))  # type: ignore[arg-type]
                ends[1] = parent
        return edges

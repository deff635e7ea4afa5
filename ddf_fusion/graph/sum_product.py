"""Every variable's marginal by message passing."""

from itertools import combinations

import networkx as nx
import numpy as np
from networkx.algorithms.approximation import treewidth_min_degree

from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments

Clique = frozenset[str]


def marginals(graph: FactorGraph) -> dict[str, Moments]:
    """Return each variable's covariance and mean, without forming the joint.

    Sum-product runs on a tree of cliques, in and then out, so it is exact on graphs with loops.
    """
    tree = _clique_tree(graph)
    potentials = _potentials(graph, list(tree))
    messages: dict[tuple[Clique, Clique], Factor] = {}

    def collect(clique: Clique, exclude: Clique | None = None) -> Factor:
        senders = [n for n in tree[clique] if n != exclude and (n, clique) in messages]
        return sum((messages[sender, clique] for sender in senders), potentials[clique])

    outward = list(nx.dfs_edges(tree))
    inward = [(child, parent) for parent, child in reversed(outward)]
    for sender, receiver in inward + outward:
        if sender & receiver:
            separator = graph.scope.keeping(sender & receiver)
            messages[sender, receiver] = collect(sender, exclude=receiver).marginal(separator)

    result = {}
    for clique in tree:
        belief = collect(clique).moments()
        result.update({name: belief.marginal(belief.scope.keeping({name})) for name in clique})
    return {name: result[name] for name in graph.scope.names}


def _clique_tree(graph: FactorGraph) -> nx.Graph:
    neighbours = nx.empty_graph(graph.scope.names)
    for factor in graph.factors:
        neighbours.add_edges_from(combinations(factor.scope.names, 2))
    return treewidth_min_degree(neighbours)[1]


def _potentials(graph: FactorGraph, cliques: list[Clique]) -> dict[Clique, Factor]:
    """Give each factor to one clique that covers it."""
    columns = graph.factors[0].columns
    potentials = {}
    for clique in cliques:
        scope = graph.scope.keeping(clique)
        potentials[clique] = Factor(scope, np.zeros((scope.size, scope.size + columns)))
    for factor in graph.factors:
        home = next(clique for clique in cliques if clique.issuperset(factor.scope.names))
        potentials[home] += factor
    return potentials

"""Conservative sparsification (Dagan and Ahmed, eqs. 9 to 11)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ddf_fusion.graph.gaussian import Factor, Moments, product
from ddf_fusion.graph.linalg import product_eigenvalues
from ddf_fusion.graph.scope import Scope


class Sparsifier:
    """Imposes the independences that heterogeneous fusion assumes, and adds no confidence.

        sparse, deflation, looseness = Sparsifier(scope, common_sets).apply(dense)

    The sparse density is p(local) times, for each common set in turn, p(that set | the part of
    it that earlier sets cover). Each conditional is a marginal over a separator's marginal.

    `groups` are the variables that belong to the same common sets, and `pairs` the groups that
    remain coupled.
    """

    def __init__(self, scope: Scope, common_sets: Sequence[Scope]) -> None:
        self._cliques: list[Scope] = []
        self._separators: list[Scope] = []
        self._mask = np.zeros(0)
        covered: set[str] = set()
        for common in common_sets:
            separator = common.keeping(covered)
            if separator is not common:
                self._cliques.append(common)
                if separator.size:
                    self._separators.append(separator)
                covered.update(common.names)
        local = scope.without(scope.keeping(covered))
        if local.size:
            self._cliques.append(local)

        members: dict[frozenset[Scope], set[str]] = {}
        for name in scope.names:
            members.setdefault(frozenset(c for c in self._cliques if name in c), set()).add(name)
        groups = {cliques: scope.keeping(names) for cliques, names in members.items()}
        self.groups = tuple(groups.values())
        self.pairs = tuple((groups[a], groups[b]) for a, b in combinations(groups, 2) if a & b)

    def apply(self, dense: Moments) -> tuple[Factor, float, float]:
        """Return the deflated sparse density, the deflation, and the looseness.

        The density has the dense one's mean. The deflation is the smallest generalised eigenvalue
        of (L_dense, L_sparse): the largest d with d L_sparse <= L_dense. The looseness is the
        most, in any direction, that the result's covariance exceeds the dense one by.
        """
        if len(self._cliques) == 1:
            return dense.factor(), 1.0, 1.0
        sparse = self._overlapping(dense) if self._separators else self._disjoint(dense)
        ratios = product_eigenvalues(sparse.matrix, dense.matrix).tolist()
        deflation = min(1.0, 1.0 / ratios[-1])
        return sparse.scaled(deflation), deflation, 1.0 / max(deflation * ratios[0], 1e-30)

    def _overlapping(self, dense: Moments) -> Factor:
        terms = [dense.marginal(clique).factor() for clique in self._cliques]
        terms += [dense.marginal(part).factor().scaled(-1.0) for part in self._separators]
        return product(dense.scope, terms)

    def _disjoint(self, dense: Moments) -> Factor:
        """With no separators, the same is one inversion with the cross-covariances zeroed."""
        if self._mask.shape != dense.data.shape:
            self._mask = np.zeros(dense.data.shape)
            for clique in self._cliques:
                self._mask.put(dense.scope.block(clique, clique, dense.columns), 1.0)
        return Moments(dense.scope, dense.data * self._mask).factor()

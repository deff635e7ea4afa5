"""The factor graph."""

from collections.abc import Collection, Iterable, Sequence
from itertools import combinations

from ddf_fusion.graph.gaussian import Factor, Moments, product
from ddf_fusion.graph.scope import Scope
from ddf_fusion.graph.transition import Transition


class FactorGraph:
    """Named variables, and Gaussian factors over some of them.

        graph = FactorGraph(scope, [prior]).add(sighting)
        graph = graph.predict(transition)
        graph.marginal(common).moments()

    Every edit returns a new graph, so it applies whole or not at all. A graph remembers the
    product of its factors once asked for it, and `add` builds on that.
    """

    __slots__ = ("_moments", "_pending", "_product", "factors", "scope")

    def __init__(self, scope: Scope, factors: Iterable[Factor]) -> None:
        self.scope = scope
        # The product of all the factors but the pending ones.
        self._product: Factor | None = None
        self._pending = self.factors = tuple(factors)
        self._moments: Moments | None = None

    @classmethod
    def of(cls, joint: Factor, factors: Iterable[Factor] | None = None) -> "FactorGraph":
        """Return the graph of one factor, or of `factors` that are known to multiply to it."""
        graph = cls(joint.scope, (joint,) if factors is None else factors)
        graph._product, graph._pending = joint, ()
        return graph

    def add(self, *factors: Factor) -> "FactorGraph":
        """Return the graph with more factors."""
        graph = FactorGraph(self.scope, self.factors + factors)
        graph._product, graph._pending = self._product, self._pending + factors
        return graph

    def joint(self) -> Factor:
        """Return the product of all the factors."""
        if self._product is None:
            self._product, self._pending = product(self.scope, self._pending), ()
        elif self._pending:
            self._product, self._pending = self._product.times(self._pending), ()
        return self._product

    def moments(self) -> Moments:
        """Return the joint covariance and mean."""
        if self._moments is None:
            self._moments = self.joint().moments()
        return self._moments

    def marginal(self, scope: Scope) -> Factor:
        """Return the joint density of some of the variables."""
        return self.joint().marginal(scope)

    def extend(self, transition: Transition) -> "FactorGraph":
        """Add the next step of each variable that moves, and the factor that ties it to this."""
        motions = tuple(transition.factors(self.factors[0].columns))
        sizes = dict(self.scope.items())
        for motion in motions:
            sizes.update(motion.scope.items())
        return FactorGraph(Scope.of(sizes), self.factors + motions)

    def eliminate(self, names: Collection[str]) -> "FactorGraph":
        """Marginalise variables out. Their factors become one over their Markov blanket."""
        removed = self.scope.keeping(names)
        touching = [f for f in self.factors if any(name in removed for name in f.scope.names)]
        factors = [f for f in self.factors if f not in touching]
        reached = self.scope.keeping({name for f in touching for name in f.scope.names})
        blanket = reached.without(removed)
        if blanket.size:
            factors.append(product(reached, touching).marginal(blanket))
        return FactorGraph(self.scope.without(removed), factors)

    def predict(self, transition: Transition) -> "FactorGraph":
        """`extend`, then `eliminate` the old step, whose names pass to the new one.

        The two are done in one pass through the moments, which needs no Q^-1.
        """
        if transition.is_static:
            return FactorGraph.of(self.joint())
        return FactorGraph.of(transition.apply(self.moments()).factor())


def refactorise(
    joint: Factor,
    groups: Sequence[Scope] | None = None,
    pairs: Iterable[tuple[Scope, Scope]] | None = None,
) -> FactorGraph:
    """Split one factor into unary and pairwise ones (Dagan and Ahmed, eq. 12).

    A unary factor takes a group's diagonal block and vector; a pairwise one, only the block
    between two groups. By default each variable is a group, and the pairs are those whose block
    is not zero. A caller who passes `pairs` vouches that the other blocks are zero.
    """
    whole, data, columns = joint.scope, joint.data, joint.columns
    if groups is None:
        groups = [Scope.of({name: size}) for name, size in whole.items()]
    if pairs is None:
        pairs = [
            (a, b)
            for a, b in combinations(groups, 2)
            if joint.matrix.take(whole.block(a, b, 0)).any()
        ]
    factors = [Factor(group, data.take(whole.block(group, group, columns))) for group in groups]
    for first, second in pairs:
        both = Scope.of(dict((*first.items(), *second.items())))
        between = data.take(whole.block(both, both, columns))
        between[: first.size, : first.size] = 0.0
        between[: first.size, both.size :] = 0.0
        between[first.size :, first.size :] = 0.0
        factors.append(Factor(both, between))
    return FactorGraph.of(joint, factors)

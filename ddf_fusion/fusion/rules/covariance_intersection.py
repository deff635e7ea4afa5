"""Covariance intersection over the common variables (after Julier and Uhlmann)."""

from typing import Any

from ddf_fusion.fusion.data import Fault, Message, Piece
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.rules.absorbing import AbsorbingRule
from ddf_fusion.fusion.rules.base import VectorMap
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array, product_eigenvalues
from ddf_fusion.graph.transition import Transition


class CovarianceIntersection(AbsorbingRule):
    """The common marginal becomes (1 - w) ours + w theirs; the rest follows by its conditional.

    The weight minimises the determinant of the covariance. The result depends on the order of
    the neighbours, so a step's messages are gathered and fused in the scenario's order.
    """

    def __init__(self, life: Life) -> None:
        super().__init__(life)
        self._heard: dict[str, Factor] = {}

    def predict(self, transition: Transition) -> None:
        self._intersect()
        super().predict(transition)

    def save(self) -> Any:
        self._intersect()
        return super().save()

    def restore(self, state: Any) -> None:
        super().restore(state)
        self._heard = {}

    def map_vectors(self, change: VectorMap) -> None:
        self._intersect()
        super().map_vectors(change)

    def _pieces(self, neighbour: str) -> tuple[Piece, ...]:
        ours = self.graph.marginal(self.links[neighbour].common)
        return (Piece(ours, self.role.name, self.step),)

    def _fuse(self, message: Message) -> Fault:
        self._heard[message.sender] = message.pieces[0].factor
        return None

    def _fused(self) -> FactorGraph:
        self._intersect()
        return self.graph

    def _intersect(self) -> None:
        for neighbour in self.links:
            if neighbour in self._heard:
                theirs = self._aligned(self._heard.pop(neighbour), self.graph)
                ours = self.graph.moments().marginal(theirs.scope)
                weight = best_weight(product_eigenvalues(theirs.matrix, ours.matrix))
                self.graph = self.graph.add((theirs - ours.factor()).scaled(weight))


def best_weight(ratios: Array) -> float:
    """Maximise the concave sum of log(1 - w + w r) over w in [0, 1], by bisection on its slope.

    `ratios` are the eigenvalues of their information relative to ours. If the two are equally
    good, every weight is, and the middle one is taken.
    """
    gains = (ratios - 1.0).tolist()
    if max(map(abs, gains)) < 1e-9:
        return 0.5
    low, high = 0.0, 1.0
    for _ in range(40):
        weight = (low + high) / 2
        if sum([gain / (1.0 + weight * gain) for gain in gains]) > 0:
            low = weight
        else:
            high = weight
    return low

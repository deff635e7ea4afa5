"""Covariance intersection over the common variables (after Julier and Uhlmann)."""

from typing import Any

from ddf_fusion.fusion.filtering.covariance_intersection import intersection_factor
from ddf_fusion.fusion.rules.base import VectorMap
from ddf_fusion.fusion.rules.graph_rule import AbsorbingRule
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.transition import Transition


class CovarianceIntersection(AbsorbingRule):
    """The common marginal becomes (1 - w) ours + w theirs; the rest follows by its conditional.

    The weight minimises the determinant of the covariance. The result depends on the order of
    the neighbours, so a step's messages are gathered and fused in the scenario's order.
    """

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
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
        return (Piece(ours, self.config.name, self.step),)

    def _fuse(self, message: Message) -> None:
        self._heard[message.sender] = message.pieces[0].factor

    def _fused(self) -> FactorGraph:
        self._intersect()
        return self.graph

    def _intersect(self) -> None:
        for neighbour in self.links:
            if neighbour in self._heard:
                theirs = self._aligned(self._heard.pop(neighbour), self.graph)
                ours = self.graph.moments().marginal(theirs.scope)
                self.graph = self.graph.add(intersection_factor(ours, theirs))

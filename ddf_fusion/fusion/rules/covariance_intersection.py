"""Covariance intersection (Julier and Uhlmann, 1997) over the common variables."""

from typing import Any

from ddf_fusion.fusion.filtering.covariance_intersection import intersection_factor
from ddf_fusion.fusion.rules.base import VectorMap
from ddf_fusion.fusion.rules.graph_rule import SequentialRule
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.transition import Transition


class CovarianceIntersection(SequentialRule):
    """The common variables x_C get the information (1 - w) L_ours + w L_theirs.

    The others follow through p(x | x_C). w minimises the determinant of the covariance. The result
    depends on the neighbours' order, so a step's messages are fused together, in the scenario's.
    """

    allows_slow_errors = False

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._received: dict[str, Factor] = {}

    def predict(self, transition: Transition) -> None:
        self._intersect()
        super().predict(transition)

    def save(self) -> Any:
        self._intersect()
        return super().save()

    def restore(self, state: Any) -> None:
        super().restore(state)
        self._received = {}

    def map_vectors(self, change: VectorMap) -> None:
        self._intersect()
        super().map_vectors(change)

    def _make_pieces(self, neighbour: str) -> tuple[Piece, ...]:
        ours = self.graph.marginal(self.links[neighbour].common)
        return (Piece(ours, self.config.name, self.step),)

    def _fuse(self, message: Message) -> None:
        self._received[message.sender] = message.pieces[0].factor

    def _fused_graph(self) -> FactorGraph:
        self._intersect()
        return self.graph

    def _intersect(self) -> None:
        for neighbour in self.links:
            if neighbour in self._received:
                theirs = self._align_angles(self._received.pop(neighbour), self.graph)
                ours = self.graph.moments().marginal(theirs.scope)
                self.graph = self.graph.add(intersection_factor(ours, theirs))

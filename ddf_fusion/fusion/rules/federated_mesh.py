"""Federated fusion on a graph with cycles."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

from ddf_fusion.fusion.network.link_health import PATIENCE
from ddf_fusion.fusion.rules.base import OLDEST_USEFUL, VectorMap
from ddf_fusion.fusion.rules.federated import Federated
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.fusion.validation.arrays import require_definite
from ddf_fusion.graph.scope import Scope


@dataclass(frozen=True, eq=False)
class Route:
    """One robot's piece over `scope`, and the robots that use it. The rule's plan is all of these."""

    origin: str
    scope: Scope
    shares: Mapping[str, float]
    audience: frozenset[str]
    #: Some of the audience can only be reached through robots outside it.
    stranded: bool


class FederatedMesh(Federated):
    """Pieces stay apart by origin, so one that comes by two routes is still counted once.

    A piece is relayed unchanged among its feed's audience: robots that hold some of its
    variables. A robot that cannot reach a neighbour in that audience marks a copy as a detour,
    which every robot passes on. Only a failure makes a piece travel through strangers.
    """

    def __init__(self, context: RunContext) -> None:
        config = context.config
        super().__init__(context, config.links)  # A link with nothing in common can carry a detour.
        routes = cast(tuple[Route, ...], config.plan)
        self._routes = {(route.origin, route.scope): route for route in routes}
        self._own_routes = [route for route in routes if route.origin == config.name]
        # The newest piece of each feed, as a detour and not, with the neighbour that brought it.
        self._relayed: dict[tuple[Route, bool], tuple[Piece, str]] = {}
        longest_route = len({route.origin for route in routes}) + PATIENCE
        self._lifetime = min(2 * longest_route * config.send_every, OLDEST_USEFUL)

    def _pieces(self, neighbour: str) -> tuple[Piece, ...]:
        step, health = self.step, self.exchange.health
        silent = {name for name, link in health.items() if link.is_silent(step)}
        self._relayed = {
            key: held
            for key, held in self._relayed.items()
            if step - held[0].step <= self._lifetime
        }
        pieces = []
        for route in self._own_routes:
            detour = route.stranded or not silent.isdisjoint(route.audience)
            if detour or neighbour in route.audience:
                pieces.append(Piece(self.graph.marginal(route.scope), route.origin, step, detour))
        for (route, detour), (piece, bringer) in self._relayed.items():
            if detour:
                if neighbour != bringer:
                    pieces.append(piece)
            elif not silent.isdisjoint(route.audience):
                pieces.append(replace(piece, detour=True))
            elif neighbour != bringer and neighbour in route.audience:
                pieces.append(piece)
        return tuple(pieces)

    def check(self, message: Message) -> None:
        for piece in message.pieces:
            if (piece.origin, piece.factor.scope) not in self._routes:
                raise Invalid(
                    "variables", f"{piece.origin!r} sends no factor over {piece.factor.scope}"
                )
            if not 0 <= message.step - piece.step <= self._lifetime:
                raise Invalid(
                    "step", "a factor is newer than its message, or too old to be relayed"
                )
            require_definite("an information matrix", piece.factor.matrix)

    def _take(self, message: Message) -> None:
        for piece in message.pieces:
            route = self._routes[piece.origin, piece.factor.scope]
            held = self._relayed.get((route, piece.detour))
            if held is None or piece.step > held[0].step:
                self._relayed[route, piece.detour] = piece, message.sender
                if self.config.name in route.audience:
                    ours = piece.factor.marginal(route.scope.keeping(self.config.scope))
                    self._keep(route.origin, ours, piece.step, route.shares)

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        for key, (piece, bringer) in self._relayed.items():
            self._relayed[key] = replace(piece, factor=piece.factor.mapped(change)), bringer

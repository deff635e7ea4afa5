"""Federated fusion on a graph with cycles."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

from ddf_fusion.fusion.network.link_health import PATIENCE
from ddf_fusion.fusion.rules.base import MAX_AGE, VectorMap
from ddf_fusion.fusion.rules.federated import Federated
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.fusion.validation.arrays import require_definite
from ddf_fusion.graph.scope import Scope


@dataclass(frozen=True, eq=False)
class Route:
    """One robot's piece over `scope`, and the robots that use it. The plan lists all routes."""

    origin: str
    scope: Scope
    shares: Mapping[str, float]
    recipients: frozenset[str]
    #: Whether some recipients can only be reached through robots that are not recipients.
    needs_detour: bool


class FederatedMesh(Federated):
    """For networks with cycles. Pieces are stored by origin, so that none is counted twice.

    A piece is relayed unchanged among its recipients, the robots that hold some of its variables.
    A robot that cannot reach a neighbouring recipient marks a copy as a *detour*, which every robot
    relays. So a piece passes through other robots only when it has to.
    """

    def __init__(self, context: RunContext) -> None:
        config = context.config
        super().__init__(context, config.links)  # A link with nothing in common can carry a detour.
        routes = cast(tuple[Route, ...], config.plan)
        self._routes = {(route.origin, route.scope): route for route in routes}
        self._own_routes = [route for route in routes if route.origin == config.name]
        # By route and detour flag, the newest piece and the neighbour that it came from.
        self._relayed: dict[tuple[Route, bool], tuple[Piece, str]] = {}
        longest_route = len({route.origin for route in routes}) + PATIENCE
        self._lifetime = min(2 * longest_route * config.send_every, MAX_AGE)

    def _make_pieces(self, neighbour: str) -> tuple[Piece, ...]:
        step, health = self.step, self.exchange.health
        silent = {name for name, link in health.items() if link.is_silent(step)}
        oldest = step - self._lifetime
        self._relayed = {key: held for key, held in self._relayed.items() if held[0].step >= oldest}
        pieces = []
        for route in self._own_routes:
            detour = route.needs_detour or not silent.isdisjoint(route.recipients)
            if detour or neighbour in route.recipients:
                pieces.append(Piece(self.graph.marginal(route.scope), route.origin, step, detour))
        for (route, detour), (piece, sender) in self._relayed.items():
            if not detour and not silent.isdisjoint(route.recipients):
                pieces.append(replace(piece, detour=True))
            elif neighbour != sender and (detour or neighbour in route.recipients):
                pieces.append(piece)
        return tuple(pieces)

    def check(self, message: Message) -> None:
        for piece in message.pieces:
            if (piece.origin, piece.factor.scope) not in self._routes:
                detail = f"{piece.origin!r} sends no factor over {piece.factor.scope}"
                raise Invalid("variables", detail)
            if not 0 <= message.step - piece.step <= self._lifetime:
                detail = "a factor is newer than its message, or too old to be relayed"
                raise Invalid("step", detail)
            require_definite("an information matrix", piece.factor.matrix)

    def absorb(self, message: Message) -> None:
        self._check_age(message)
        for piece in message.pieces:
            route = self._routes[piece.origin, piece.factor.scope]
            held = self._relayed.get((route, piece.detour))
            if held is None or piece.step > held[0].step:
                self._relayed[route, piece.detour] = piece, message.sender
                if self.config.name in route.recipients:
                    ours = piece.factor.marginal(route.scope.keeping(self.config.scope))
                    self._store_piece(route.origin, ours, piece.step, route.shares)

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        for key, (piece, sender) in self._relayed.items():
            self._relayed[key] = replace(piece, factor=piece.factor.mapped(change)), sender

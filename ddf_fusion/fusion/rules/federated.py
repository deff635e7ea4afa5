"""Federated fusion: Carlson's information sharing, for robots that hold different variables.

Each holder of a variable takes a share w of its prior and of its process-noise information, using
P0 / w and Q / w. A robot's *piece* is its graph with those shares and its own measurements, and
nothing received ever enters it. Any sum of distinct pieces is consistent: docs/federated.md has
the proof.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ddf_fusion.fusion.network.link_health import SILENCE_PERIODS
from ddf_fusion.fusion.rules.base import MAX_AGE, VectorMap
from ddf_fusion.fusion.rules.graph_rule import GraphRule, sharing_neighbours
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.fusion.validation.arrays import require_definite
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.scope import Scope
from ddf_fusion.graph.transition import Transition


@dataclass(slots=True)
class _ReceivedPiece:
    """The newest piece from one sender: made at step `made`, and predicted up to `step`."""

    factor: Factor
    made: int
    step: int
    shares: Mapping[str, float]


class Federated(GraphRule):
    """The estimate is the product of the robot's own piece and each sender's newest."""

    def __init__(self, context: RunContext, neighbours: Iterable[str]) -> None:
        config = context.config
        super().__init__(context, {name: config.links[name].awaits for name in neighbours})
        self.noise_shares = config.shares
        self._shares = tuple(config.shares[name] for name in config.scope.names)
        shared = self.prior.matrix / np.repeat(self._shares, config.scope.sizes)[:, None]
        self.graph = FactorGraph.of(Moments.of(config.scope, shared, self.prior.vector).factor())
        self._received: dict[str, _ReceivedPiece] = {}
        self._belief: tuple[FactorGraph, FactorGraph] | None = None

    def predict(self, transition: Transition) -> None:
        super().predict(transition.part(self.config.scope, self._shares))

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        for piece in self._received.values():
            piece.factor = piece.factor.mapped(change)

    def _fused_graph(self) -> FactorGraph:
        if self._belief is None or self._belief[0] is not self.graph:
            self._belief = self.graph, self.graph.add(*self._other_pieces())
        return self._belief[1]

    def _store_piece(
        self, sender: str, factor: Factor, made: int, shares: Mapping[str, float]
    ) -> None:
        """Store a piece in place of its sender's last, unless that one is as new."""
        if sender not in self._received or made > self._received[sender].made:
            self._received[sender] = _ReceivedPiece(factor, made, made, shares)
            self._belief = None

    def _other_pieces(self, exclude: str | None = None) -> list[Factor]:
        """Return the received pieces, each predicted to this step with its sender's shares."""
        factors: list[Factor] = []
        for sender, piece in self._received.items():
            if sender != exclude:
                if piece.step < self.step:
                    self._predict_piece(piece)
                if self._has_angles:
                    piece.factor = self._align_angles(piece.factor, self.graph.add(*factors))
                factors.append(piece.factor)
        return factors

    def _predict_piece(self, piece: _ReceivedPiece) -> None:
        scope, before = piece.factor.scope, piece.factor.moments()
        transition = self.filter.propagator.transition(scope, piece.step, self.step, before)
        if not transition.is_static:
            shares = tuple(piece.shares[name] for name in scope.names)
            piece.factor = transition.part(scope, shares).apply(before).factor()
        piece.step = self.step


class FederatedTree(Federated):
    """Sum-product belief propagation over a tree of robots.

    A message is the marginal of the product of all pieces on the sender's side of the link, so its
    size does not depend on the size of the team.
    """

    def __init__(self, context: RunContext) -> None:
        super().__init__(context, sharing_neighbours(context.config))

    def _make_pieces(self, neighbour: str) -> tuple[Piece, ...]:
        this_side = self.graph.joint().times(self._other_pieces(exclude=neighbour))
        marginal = this_side.marginal(self.links[neighbour].common)
        return (Piece(marginal, self.config.name, self.step),)

    def absorb(self, message: Message) -> None:
        self._check_age(message)
        shares = self.links[message.sender].far_shares
        self._store_piece(message.sender, message.pieces[0].factor, message.step, shares)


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
        longest_route = len({route.origin for route in routes}) + SILENCE_PERIODS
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

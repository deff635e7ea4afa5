"""Federated fusion on a graph with cycles."""

from dataclasses import replace

from ddf_fusion.fusion.data import Fault, Message, Piece
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.link_health import PATIENCE
from ddf_fusion.fusion.role import Feed
from ddf_fusion.fusion.rules.base import OLDEST_USEFUL, VectorMap
from ddf_fusion.fusion.rules.federated import Federated
from ddf_fusion.fusion.rules.graph_rule import indefinite_fault


class FederatedMesh(Federated):
    """Pieces stay apart by origin, so one that comes by two routes is still counted once.

    A piece is relayed unchanged among its feed's audience: robots that hold some of its
    variables. A robot that cannot reach a neighbour in that audience marks a copy as a detour,
    which every robot passes on. Only a failure makes a piece travel through strangers.
    """

    def __init__(self, life: Life) -> None:
        role = life.role
        super().__init__(life, role.links)  # A link with nothing in common can carry a detour.
        assert role.feeds is not None
        self._feeds = {(feed.origin, feed.scope): feed for feed in role.feeds}
        self._own_feeds = [feed for feed in role.feeds if feed.origin == role.name]
        # The newest piece of each feed, as a detour and not, with the neighbour that brought it.
        self._relayed: dict[tuple[Feed, bool], tuple[Piece, str]] = {}
        longest_route = len({feed.origin for feed in role.feeds}) + PATIENCE
        self._lifetime = min(2 * longest_route * role.send_every, OLDEST_USEFUL)

    def _pieces(self, neighbour: str) -> tuple[Piece, ...]:
        step, health = self.step, self.exchange.health
        silent = {name for name, link in health.items() if link.is_silent(step)}
        self._relayed = {
            key: held
            for key, held in self._relayed.items()
            if step - held[0].step <= self._lifetime
        }
        pieces = []
        for feed in self._own_feeds:
            detour = feed.stranded or not silent.isdisjoint(feed.audience)
            if detour or neighbour in feed.audience:
                pieces.append(Piece(self.graph.marginal(feed.scope), feed.origin, step, detour))
        for (feed, detour), (piece, bringer) in self._relayed.items():
            if detour:
                if neighbour != bringer:
                    pieces.append(piece)
            elif not silent.isdisjoint(feed.audience):
                pieces.append(replace(piece, detour=True))
            elif neighbour != bringer and neighbour in feed.audience:
                pieces.append(piece)
        return tuple(pieces)

    def fault(self, message: Message) -> Fault:
        for piece in message.pieces:
            if (piece.origin, piece.factor.scope) not in self._feeds:
                return "variables", f"{piece.origin!r} sends no factor over {piece.factor.scope}"
            if not 0 <= message.step - piece.step <= self._lifetime:
                return "step", "a factor is newer than its message, or too old to be relayed"
            fault = indefinite_fault(piece.factor)
            if fault is not None:
                return fault
        return None

    def _take(self, message: Message) -> None:
        for piece in message.pieces:
            feed = self._feeds[piece.origin, piece.factor.scope]
            held = self._relayed.get((feed, piece.detour))
            if held is None or piece.step > held[0].step:
                self._relayed[feed, piece.detour] = piece, message.sender
                if self.role.name in feed.audience:
                    ours = piece.factor.marginal(feed.scope.keeping(self.role.scope))
                    self._keep(feed.origin, ours, piece.step, feed.shares)

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        for key, (piece, bringer) in self._relayed.items():
            self._relayed[key] = replace(piece, factor=piece.factor.mapped(change)), bringer

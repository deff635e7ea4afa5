"""Heterogeneous fusion through channel filters (Dagan and Ahmed, eq. 1)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ddf_fusion.fusion.between import Path, hedged
from ddf_fusion.fusion.data import Fault, Message, Piece
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.rules.absorbing import AbsorbingRule
from ddf_fusion.fusion.rules.base import VectorMap
from ddf_fusion.fusion.sensing import Linearised
from ddf_fusion.graph.linalg import is_positive_definite
from ddf_fusion.graph.transition import Transition


class ChannelFilter(AbsorbingRule):
    """`channel_filter_plain`. Each link's channel filter holds what has crossed that link.

    The sender divides its marginal by its own channel filter, so a message holds only news. A
    lost message loses that news, a restarted robot gets only what is new, and neither counts
    anything twice.
    """

    needs_tree = True

    def __init__(self, life: Life) -> None:
        super().__init__(life)
        self.channels = {
            n: self.prior.marginal(link.common).factor() for n, link in self.links.items()
        }

    def predict(self, transition: Transition) -> None:
        super().predict(transition)
        self._predict_channels(transition, 1.0)

    def measure_between(self, readings: Sequence[Linearised], predicted: bool) -> None:
        super().measure_between(hedged(readings, self.role.shares), predicted)

    def compose(self, neighbour: str) -> Message:
        message = super().compose(neighbour)
        self._count_as_sent(message)
        self.filter.journal.entries[-1].events.append(partial(self._count_as_sent, message))
        return message

    def fault(self, message: Message) -> Fault:
        return self._form_fault(message)

    def save(self) -> Any:
        return super().save(), self.channels.copy()

    def restore(self, state: Any) -> None:
        super().restore(state[0])
        self.channels = state[1].copy()

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        self.channels = {n: channel.mapped(change) for n, channel in self.channels.items()}

    def _look_ahead(self, path: Path) -> None:
        """News is hedged against the noise between a reading and its own step, so it goes now."""
        self.measure(path.factors)
        super()._look_ahead(replace(path, factors=[]))

    def _pieces(self, neighbour: str) -> tuple[Piece, ...]:
        channel = self.channels[neighbour]
        news = self.graph.marginal(channel.scope) - channel
        return (Piece(news, self.role.name, self.step),)

    def _count_as_sent(self, message: Message) -> None:
        self.channels[message.receiver] += message.pieces[0].factor

    def _fuse(self, message: Message) -> Fault:
        news = self._aligned(message.pieces[0].factor, self.graph)
        before = self.channels[message.sender]
        graph, channel = self.graph.add(news), before + news
        # News is semi-definite but for rounding, except where it corrects an earlier message.
        loaded = news.data + 1e-6 * before.data
        if not is_positive_definite(loaded[:, : len(loaded)]) and not (
            is_positive_definite(channel.matrix) and is_positive_definite(graph.joint().matrix)
        ):
            return "indefinite", "it would remove more information than this robot has"
        self.graph = graph
        self.channels[message.sender] = channel
        return None

    def _predict_channels(self, transition: Transition, deflation: float) -> None:
        for neighbour, channel in self.channels.items():
            self.channels[neighbour] = (
                transition.part(channel.scope).predict(channel).scaled(deflation)
            )

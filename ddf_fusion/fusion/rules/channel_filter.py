"""Heterogeneous fusion through channel filters (Dagan and Ahmed, eq. 1). See docs/algorithm.md.

p_fused(x) ~ p_ours(x) p_theirs(x_C) / p_channel(x_C),  for the common variables x_C.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ddf_fusion.fusion.filtering.intra_step import NoiseGivenState, inflate_for_shared_noise
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.rules.base import VectorMap
from ddf_fusion.fusion.rules.graph_rule import SequentialRule
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.graph.factor_graph import refactorise
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import is_positive_definite
from ddf_fusion.graph.sparsify import Sparsifier
from ddf_fusion.graph.transition import Transition

#: The belief is kept above this fraction of the information that it would have with no data.
FLOOR = 0.01


class ChannelFilter(SequentialRule):
    """`channel_filter_plain`. Each link's channel filter holds what has crossed that link.

    The sender divides its marginal by its channel filter, so a message holds only new information.
    If it is dropped, or the receiver restarts, that information is gone, but nothing counts twice.
    """

    needs_tree, allows_slow_errors = True, False

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        prior = self.prior
        self.channels = {n: prior.marginal(link.common).factor() for n, link in self.links.items()}

    def predict(self, transition: Transition) -> None:
        super().predict(transition)
        self._predict_channels(transition, 1.0)

    def measure_intra_step(self, readings: Sequence[LinearMeasurement], predicted: bool) -> None:
        inflated = inflate_for_shared_noise(readings, self.config.shares)
        super().measure_intra_step(inflated, predicted)

    def compose(self, neighbour: str) -> Message:
        message = super().compose(neighbour)
        self._count_as_sent(message)
        self.filter.history.newest().events.append(partial(self._count_as_sent, message))
        return message

    def check(self, message: Message) -> None:
        self._check_form(message)

    def save(self) -> Any:
        return super().save(), self.channels.copy()

    def restore(self, state: Any) -> None:
        super().restore(state[0])
        self.channels = state[1].copy()

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        self.channels = {n: channel.mapped(change) for n, channel in self.channels.items()}

    def _add_after_step(self, noise: NoiseGivenState) -> None:
        """Add them to the graph at once, since they are inflated for the shared process noise."""
        self.measure(noise.factors)
        super()._add_after_step(replace(noise, factors=[]))

    def _make_pieces(self, neighbour: str) -> tuple[Piece, ...]:
        channel = self.channels[neighbour]
        increment = self.graph.marginal(channel.scope) - channel
        return (Piece(increment, self.config.name, self.step),)

    def _count_as_sent(self, message: Message) -> bool:
        self.channels[message.receiver] += message.pieces[0].factor
        return True

    def _fuse(self, message: Message) -> None:
        increment = self._align_angles(message.pieces[0].factor, self.graph)
        before = self.channels[message.sender]
        graph, channel = self.graph.add(increment), before + increment
        # A message is semidefinite up to rounding, unless it corrects an earlier one.
        regularised = increment.data + 1e-6 * before.data
        if not is_positive_definite(regularised[:, : len(regularised)]) and not (
            is_positive_definite(channel.matrix) and is_positive_definite(graph.joint().matrix)
        ):
            raise Invalid("indefinite", "it would remove more information than this robot has")
        self.graph = graph
        self.channels[message.sender] = channel

    def _predict_channels(self, transition: Transition, deflation: float) -> None:
        for name, channel in self.channels.items():
            self.channels[name] = transition.part(channel.scope).predict(channel).scaled(deflation)


class ConservativeChannelFilter(ChannelFilter):
    """`channel_filter`. After each prediction the graph is sparsified and deflated.

    While some variables are unobserved, deflation compounds without bound. The open-loop prior is
    kept, and a belief that falls below `FLOOR` of it in any direction is mixed with it. That is a
    covariance intersection, and so adds no overconfidence.
    """

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        config = context.config
        common_sets = [link.common for link in self.links.values()]
        self._sparsifier = Sparsifier(config.scope, common_sets)
        self._open_loop = self.prior
        shared = (config.variables[name] for common in common_sets for name in common.names)
        self._anything_common_moves = any(variable.motion.moves for variable in shared)

    def predict(self, transition: Transition) -> None:
        if not self._anything_common_moves:  # Nothing shared is marginalised: fusion stays exact.
            super().predict(transition)
            return
        dense = self._predict_moments(transition)
        belief, self.deflation, looseness = self._sparsifier.apply(dense)
        self._predict_channels(transition, self.deflation)
        self._open_loop = transition.apply(self._open_loop)
        # A bound on the belief's covariance usually shows it above the floor, without an inversion.
        margin = self._open_loop.data - dense.data * (FLOOR * looseness)
        if not is_positive_definite(margin[:, : dense.scope.size]):
            belief = self._apply_floor(belief)
        self.graph = refactorise(belief, self._sparsifier.groups, self._sparsifier.pairs)

    def _apply_floor(self, belief: Factor) -> Factor:
        """If the belief is below the floor, mix the floor into it and into the channel filters."""
        floor = self._open_loop.factor().scaled(FLOOR)
        if is_positive_definite((belief - floor).matrix):
            return belief
        for neighbour, channel in self.channels.items():
            self.channels[neighbour] = channel.scaled(1 - FLOOR) + floor.marginal(channel.scope)
        return belief.scaled(1 - FLOOR) + floor

    def save(self) -> Any:
        return super().save(), self._open_loop

    def restore(self, state: Any) -> None:
        super().restore(state[0])
        self._open_loop = state[1]

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        self._open_loop = self._open_loop.mapped(change)

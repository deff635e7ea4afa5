"""Federated fusion: Carlson's information sharing, for robots that hold different variables.

Each holder of a variable takes a share w of its prior and of its process-noise information, using
P0 / w and Q / w. A robot's *piece* is its graph with those shares and its own measurements, and
nothing received ever enters it. Any sum of distinct pieces is consistent: docs/federated.md has
the proof.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ddf_fusion.fusion.rules.base import VectorMap
from ddf_fusion.fusion.rules.graph_rule import GraphRule, sharing_neighbours
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.transition import Transition


@dataclass(slots=True)
class _Kept:
    """The newest piece from one sender: made at step `made`, and predicted up to `step`."""

    factor: Factor
    made: int
    step: int
    shares: Mapping[str, float]


class Federated(GraphRule):
    """The own piece, times the newest piece kept from each sender."""

    def __init__(self, context: RunContext, neighbours: Iterable[str]) -> None:
        config = context.config
        super().__init__(
            context, {neighbour: config.links[neighbour].awaits for neighbour in neighbours}
        )
        self.noise_shares = config.shares
        self._shares = tuple(config.shares[name] for name in config.scope.names)
        shared = self.prior.matrix / np.repeat(self._shares, config.scope.sizes)[:, None]
        self.graph = FactorGraph.of(Moments.of(config.scope, shared, self.prior.vector).factor())
        self._kept: dict[str, _Kept] = {}
        self._belief: tuple[FactorGraph, FactorGraph] | None = None

    def predict(self, transition: Transition) -> None:
        super().predict(transition.part(self.config.scope, self._shares))

    def absorb(self, message: Message) -> None:
        self._check_age(message)
        self._take(message)

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        for kept in self._kept.values():
            kept.factor = kept.factor.mapped(change)

    @abstractmethod
    def _take(self, message: Message) -> None:
        """Keep what is new in a message."""

    def _fused(self) -> FactorGraph:
        if self._belief is None or self._belief[0] is not self.graph:
            self._belief = self.graph, self.graph.add(*self._others())
        return self._belief[1]

    def _keep(self, sender: str, factor: Factor, made: int, shares: Mapping[str, float]) -> None:
        """Keep a piece in place of its sender's last, unless that one is as new."""
        if sender not in self._kept or made > self._kept[sender].made:
            self._kept[sender] = _Kept(factor, made, made, shares)
            self._belief = None

    def _others(self, but: str | None = None) -> list[Factor]:
        """Return the kept pieces, each predicted up to now with its sender's shares."""
        factors: list[Factor] = []
        for sender, kept in self._kept.items():
            if sender != but:
                if kept.step < self.step:
                    self._catch_up(kept, self.step)
                if self._has_angles:
                    kept.factor = self._aligned(kept.factor, self.graph.add(*factors))
                factors.append(kept.factor)
        return factors

    def _catch_up(self, kept: _Kept, step: int) -> None:
        scope, before = kept.factor.scope, kept.factor.moments()
        transition = self.filter.propagator.transition(scope, kept.step, step, before)
        if not transition.is_static:
            shares = tuple(kept.shares[name] for name in scope.names)
            kept.factor = transition.part(scope, shares).apply(before).factor()
        kept.step = step


class FederatedTree(Federated):
    """Sum-product over the robots: a message sums up every piece on the sender's side of a link.

    Its size therefore does not depend on the size of the team.
    """

    def __init__(self, context: RunContext) -> None:
        super().__init__(context, sharing_neighbours(context.config))

    def _pieces(self, neighbour: str) -> tuple[Piece, ...]:
        this_side = self.graph.joint().times(self._others(but=neighbour))
        return (
            Piece(this_side.marginal(self.links[neighbour].common), self.config.name, self.step),
        )

    def _take(self, message: Message) -> None:
        shares = self.links[message.sender].far_shares
        self._keep(message.sender, message.pieces[0].factor, message.step, shares)

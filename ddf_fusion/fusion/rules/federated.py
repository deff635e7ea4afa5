"""Federated fusion: Carlson's information sharing, for robots that hold different variables.

Each holder of a variable takes a share w of its prior and of its process-noise information, using
P0 / w and Q / w. A robot's *piece* is its graph with those shares and its own measurements, and
nothing received ever enters it. Any sum of distinct pieces is consistent: docs/federated.md has
the proof.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ddf_fusion.fusion.data import Fault, Message, Piece
from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.health import LinkHealth
from ddf_fusion.fusion.role import Role
from ddf_fusion.fusion.rules.base import Rule, VectorMap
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


class Federated(Rule):
    """The own piece, times the newest piece kept from each sender."""

    absorbs_messages = False
    relays = True

    def __init__(self, role: Role, dynamics: Dynamics, prior: Moments) -> None:
        self._shares = tuple(role.shares[name] for name in role.scope.names)
        shared = prior.matrix / np.repeat(self._shares, role.scope.sizes)[:, None]
        super().__init__(role, dynamics, Moments.of(role.scope, shared, prior.vector))
        self._kept: dict[str, _Kept] = {}
        self._belief: tuple[FactorGraph, FactorGraph] | None = None

    def predict(self, transition: Transition) -> None:
        super().predict(transition.part(self.role.scope, self._shares))

    def belief(self, step: int) -> FactorGraph:
        if self._belief is None or self._belief[0] is not self.graph:
            self._belief = self.graph, self.graph.add(*self._others(step))
        return self._belief[1]

    def map_vectors(self, change: VectorMap) -> None:
        super().map_vectors(change)
        for kept in self._kept.values():
            kept.factor = kept.factor.mapped(change)

    def _keep(self, sender: str, factor: Factor, made: int, shares: Mapping[str, float]) -> None:
        """Keep a piece in place of its sender's last, unless that one is as new."""
        if sender not in self._kept or made > self._kept[sender].made:
            self._kept[sender] = _Kept(factor, made, made, shares)
            self._belief = None

    def _others(self, step: int, but: str | None = None) -> list[Factor]:
        """Return the kept pieces, each predicted up to `step` with its sender's shares."""
        factors: list[Factor] = []
        for sender, kept in self._kept.items():
            if sender != but:
                if kept.step < step:
                    self._catch_up(kept, step)
                if self._has_angles:
                    kept.factor = self._aligned(kept.factor, self.graph.add(*factors))
                factors.append(kept.factor)
        return factors

    def _catch_up(self, kept: _Kept, step: int) -> None:
        scope, before = kept.factor.scope, kept.factor.moments()
        transition = self.dynamics.transition(scope, kept.step, step, before)
        if not transition.is_static:
            shares = tuple(kept.shares[name] for name in scope.names)
            kept.factor = transition.part(scope, shares).apply(before).factor()
        kept.step = step


class FederatedTree(Federated):
    """Sum-product over the robots: a message sums up every piece on the sender's side of a link.

    Its size therefore does not depend on the size of the team.
    """

    def compose(
        self, neighbour: str, step: int, health: Mapping[str, LinkHealth]
    ) -> tuple[Piece, ...]:
        this_side = self.graph.joint().times(self._others(step, but=neighbour))
        return (Piece(this_side.marginal(self.links[neighbour].common), self.role.name, step),)

    def absorb(self, message: Message) -> Fault:
        shares = self.links[message.sender].far_shares
        self._keep(message.sender, message.pieces[0].factor, message.step, shares)
        return None

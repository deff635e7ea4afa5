"""Conservative filtering (Dagan and Ahmed, Algorithm 1)."""

from typing import Any

from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.rules.base import VectorMap
from ddf_fusion.fusion.rules.channel_filter import ChannelFilter
from ddf_fusion.graph.factor_graph import refactorise
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import is_positive_definite
from ddf_fusion.graph.sparsify import Sparsifier
from ddf_fusion.graph.transition import Transition

#: The belief is kept above this fraction of the information that it would have with no data.
FLOOR = 0.01


class ConservativeChannelFilter(ChannelFilter):
    """`channel_filter`. After each prediction the graph is sparsified and deflated.

    While sightings are partial, deflation can compound without bound. So the open-loop prior is
    kept, and a belief that falls below `FLOOR` of it in any direction is mixed with it. That is a
    covariance intersection, and so adds no overconfidence.
    """

    def __init__(self, life: Life) -> None:
        super().__init__(life)
        role = life.role
        common_sets = [link.common for link in self.links.values()]
        self._sparsifier = Sparsifier(role.scope, common_sets)
        self._open_loop = self.prior
        self._anything_common_moves = any(
            role.variables[name].motion.moves for common in common_sets for name in common.names
        )

    def predict(self, transition: Transition) -> None:
        if not self._anything_common_moves:  # Nothing shared is marginalised: fusion stays exact.
            super().predict(transition)
            return
        dense = self._predicted(transition)
        belief, self.deflation, looseness = self._sparsifier.apply(dense)
        self._predict_channels(transition, self.deflation)
        self._open_loop = transition.apply(self._open_loop)
        # This bound on the belief's covariance usually clears it, and spares an inversion.
        margin = self._open_loop.data - dense.data * (FLOOR * looseness)
        if not is_positive_definite(margin[:, : dense.scope.size]):
            belief = self._guarded(belief)
        self.graph = refactorise(belief, self._sparsifier.groups, self._sparsifier.pairs)

    def _guarded(self, belief: Factor) -> Factor:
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

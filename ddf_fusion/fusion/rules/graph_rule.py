"""What the rules that keep one graph and send factors have in common."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ddf_fusion.fusion.between import Path, Shares, path_from, with_earlier
from ddf_fusion.fusion.data import Fault, Message, Piece
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.local_filter import LocalFilter
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.role import Role, angles_in
from ddf_fusion.fusion.rules.base import Rule, VectorMap
from ddf_fusion.fusion.sensing import Linearised
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, is_positive_definite
from ddf_fusion.graph.transition import Transition


class GraphRule(Rule):
    """One factor graph over the robot's variables, which a `LocalFilter` steps through time."""

    def __init__(self, life: Life, awaits: Mapping[str, Collection[str]]) -> None:
        super().__init__(life, awaits)
        role = life.role
        self.links = {neighbour: role.links[neighbour] for neighbour in awaits}
        self.prior = life.prior(role.variables.values())
        self.graph = FactorGraph.of(self.prior.factor())
        self.filter = LocalFilter(life, self, self.graph)
        #: What this graph divides each variable's process noise by.
        self.noise_shares: Shares = {}
        # The process noise that readings after the present step have seen.
        self._ahead: Path | None = None
        self._whole: tuple[FactorGraph, Path | None, FactorGraph] = self.graph, None, self.graph
        self._has_angles = any(variable.motion.angles for variable in role.variables.values())

    def advance(self, step: int, readings: Sequence[Reading]) -> None:
        self.filter.advance(step, readings)
        self.step = step

    @property
    def lost(self) -> frozenset[str]:
        return self.filter.lineariser.lost

    def observe(self, step: int, reading: Reading) -> Fault:
        return self.filter.observe(step, reading)

    def innovation(self, step: int, reading: Reading) -> tuple[Array, Array] | None:
        return self.filter.innovation(step, reading)

    def compose(self, neighbour: str) -> Message:
        self.filter.settle()
        role = self.role
        return Message(role.name, neighbour, self.step, self._pieces(neighbour), role.fingerprint)

    def fault(self, message: Message) -> Fault:
        """By default, a message is one marginal."""
        return self._form_fault(message) or indefinite_fault(message.pieces[0].factor)

    def belief(self) -> FactorGraph:
        self.filter.settle()
        fused = self._fused()
        if self._ahead is None:
            return fused
        if self._whole[:2] != (fused, self._ahead):
            self._whole = fused, self._ahead, fused.add(*self._ahead.factors)
        return self._whole[2]

    def posterior(self, *evidence: Factor) -> tuple[Array, Array]:
        moments = reduce(Moments.times, evidence, self.belief().moments())
        return moments.vector, moments.matrix.copy()

    def map_vectors(self, change: VectorMap) -> None:
        """Late input cannot reach back past this call."""
        self.graph = FactorGraph.of(self.graph.joint().mapped(change))
        self._ahead = self._ahead and self._ahead.mapped(change)
        self.filter.journal.entries.clear()

    def predict(self, transition: Transition) -> None:
        """Move everything held to the next step."""
        if self._ahead is None:
            self.graph = self.graph.predict(transition)
        else:
            self.graph = FactorGraph.of(self._predicted(transition).factor())

    def measure(self, factors: Sequence[Factor]) -> None:
        """Add the robot's own measurements."""
        self.graph = self.graph.add(*factors)

    def measure_between(self, readings: Sequence[Linearised], predicted: bool) -> None:
        """Add all of a step's readings from before and after it, ahead of anything else.

        If the step was not `predicted`, but is the prior's, it holds none of the earlier noise.
        """
        scope, shares = self.role.scope, self.noise_shares
        if earlier := [reading for reading in readings if reading.offset < 0]:
            if predicted:
                self.graph = with_earlier(self.graph, earlier, shares)
            else:
                self.measure(path_from(scope, earlier, shares).factors)
        if later := [reading for reading in readings if reading.offset > 0]:
            self._look_ahead(path_from(scope, later, shares))

    def save(self) -> Any:
        """Return the state that `restore` goes back to."""
        return self.graph, self._ahead

    def restore(self, state: Any) -> None:
        """Go back to a saved state."""
        self.graph, self._ahead = state

    @abstractmethod
    def _pieces(self, neighbour: str) -> tuple[Piece, ...]:
        """Return what to tell a neighbour now."""

    def _look_ahead(self, path: Path) -> None:
        """Keep the readings that come after the present step out of the graph until the next.

        They have seen some of the next step's noise, which a neighbour would not know of. So they
        count in this robot's estimate at once, and in its messages a step later.
        """
        self._ahead = path

    def _predicted(self, transition: Transition) -> Moments:
        """Return the graph's belief about the next step."""
        ahead, self._ahead = self._ahead, None
        if ahead is None:
            return transition.apply(self.graph.moments())
        return ahead.predicted(self.graph.add(*ahead.factors).moments(), transition)

    def _fused(self) -> FactorGraph:
        """Return the graph together with whatever the rule has heard and keeps outside it."""
        return self.graph

    def _form_fault(self, message: Message) -> Fault:
        link, pieces = self.links.get(message.sender), message.pieces
        if link is None or len(pieces) != 1 or pieces[0].factor.scope is not link.common:
            return "variables", "it is not one factor over the variables common to this link"
        if pieces[0].step != message.step:
            return "step", "its factor is about another step"
        return None

    def _aligned(self, factor: Factor, graph: FactorGraph) -> Factor:
        """Turn a neighbour's angles by whole turns, so that they lie nearest to the graph's.

        With our marginal (m, P), the disagreement is least at the shift -g / S, where
        [S | g] = (I + L P)^-1 [L | z - L m]. This holds for a singular L too.
        """
        if not self._has_angles:
            return factor
        scope = factor.scope
        for row in angles_in(scope, (self.role.variables[name] for name in scope.names)):
            ours, matrix = graph.moments().marginal(scope), factor.matrix
            pull = np.linalg.solve(
                np.eye(scope.size) + matrix @ ours.matrix,
                np.column_stack([matrix[:, row], factor.vector - matrix @ ours.vector]),
            )[row]
            if pull[0] > 1e-3:  # Otherwise one side knows the angle to no better than a turn.
                shift = 2 * np.pi * np.round(-pull[1:] / pull[0] / (2 * np.pi))
                factor = Factor.of(scope, matrix, factor.vector + matrix[:, [row]] * shift)
        return factor


def indefinite_fault(factor: Factor) -> Fault:
    """Check that a factor is a proper density."""
    if is_positive_definite(factor.matrix):
        return None
    return "indefinite", "an information matrix is not positive definite"


def sharing_neighbours(role: Role) -> list[str]:
    """Return the neighbours that hold one of the robot's variables."""
    return [neighbour for neighbour, link in role.links.items() if link.common.size]

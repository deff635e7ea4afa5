"""What every fusion rule provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ddf_fusion.fusion.data import Fault, Message, Piece
from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.health import LinkHealth
from ddf_fusion.fusion.role import Link, Role
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, is_positive_definite
from ddf_fusion.graph.transition import Transition

VectorMap = Callable[[Array], Array]


class Rule(ABC):
    """Owns a robot's factor graph, and decides what to send and what to do with what comes.

    The agent has checked its input, removed repeats and put it in step order.
    """

    #: Whether information must have only one route between two robots.
    needs_tree: ClassVar[bool] = False
    #: Whether messages become part of the saved state. If so, a late one rewinds the filter.
    absorbs_messages: ClassVar[bool] = True
    #: Whether a message passes on what other neighbours said in the same step.
    relays: ClassVar[bool] = False
    #: For a rule that does not absorb them: the age, in steps, past which messages are refused.
    oldest_useful: ClassVar[int] = 10_000

    def __init__(self, role: Role, dynamics: Dynamics, prior: Moments) -> None:
        self.role = role
        self.dynamics = dynamics
        self.links: dict[str, Link] = {
            n: link for n, link in role.links.items() if link.common.size
        }
        self.graph = FactorGraph.of(prior.factor())
        self.deflation = 1.0
        self._has_angles = any(variable.motion.angles for variable in role.variables.values())

    def predict(self, transition: Transition) -> None:
        """Move everything held to the next step."""
        self.graph = self.graph.predict(transition)

    def measure(self, factors: Sequence[Factor]) -> None:
        """Add the robot's own measurements."""
        self.graph = self.graph.add(*factors)

    @abstractmethod
    def compose(
        self, neighbour: str, step: int, health: Mapping[str, LinkHealth]
    ) -> tuple[Piece, ...]:
        """Return what to tell a neighbour now."""

    def sent(self, message: Message) -> None:  # noqa: B027 (most rules keep no account)
        """Account for a message that has gone out."""

    def fault(self, message: Message) -> Fault:
        """Check that a message has the form that this rule sends: by default, one marginal."""
        return self._form_fault(message) or indefinite_fault(message.pieces[0].factor)

    @abstractmethod
    def absorb(self, message: Message) -> Fault:
        """Fuse a message whole, or stay as before and return why."""

    def belief(self, step: int) -> FactorGraph:
        """Return the graph to estimate from at the present step."""
        return self.graph

    def save(self) -> Any:
        """Return the state that `restore` goes back to."""
        return self.graph

    def restore(self, state: Any) -> None:
        """Go back to a saved state."""
        self.graph = state

    def map_vectors(self, change: VectorMap) -> None:
        """Apply a linear map of the columns to every vector held."""
        self.graph = FactorGraph.of(self.graph.joint().mapped(change))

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
        for name in scope.names:
            for index in self.role.variables[name].motion.angles:
                row = scope.slices[name].start + index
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

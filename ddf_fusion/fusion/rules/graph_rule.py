"""Base classes of the rules that keep one factor graph and send factors."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from ddf_fusion.fusion.filtering import intra_step
from ddf_fusion.fusion.filtering.local_filter import LocalFilter
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.rules.base import Rule, VectorMap
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.messages import Message, Piece
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.variables import angles_in
from ddf_fusion.fusion.validation.arrays import require_definite
from ddf_fusion.fusion.validation.messages import message_rejection
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition


class GraphRule(Rule):
    """One factor graph over the robot's variables, which a `LocalFilter` steps through time."""

    sends_beliefs: ClassVar[bool] = True

    def __init__(self, context: RunContext, awaits: Mapping[str, Collection[str]]) -> None:
        super().__init__(context, awaits)
        config = context.config
        self.links = {neighbour: config.links[neighbour] for neighbour in awaits}
        self.prior = context.prior(config.variables.values())
        self.graph = FactorGraph.of(self.prior.factor())
        self.filter = LocalFilter(context, self, self.graph)
        #: What this graph divides each variable's process noise by.
        self.noise_shares: intra_step.Shares = {}
        # What the readings stamped after the present step say of the coming process noise.
        self._ahead: intra_step.NoiseGivenState | None = None
        # The inputs and the result of the last product in `belief`.
        self._cache: tuple[FactorGraph, object, FactorGraph] = self.graph, None, self.graph
        self._has_angles = any(variable.motion.angles for variable in config.variables.values())

    def advance(self, step: int, readings: Sequence[AnyReading]) -> None:
        self.filter.advance(step, readings)
        self.step = step

    @property
    def unknown(self) -> frozenset[str]:
        return self.filter.lineariser.unknown

    def advice(self) -> dict[str, str]:
        return self.filter.lineariser.advice()

    def observe(self, step: int, reading: AnyReading) -> None:
        self.filter.observe(step, reading)

    def monitors(self) -> list[IntegrityMonitor]:
        monitor = self.filter.lineariser.monitor
        return [] if monitor is None else [monitor]

    def compose(self, neighbour: str) -> Message:
        self.filter.recompute()
        pieces = self._make_pieces(neighbour)
        return Message(self.config.name, neighbour, self.step, pieces, self.config.fingerprint)

    def check(self, message: Message) -> None:
        """By default, a message is one marginal."""
        self._check_form(message)
        require_definite("an information matrix", message.pieces[0].factor.matrix)

    def belief(self) -> FactorGraph:
        self.filter.recompute()
        fused = self._fused_graph()
        if self._ahead is None:
            return fused
        if self._cache[:2] != (fused, self._ahead):
            self._cache = fused, self._ahead, fused.add(*self._ahead.factors)
        return self._cache[2]

    def posterior(self, *evidence: Factor) -> tuple[Array, Array]:
        moments = reduce(Moments.times, evidence, self.belief().moments())
        return moments.vector, moments.matrix.copy()

    def map_vectors(self, change: VectorMap) -> None:
        """Late input cannot reach back past this call."""
        self.graph = FactorGraph.of(self.graph.joint().mapped(change))
        self._ahead = self._ahead and self._ahead.mapped(change)
        self.filter.history.restart_from(self.filter.history.newest())

    def predict(self, transition: Transition) -> None:
        """Predict everything held to the next step."""
        if self._ahead is None:
            self.graph = self.graph.predict(transition)
        else:
            self.graph = FactorGraph.of(self._predict_moments(transition).factor())

    def measure(self, factors: Sequence[Factor]) -> None:
        """Add the robot's own measurements."""
        self.graph = self.graph.add(*factors)

    def measure_intra_step(self, readings: Sequence[LinearMeasurement], predicted: bool) -> None:
        """Add all of a step's readings that are stamped before or after it. They come first.

        The prior's step is not `predicted`, so it holds none of the process noise before it.
        """
        scope, shares = self.config.scope, self.noise_shares
        if earlier := [reading for reading in readings if reading.offset < 0]:
            if predicted:
                self.graph = intra_step.add_earlier(self.graph, earlier, shares)
            else:
                self.measure(intra_step.filter_noise(scope, earlier, shares).factors)
        if later := [reading for reading in readings if reading.offset > 0]:
            self._add_after_step(intra_step.filter_noise(scope, later, shares))

    def save(self) -> Any:
        """Return the state that `restore` goes back to."""
        return self.graph, self._ahead

    def restore(self, state: Any) -> None:
        """Go back to a saved state."""
        self.graph, self._ahead = state

    @abstractmethod
    def _make_pieces(self, neighbour: str) -> tuple[Piece, ...]:
        """Return the factors to send to a neighbour now."""

    def _add_after_step(self, noise: intra_step.NoiseGivenState) -> None:
        """Keep the readings stamped after the present step out of the graph until the next.

        They are correlated with the next step's process noise, which a neighbour would not know. So
        they count in this robot's estimate at once, and in its messages a step later.
        """
        self._ahead = noise

    def _predict_moments(self, transition: Transition) -> Moments:
        """Return the graph's belief about the next step."""
        ahead, self._ahead = self._ahead, None
        if ahead is None:
            return transition.apply(self.graph.moments())
        return ahead.predict(self.graph.add(*ahead.factors).moments(), transition)

    def _fused_graph(self) -> FactorGraph:
        """Return the graph, times any received factors that the rule keeps outside it."""
        return self.graph

    def _check_form(self, message: Message) -> None:
        link, pieces = self.links.get(message.sender), message.pieces
        if link is None or len(pieces) != 1 or pieces[0].factor.scope is not link.common:
            detail = "it is not one factor over the variables common to this link"
            raise Invalid("variables", detail)
        if pieces[0].step != message.step:
            raise Invalid("step", "its factor is about another step")

    def _align_angles(self, factor: Factor, graph: FactorGraph) -> Factor:
        """Shift a neighbour's angles by multiples of 2 pi, so that they lie nearest the graph's.

        With our marginal (m, P), the disagreement is least at the shift -g / S, where
        [S | g] = (I + L P)^-1 [L | z - L m]. This holds for a singular L too.
        """
        if not self._has_angles:
            return factor
        scope = factor.scope
        for row in angles_in(scope, (self.config.variables[name] for name in scope.names)):
            ours, matrix = graph.moments().marginal(scope), factor.matrix
            solution = np.linalg.solve(
                np.eye(scope.size) + matrix @ ours.matrix,
                np.column_stack([matrix[:, row], factor.vector - matrix @ ours.vector]),
            )[row]
            if solution[0] > 1e-3:  # Otherwise one side knows the angle to no better than a turn.
                shift = 2 * np.pi * np.round(-solution[1:] / solution[0] / (2 * np.pi))
                factor = Factor.of(scope, matrix, factor.vector + matrix[:, [row]] * shift)
        return factor


def sharing_neighbours(config: AgentConfig) -> list[str]:
    """Return the neighbours that hold one of the robot's variables."""
    return [neighbour for neighbour, link in config.links.items() if link.common.size]


class SequentialRule(GraphRule):
    """Fuses each message into the graph at its own step. A late one has later steps recomputed.

    All of a step's messages are composed before any is fused, and so none waits for another.
    """

    def __init__(self, context: RunContext) -> None:
        super().__init__(context, dict.fromkeys(sharing_neighbours(context.config), ()))

    def absorb(self, message: Message) -> None:
        # One from before the start may have been fused, and passed on, before a restart.
        history = self.filter.history
        record = None if message.step < self.context.start else history.open_at(message.step)
        if record is None:
            raise self.context.late_error(message.step, self.step)
        if message.step < self.step:
            history.mark_stale(message.step)
        else:
            self.exchange.make(self.compose, deadline=True)
            self._fuse(message)
        record.events.append(partial(self._fuse_again, message))

    @abstractmethod
    def _fuse(self, message: Message) -> None:
        """Fuse a message of the graph's own step, or raise `Invalid` and change nothing."""

    def _fuse_again(self, message: Message) -> bool:
        try:
            self._fuse(message)
        except Invalid as invalid:
            self.context.ledger.record(message_rejection(self.config, message, invalid))
            return False
        return True


class LocalOnly(GraphRule):
    """A Kalman filter: `none` over one robot's sensors, and `centralized` over everyone's."""

    sends_beliefs = False

    def __init__(self, context: RunContext) -> None:
        super().__init__(context, {})

    def absorb(self, message: Message) -> None:
        raise Invalid("sender", "this robot's fusion rule uses no links")

    def _make_pieces(self, neighbour: str) -> tuple[Piece, ...]:
        return ()

"""The interface between an agent and its fusion rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from operator import attrgetter
from typing import ClassVar

from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.network.exchange import Exchange
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.estimates import BlockCovariance, InflatedCovariance, Track
from ddf_fusion.fusion.types.integrity import IntegrityReport, Suspicion, fault_covariance
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array

VectorMap = Callable[[Array], Array]

#: A rule that can use a message of any age still refuses one that is more steps late than this.
MAX_AGE = 10_000


class Rule(ABC):
    """Keeps a robot's belief, composes its messages, and fuses those of its neighbours.

    A rule is given readings rather than factors, and may keep them in any structure and send
    anything. The agent makes the checks that all rules need, and queues input until the rule has
    reached its step. The rule decides how late input may be.

    `awaits` maps each neighbour that the rule talks to, to the neighbours whose information it
    wants to forward to that one within the same step.
    """

    # What the rest of the package may ask about a rule, in place of its name.
    #: What its messages hold: marginals over the common variables, the measurements, or neither.
    sends_beliefs: ClassVar[bool] = False
    sends_measurements: ClassVar[bool] = False
    #: Whether information must have only one route between two robots.
    needs_tree: ClassVar[bool] = False
    #: Whether it stays consistent when a robot's sensors have slow errors.
    allows_slow_errors: ClassVar[bool] = True
    #: Whether it solves for all of a robot's variables at once, and forms their joint covariance.
    is_dense: ClassVar[bool] = True

    @classmethod
    def traffic_cycle(
        cls, timeline: Timeline, send_every: int, summary_every: int
    ) -> tuple[int, int]:
        """Return the period of its message sizes in steps, and the periods until they settle."""
        return send_every, 0

    def __init__(self, context: RunContext, awaits: Mapping[str, Collection[str]]) -> None:
        self.context = context
        self.config = context.config
        self.step = context.origin
        self.exchange = Exchange(context.config, awaits, context.start, context.lag + context.lead)
        #: The fraction of its information that the last prediction kept.
        self.deflation = 1.0

    @property
    @abstractmethod
    def unknown(self) -> frozenset[str]:
        """The variables that are too uncertain to linearise, whose readings are held back."""

    def advice(self) -> dict[str, str]:
        """For each unknown variable, say why it is so and what would settle it."""
        return {}

    @abstractmethod
    def advance(self, step: int, readings: Sequence[AnyReading]) -> None:
        """Predict straight to a later step, and add the readings that were queued for it."""

    @abstractmethod
    def observe(self, step: int, reading: AnyReading) -> None:
        """Add one of the robot's own readings, of this step or a past one, or raise `Invalid`."""

    @abstractmethod
    def monitors(self) -> list[IntegrityMonitor]:
        """Return the present integrity monitor of each of its filters that has one."""

    def integrity(self) -> list[IntegrityReport]:
        """Return what those have found."""
        return [monitor.report() for monitor in self.monitors()]

    def suspects(self) -> dict[str, Suspicion]:
        """Return the robot's variables whose data contradict each other."""
        found: dict[str, Suspicion] = {}
        if not any(map(attrgetter("has_suspects"), self.monitors())):
            return found
        for report in (reports := self.integrity()):
            for name, suspicion in report.suspects.items():
                found[name] = suspicion.joined(found.get(name))
        for source in (s for report in reports if found for s in report.sources):
            # Whatever is measured through a suspect bias is as doubtful as that is.
            for name in found.keys() & source.biases:
                found[source.key.target] = found[name].joined(found.get(source.key.target))
        return {name: found[name] for name in found if name in self._reported()}

    def inflate(
        self, covariance: Array | BlockCovariance, suspects: Mapping[str, Suspicion]
    ) -> InflatedCovariance:
        """Return a covariance from `posterior`, widened to cover what the suspects' data say."""
        variables = self.config.variables
        added = {n: fault_covariance(variables[n].motion, s.error) for n, s in suspects.items()}
        return InflatedCovariance(self.config.scope, covariance, added)

    def detector_faults(self) -> Mapping[tuple[str, str], str]:
        """Describe what is wrong with each of the robot's sensors of groups that has a fault."""
        return {}

    @abstractmethod
    def compose(self, neighbour: str) -> Message:
        """Return this step's message to a neighbour. It is asked for once, and then sent."""

    def backlog(self) -> list[Message]:
        """Return further messages, with old readings that neighbours have asked for."""
        return []

    def catch_up(self, budget: float) -> bool:
        """Filter old readings for about `budget` seconds. Return whether more are ready."""
        return False

    def log_bytes(self) -> int:
        """Return about how much memory old readings take."""
        return 0

    def first_missing(self) -> dict[str, float]:
        """By teammate, return the first step from which the estimate lacks some of its data."""
        contacts, start = self.exchange.router.contacts, self.context.start
        heard = {
            n: start if h.newest is None else h.newest for n, h in self.exchange.health.items()
        }
        return {n: max(step, contacts[n].until) + 1 for n, step in heard.items()}

    @abstractmethod
    def check(self, message: Message) -> None:
        """Raise `Invalid` unless a message has the form that this rule sends."""

    @abstractmethod
    def absorb(self, message: Message) -> None:
        """Fuse a message of this step or a past one, or raise `Invalid` and change nothing."""

    @abstractmethod
    def belief(self) -> FactorGraph:
        """Return the graph of everything known at the present step."""

    @abstractmethod
    def posterior(self, *evidence: Factor) -> tuple[Array, Array | BlockCovariance]:
        """Return the present mean of the robot's variables, and their covariance or its parts.

        `evidence` is multiplied in. It is about statics, and from readings that the rule never had.
        """

    def tracks(self) -> tuple[Track, ...] | None:
        """Return the confirmed tracks, or None if the scenario has no groups."""
        return None

    @abstractmethod
    def map_vectors(self, change: VectorMap) -> None:
        """Apply a linear map to the columns (the Monte Carlo runs) of every vector held."""

    def _reported(self) -> Mapping[str, Variable]:
        """Return the variables that the robot's estimate may have."""
        return self.config.variables

    def _check_age(self, message: Message) -> None:
        """Refuse a message that is too old even for a rule that can use one of any age."""
        if message.step < self.step - MAX_AGE:
            raise self.context.late_error(message.step, self.step)

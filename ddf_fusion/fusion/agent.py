"""One robot's estimator."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.errors import Notice, RejectedInput
from ddf_fusion.fusion import intake
from ddf_fusion.fusion.data import Estimate, Fault, LazyEstimate, Measurement, Message
from ddf_fusion.fusion.groups.rule import WithGroups
from ddf_fusion.fusion.ledger import Ledger
from ddf_fusion.fusion.life import Life, Poses, overflow
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.role import Role, angles_in
from ddf_fusion.fusion.rules import make_rule
from ddf_fusion.fusion.sensor_watch import SensorWatch
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrapped

#: By default, input may be this many seconds late.
DEFAULT_LAG = 1.0
#: Input may be at most this many seconds early.
LEAD = 2.0


class Agent:
    """Measurements, messages and time go in; messages and estimates come out.

        agent = make_agent(scenario, "robot1")
        agent.advance(step)
        agent.observe(measurement)
        for message in agent.outbox(): ...  # again after each receive, and at a deadline
        agent.receive(message)
        agent.estimate()

    It does no I/O and reads no clock, so ROS nodes, replay, Monte Carlo and exact analysis all
    drive this one class. Input may come in any order, up to `lag` seconds late.

    The agent begins at step `start`, with priors that were true at `prior_step`, or at an unknown
    time if that is None. A pose that odometry drives grows uncertain over the steps in between,
    since its robot may have driven off. If that is known, `poses` gives the mean and covariance at
    `start` of each pose that has left its prior, and all the others are taken not to have moved.
    Under `pooled`, neighbours that knew the robot before a restart overrule this assumption,
    unless `at_start` confirms that the robot is at its start pose.

    `ledger` counts everything that the agent rejects, and what it notices about its inputs.
    """

    def __init__(
        self,
        role: Role,
        *,
        start: int = 0,
        prior_step: int | None = 0,
        lag: float = DEFAULT_LAG,
        columns: int = 1,
        ledger: Ledger | None = None,
        poses: Poses | None = None,
        at_start: bool = False,
    ) -> None:
        self.role = role
        self.ledger = ledger or Ledger()
        self._columns = columns
        self._lag = role.timeline.steps_in(lag)
        self._lead = role.timeline.steps_in(LEAD) + 1
        life = Life(
            role, start, prior_step, self._lag, self._lead, columns, self.ledger, poses, at_start
        )
        named = make_rule(life)
        self._rule = named if role.tracking is None else WithGroups(named, role.tracking)
        self._exchange = self._rule.exchange
        #: The links that the rule talks on.
        self.links = self._exchange.health
        self._watch = SensorWatch(life, self._rule.innovation)
        #: Each sensor's health, by robot and name.
        self.sensors = self._watch.health
        self._origin = np.concatenate([[], *(v.mean for v in role.variables.values())])[:, None]
        self._angles = angles_in(role.scope, role.variables.values())
        self._early_readings: dict[int, list[Reading]] = {}
        self._early_messages: dict[int, list[Message]] = {}
        self._waiting = 0
        self._take_step(life.first)
        self.advance(start)

    @property
    def step(self) -> int:
        """The present step."""
        return self._rule.step

    @property
    def lost(self) -> frozenset[str]:
        """The variables whose place is unknown. Their sightings are held back until it is found."""
        return self._rule.lost

    def advance(self, step: int) -> None:
        """Move on to `step`. However far that is, it costs only the steps within the lag."""
        while (following := self._rule.step + 1) <= step:
            self._take_in_early_messages()
            self._watch.review(self._rule.step)
            if following < step - self._lag:  # Stride to the first step that anything can reach.
                following = min((*self._early_readings, *self._early_messages, step - self._lag))
            self._take_step(following)
        self._watch.look_around(self._rule.step, self._rule.lost)

    def observe(self, measurement: Measurement) -> None:
        """Take a measurement at its own stamp, or raise `RejectedInput`.

        One that holds nothing new, such as a copy or a "no return", is counted and not raised.
        """
        try:
            step, reading = intake.check_measurement(self.role, measurement, self._columns)
            if (empty := self._emptiness(step, reading)) is not None:
                self.ledger.record(intake.refusal(measurement, *empty))
                return
            if (fault := self._place(step, reading)) is not None:
                raise intake.refusal(measurement, *fault)
        except RejectedInput as rejection:
            self.ledger.record(rejection)
            raise
        self._watch.used(step, reading, self._rule.step)

    def place(self, pose: str, mean: ArrayLike, covariance: ArrayLike) -> None:
        """Say where the robot is now, whatever was believed before, or raise `RejectedInput`.

        `pose` is one that this robot's odometry drives. It takes effect with the next step, and
        under `pooled` it does so for every holder.
        """
        step = self._rule.step
        try:
            reading = intake.check_placement(self.role, pose, mean, covariance, step, self._columns)
            if (fault := self._rule.observe(step, reading)) is not None:
                raise RejectedInput(f"variable {pose}", fault[0], reading.time, fault[1])
        except RejectedInput as rejection:
            self.ledger.record(rejection)
            raise

    def outbox(self, deadline: bool = False, patient: bool = False) -> list[Message]:
        """Return the messages that can go now; at the `deadline`, all that the step still owes.

        A `patient` agent hears out all its other neighbours first, not just those on the spanning
        tree. That relays news at once around a dead link, but an intact cycle would wait for ever.
        """
        self._take_in_early_messages()
        self._exchange.make(self._rule.compose, deadline, patient)
        return self._exchange.collect()

    def receive(self, message: Message) -> None:
        """Take a neighbour's message whole, or raise `RejectedInput`."""
        fault = (
            intake.message_fault(self.role, message, self._columns)
            or self._rule.fault(message)
            or self._timing_fault(message)
        )
        now = self._rule.step
        if fault is None and message.step > now:
            self._early_messages.setdefault(message.step, []).append(message)
        elif fault is None:
            fault = self._rule.absorb(message)
        if fault is not None:
            rejection = intake.message_refusal(self.role, message, *fault)
            self.ledger.record(rejection)
            raise rejection
        self.links[message.sender].note(message.step, now)

    def awaited(self) -> set[str]:
        """Return the neighbours whose message for this step is due and still to be expected."""
        return self._exchange.awaited()

    def graph(self) -> FactorGraph:
        """Return the present factor graph, in offsets from the prior means."""
        self._take_in_early_messages()
        return self._rule.belief()

    def estimate(self) -> Estimate:
        """Return the present belief."""
        self._take_in_early_messages()
        offsets, covariance = self._rule.posterior()
        mean = wrapped(offsets + self._origin, self._angles)
        kind: Callable[..., Estimate] = (
            Estimate if isinstance(covariance, np.ndarray) else LazyEstimate
        )
        return kind(
            self.role.timeline.time(self.step),
            self.step,
            self.role.name,
            self.role.scope,
            mean[:, 0] if self._columns == 1 else mean,
            covariance,
            self._rule.deflation,
            self._rule.lost,
            self._rule.tracks(),
        )

    def recombine_columns(self, change: Callable[[Array], Array], columns: int) -> None:
        """Between steps, replace each vector z held by `change(z)`, which has `columns` columns.

        Exact analysis bounds its memory with this.
        """
        self.estimate()
        self._rule.map_vectors(change)
        self._columns = columns

    def _take_step(self, step: int) -> None:
        readings = self._early_readings.pop(step, ())
        self._waiting -= len(readings)
        self._rule.advance(step, readings)
        self._exchange.begin(step)

    def _emptiness(self, step: int, reading: Reading) -> Fault:
        model = reading.source.model
        if self._watch.has_used(step, reading):
            return "repeated", "one with the same stamp and the same value has come before"
        is_scan = reading.source.key in self.role.detectors
        if model is not None and not is_scan and not model.is_return(reading.value[:, 0]):
            self._watch.heard(reading, self._rule.step)
            return "no_return", "its range is outside the sensor's limits, which means no return"
        return None

    def _place(self, step: int, reading: Reading) -> Fault:
        """Give a reading to the rule, or hold it for its step, or return why it has no place."""
        if step <= self._rule.step:
            return self._rule.observe(step, reading)
        fault = self._too_early(step) or overflow(self._waiting)
        if fault is None:
            self._early_readings.setdefault(step, []).append(reading)
            self._waiting += 1
        return fault

    def _timing_fault(self, message: Message) -> Fault:
        link = self.links[message.sender]
        if link.has(message.step):
            return "repeated", "the message of this step has come before"
        if problem := link.clock.note(message.step - self._rule.step):
            now = self.role.timeline.time(self._rule.step)
            self.ledger.record(Notice(intake.link_label(message.sender), "clock", now, problem))
        return self._too_early(message.step)

    def _too_early(self, step: int) -> Fault:
        ahead = step - self._rule.step
        if ahead > self._lead:
            return "future", (
                f"it is {self.role.timeline.span(ahead)} ahead of this robot's clock; "
                "synchronise the clocks, and check use_sim_time"
            )
        return None

    def _take_in_early_messages(self) -> None:
        for message in self._early_messages.pop(self._rule.step, ()):
            fault = self._rule.absorb(message)
            if fault is not None:
                self.ledger.record(intake.message_refusal(self.role, message, *fault))

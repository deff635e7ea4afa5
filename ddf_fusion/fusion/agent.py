"""One robot's estimator."""

from collections.abc import Callable

import numpy as np

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion import intake
from ddf_fusion.fusion.data import Estimate, Fault, Measurement, Message
from ddf_fusion.fusion.health import Ledger, LinkHealth
from ddf_fusion.fusion.local_filter import LocalFilter
from ddf_fusion.fusion.role import Role
from ddf_fusion.fusion.sensing import Reading
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrapped

#: How many seconds late input may be by default, and how many early it may ever be.
DEFAULT_LAG = 1.0
LEAD = 2.0
#: The most readings that wait for a later step, or join one step, or drive one pose.
QUEUE_LIMIT = 10_000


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

    The agent begins at step `start`, with priors that held at `prior_step`; None says that nobody
    knows when they held. `ledger` counts everything that it rejects.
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
    ) -> None:
        self.role = role
        self.ledger = ledger or Ledger()
        self._columns = columns
        self._lag = role.timeline.steps_in(lag)
        self._lead = role.timeline.steps_in(LEAD) + 1
        self._start = start
        # The filter begins a lag earlier, so that readings already on their way find a place.
        first = start - self._lag
        if prior_step is not None:
            first = min(start, max(first, prior_step))
        self._filter = LocalFilter(role, first, prior_step, self._lag, columns, self.ledger)
        self._rule = self._filter.rule
        #: The links that the rule talks on.
        self.links = {
            neighbour: LinkHealth(start, role.send_every, self._lag + self._lead)
            for neighbour in self._rule.links
        }
        self._origin = np.concatenate([v.mean for v in role.variables.values()])[:, None]
        self._angles = [
            role.scope.slices[name].start + index
            for name, variable in role.variables.items()
            for index in variable.motion.angles
        ]
        self._early_readings: dict[int, list[Reading]] = {}
        self._early_messages: dict[int, list[Message]] = {}
        self._waiting = 0
        self._ready: list[Message] = []
        self._unsent: list[str] = []
        self._begin_exchange()
        self.advance(start)

    @property
    def step(self) -> int:
        """The present step."""
        return self._filter.step

    def advance(self, step: int) -> None:
        """Move on to `step`. A long gap costs no more than the steps within the lag."""
        while (following := self._filter.step + 1) <= step:
            self._take_in_early_messages()
            if following < step - self._lag:  # Stride to the first step that anything can reach.
                following = min((*self._early_readings, *self._early_messages, step - self._lag))
            self._filter.advance(following)
            readings = self._early_readings.pop(following, None)
            if readings:
                self._waiting -= len(readings)
                self._filter.measure(following, readings)
            self._begin_exchange()

    def observe(self, measurement: Measurement) -> None:
        """Take a measurement at its own stamp, or raise `RejectedInput`."""
        try:
            step, reading = intake.check_measurement(self.role, measurement, self._columns)
            fault = self._place(step, reading)
            if fault is not None:
                raise intake.refusal(measurement, *fault)
        except RejectedInput as rejection:
            self.ledger.record(rejection)
            raise

    def outbox(self, deadline: bool = False) -> list[Message]:
        """Return the messages that can go now; at the `deadline`, all that the step still owes."""
        self._take_in_early_messages()
        if self._unsent:
            self._compose(deadline)
        ready, self._ready = self._ready, []
        return ready

    def receive(self, message: Message) -> None:
        """Take a neighbour's message whole, or raise `RejectedInput`."""
        fault = (
            intake.message_fault(self.role, message, self._columns)
            or self._rule.fault(message)
            or self._timing_fault(message)
        )
        now = self._filter.step
        if fault is None and message.step > now:
            self._early_messages.setdefault(message.step, []).append(message)
        elif fault is None:
            fault = self._absorb(message)
        if fault is not None:
            rejection = intake.message_refusal(self.role, message, *fault)
            self.ledger.record(rejection)
            raise rejection
        self.links[message.sender].note(message.step, now)

    def awaited(self) -> set[str]:
        """Return the neighbours whose message for this step is due and still to be expected."""
        now = self._filter.step
        if now % self.role.send_every:
            return set()
        return {n for n, link in self.links.items() if link.is_awaited(now)}

    def graph(self) -> FactorGraph:
        """Return the present factor graph, in offsets from the prior means."""
        self._take_in_early_messages()
        return self._filter.belief()

    def estimate(self) -> Estimate:
        """Return the present belief."""
        moments = self.graph().moments()
        mean = wrapped(moments.vector + self._origin, self._angles)
        return Estimate(
            self.role.timeline.time(self.step),
            self.step,
            self.role.name,
            self.role.scope,
            mean[:, 0] if self._columns == 1 else mean,
            moments.matrix.copy(),
            self._rule.deflation,
        )

    def recombine_columns(self, change: Callable[[Array], Array], columns: int) -> None:
        """Between steps, replace each vector z held by `change(z)`, which has `columns` columns.

        Exact analysis bounds its memory with this. Late input cannot reach back past the call.
        """
        self.graph()
        self._rule.map_vectors(change)
        self._filter.journal.entries.clear()
        self._columns = columns

    def _place(self, step: int, reading: Reading) -> Fault:
        """Put a reading where it belongs, or return why it has no place."""
        now = self._filter.step
        if step > now + self._lead:
            return "future", f"it is {self._seconds(step - now)} ahead of this robot's clock"
        entry = None if step > now else self._filter.journal.at(step)
        if step <= now and entry is None:
            return "late", self._lateness(step)
        if reading.source.model is None:
            queued = len(self._filter.dynamics.odometry[reading.source.key[2]])
        else:
            queued = self._waiting if entry is None else len(entry.factors)
        if queued >= QUEUE_LIMIT:
            return "overflow", f"{queued} readings are queued already"
        if reading.source.model is None:
            self._filter.drive(reading)
        elif entry is None:
            self._early_readings.setdefault(step, []).append(reading)
            self._waiting += 1
        else:
            self._filter.measure(step, (reading,))
        return None

    def _timing_fault(self, message: Message) -> Fault:
        step, now = message.step, self._filter.step
        if self.links[message.sender].has(step):
            return "repeated", "this step's message has come before"
        if step > now + self._lead:
            return "future", f"it is {self._seconds(step - now)} ahead of this robot's clock"
        if not self._rule.absorbs_messages:
            return ("late", self._lateness(step)) if step < now - self._rule.oldest_useful else None
        # One from before the start may have been fused, and passed on, by an earlier life.
        if step < self._start or (step <= now and self._filter.journal.at(step) is None):
            return "late", self._lateness(step)
        return None

    def _lateness(self, step: int) -> str:
        late = f"it is {self._seconds(self.step - step)} late"
        if self.step - step <= self._lag:
            return f"{late}, from before this robot started"
        return f"{late}, and the lag is {self._seconds(self._lag)}"

    def _seconds(self, steps: int) -> str:
        return f"{steps * self.role.timeline.dt:.6g} s"

    def _begin_exchange(self) -> None:
        self._unsent = [] if self._filter.step % self.role.send_every else list(self.links)

    def _compose(self, deadline: bool) -> None:
        """Make each message that the step owes and that awaits no other neighbour."""
        now, role, rule, health = self._filter.step, self.role, self._rule, self.links
        for neighbour in tuple(self._unsent):
            for other in role.links[neighbour].awaits if rule.relays and not deadline else ():
                if other in health and health[other].is_awaited(now):
                    break
            else:
                self._filter.settle()
                pieces = rule.compose(neighbour, now, health)
                message = Message(role.name, neighbour, now, pieces, role.fingerprint)
                self._filter.sent(message)
                self._ready.append(message)
                self._unsent.remove(neighbour)

    def _absorb(self, message: Message) -> Fault:
        if self._unsent and self._rule.absorbs_messages and message.step == self._filter.step:
            self._compose(deadline=True)  # A step's messages are made before any is fused.
        return self._filter.absorb(message)

    def _take_in_early_messages(self) -> None:
        for message in self._early_messages.pop(self._filter.step, ()):
            fault = self._absorb(message)
            if fault is not None:
                self.ledger.record(intake.message_refusal(self.role, message, *fault))

"""One robot's estimator."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.errors import Notice, RejectedInput
from ddf_fusion.fusion.health.sensors import SensorMonitor
from ddf_fusion.fusion.linearisation.pose_odometry import PoseDifferencer
from ddf_fusion.fusion.linearisation.preintegration import OdometryIntegrator
from ddf_fusion.fusion.multitarget.rule import MultitargetRule
from ddf_fusion.fusion.rules import make_rule
from ddf_fusion.fusion.rules.base import Rule
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.context import Poses, RunContext, check_queue_size
from ddf_fusion.fusion.types.estimates import Estimate, LazyEstimate
from ddf_fusion.fusion.types.ledger import Invalid, Ledger, link_label
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.readings import AnyReading, Measurement, OdometryReading
from ddf_fusion.fusion.types.sources import MeasurementSource, PoseOdometrySource
from ddf_fusion.fusion.types.variables import angles_in
from ddf_fusion.fusion.validation import measurements
from ddf_fusion.fusion.validation.messages import check_message, message_rejection
from ddf_fusion.fusion.validation.speeds import SpeedGate, Spike
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrap

#: By default, input may be this many seconds late.
DEFAULT_LAG = 1.0
#: By default, `pooled` keeps measurements for this many seconds, in at most this many megabytes.
DEFAULT_HISTORY, DEFAULT_HISTORY_MEGABYTES = 600.0, 100.0
#: By default, a step spends about this fraction of dt on catching up, on the benchmark machine.
CATCH_UP_SHARE = 0.25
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

    Under `pooled`, measurements are kept for `history` seconds, and those that an outage has held
    up are filtered in the background. Each `advance` spends about `catch_up_share` of dt on that. A
    caller that has a clock can instead call `catch_up` in its idle time.

    `ledger` counts everything that the agent rejects, and what it notices about its inputs.
    """

    def __init__(
        self,
        role: AgentConfig,
        *,
        start: int = 0,
        prior_step: int | None = 0,
        lag: float = DEFAULT_LAG,
        columns: int = 1,
        ledger: Ledger | None = None,
        poses: Poses | None = None,
        at_start: bool = False,
        history: float = DEFAULT_HISTORY,
        history_megabytes: float = DEFAULT_HISTORY_MEGABYTES,
        catch_up_share: float = CATCH_UP_SHARE,
    ) -> None:
        self.role = role
        self.ledger = ledger or Ledger()
        self._columns = columns
        self._lag = role.timeline.steps_in(lag)
        self._lead = role.timeline.steps_in(LEAD) + 1
        context = RunContext(
            role,
            start,
            prior_step,
            self._lag,
            self._lead,
            columns,
            self.ledger,
            poses,
            at_start,
            history=role.timeline.steps_in(history),
            history_bytes=1e6 * history_megabytes,
        )
        self._catch_up_budget = catch_up_share * role.timeline.dt
        self._rule = self._make_rule(context)
        self._exchange = self._rule.exchange
        #: The links that the rule talks on.
        self.links = self._exchange.health
        self._monitor = SensorMonitor(context)
        #: Each sensor's health, by robot and name.
        self.sensors = self._monitor.health
        self._origin = np.concatenate([[], *(v.mean for v in role.variables.values())])[:, None]
        self._angles = np.array(angles_in(role.scope, role.variables.values()), int)
        self._gates = {source: SpeedGate(source, self.ledger) for source in role.odometry.values()}
        self._integrators = {
            source: OdometryIntegrator(source, context)
            for source in self._gates
            if role.integrates_odometry and not isinstance(source, PoseOdometrySource)
        }
        self._differencers = {
            source: PoseDifferencer(source, context)
            for source in self._gates
            if isinstance(source, PoseOdometrySource)
        }
        self._early_readings: dict[int, list[AnyReading]] = {}
        self._early_messages: dict[int, list[Message]] = {}
        self._queued = 0
        self._take_step(context.first)
        self.advance(start)

    @property
    def step(self) -> int:
        """The present step."""
        return self._rule.step

    @property
    def lost(self) -> frozenset[str]:
        """The variables that await initialisation. Their readings are buffered until then."""
        return self._rule.unknown

    @property
    def advice(self) -> dict[str, str]:
        """For each of those, a sentence on why, and on what motion or sighting would settle it."""
        return self._rule.advice()

    @property
    def suspects(self) -> dict[str, list[str]]:
        """For each suspect variable, the sensors that contradict its estimate, as ROBOT/SENSOR."""
        return {n: sorted(map("/".join, s.sensors)) for n, s in self._rule.suspects().items()}

    @property
    def behind(self) -> dict[str, float]:
        """By teammate, for how many of the last seconds the estimate lacks some of its data."""
        missing, dt = sorted(self._rule.first_missing().items()), self.role.timeline.dt
        return {robot: max(0.0, (self.step + 1 - step) * dt) for robot, step in missing}

    @property
    def log_bytes(self) -> int:
        """About how much memory the measurements of the last `history` seconds take."""
        return self._rule.log_bytes()

    def catch_up(self, seconds: float) -> bool:
        """Filter old measurements for about so long. Return whether more are ready for that.

        The work is estimated from its size, so the result does not depend on the machine.
        """
        return self._rule.catch_up(seconds)

    def advance(self, step: int) -> None:
        """Move on to `step`. However far that is, it costs only the steps within the lag."""
        if step > self._rule.step:
            self._rule.catch_up(self._catch_up_budget)
            for integrator in self._integrators.values():
                # If samples came after the last step had begun, more are likely to this time.
                is_lagging = integrator.late_at == self._rule.step
                self._flush(integrator, step - is_lagging)
            for differencer in self._differencers.values():
                self._submit_differences(differencer.provisional(step, self._rule.step))
        while (following := self._rule.step + 1) <= step:
            self._absorb_queued()
            if self._monitor.is_review_due(self._rule.step):
                self._review_sensors()
            if following < step - self._lag:  # Skip to the first step that can still get input.
                following = min((*self._early_readings, *self._early_messages, step - self._lag))
            self._take_step(following)
        self._monitor.check_timeouts(self._rule.step, self._rule.advice)

    def observe(self, measurement: Measurement) -> None:
        """Take a measurement at its own stamp, or raise `RejectedInput`.

        One that holds nothing new, such as a copy or a "no return", is counted and not raised.
        """
        try:
            step, reading = measurements.check_measurement(self.role, measurement, self._columns)
            if (reason := self._uninformative_reason(step, reading)) is not None:
                self.ledger.record(measurements.rejection(measurement, reason))
                return
            self._require_not_early(step)
            if not (isinstance(reading, OdometryReading) and self._integrate(step, reading)):
                self._submit(step, reading)
        except Invalid as invalid:
            raise self._record(measurements.rejection(measurement, invalid)) from None
        except RejectedInput as rejection:
            self.ledger.record(rejection)
            raise
        self._monitor.record_used(step, reading, self._rule.step)

    def place(self, pose: str, mean: ArrayLike, covariance: ArrayLike) -> None:
        """Say where the robot is now, whatever was believed before, or raise `RejectedInput`.

        `pose` is one that this robot's odometry drives. It takes effect with the next step, and
        under `pooled` it does so for every holder.
        """
        step, config = self._rule.step, self.role
        try:
            reading = measurements.check_placement(
                config, pose, mean, covariance, step, self._columns
            )
            self._rule.observe(step, reading)
        except Invalid as invalid:
            label, time = f"variable {pose[:80]}", config.timeline.time(step)
            raise self._record(RejectedInput(label, invalid.cause, time, invalid.detail)) from None

    def outbox(self, deadline: bool = False, patient: bool = False) -> list[Message]:
        """Return the messages that can go now; at the `deadline`, all that the step has left.

        A `patient` agent first waits for all its other neighbours, not just those on the spanning
        tree. That relays data at once around a dead link, but an intact cycle would deadlock.
        """
        self._absorb_queued()
        self._exchange.make(self._rule.compose, deadline, patient)
        fresh = self._exchange.collect()
        return fresh + self._rule.backlog() if self._exchange.is_complete else fresh

    def receive(self, message: Message) -> None:
        """Take a neighbour's message whole, or raise `RejectedInput`."""
        now = self._rule.step
        try:
            check_message(self.role, message, self._columns)
            self._rule.check(message)
            self._check_timing(message)
            if message.step > now and not message.is_backlog:
                self._early_messages.setdefault(message.step, []).append(message)
            else:
                self._rule.absorb(message)
        except Invalid as invalid:
            raise self._record(message_rejection(self.role, message, invalid)) from None
        if not message.is_backlog:
            self.links[message.sender].record_message(message.step, now)

    def awaited(self) -> set[str]:
        """Return the neighbours whose message for this step is due and still to be expected."""
        return self._exchange.awaited()

    def graph(self) -> FactorGraph:
        """Return the present factor graph, in offsets from the prior means."""
        self._absorb_queued()
        return self._rule.belief()

    def estimate(self) -> Estimate:
        """Return the present belief."""
        self._absorb_queued()
        offsets, covariance = self._rule.posterior()
        mean = offsets + self._origin
        if len(self._angles):
            mean[self._angles] = wrap(mean.take(self._angles, axis=0))
        if suspects := self._rule.suspects():
            covariance = self._rule.inflate(covariance, suspects)
        is_dense = isinstance(covariance, np.ndarray)
        kind: Callable[..., Estimate] = Estimate if is_dense else LazyEstimate
        estimate = kind(
            self.role.timeline.time(self.step),
            self.step,
            self.role.name,
            self.role.scope,
            mean[:, 0] if self._columns == 1 else mean,
            covariance,
            self._rule.deflation,
            self._rule.unknown,
            self._rule.tracks(),
            frozenset(suspects),
        )
        return estimate.marginal(self.role.name, self.role.listed) if self.role.hidden else estimate

    def recombine_columns(self, change: Callable[[Array], Array], columns: int) -> None:
        """Between steps, replace each vector z held by `change(z)`, which has `columns` columns.

        Exact analysis bounds its memory with this.
        """
        self.estimate()
        self._rule.map_vectors(change)
        self._columns = columns

    def _make_rule(self, context: RunContext) -> Rule:
        named, tracking = make_rule(context), context.config.tracking
        return named if tracking is None else MultitargetRule(named, tracking)

    def _submit(self, step: int, reading: AnyReading) -> None:
        if step <= self._rule.step:
            self._rule.observe(step, reading)
        else:
            check_queue_size(self._queued)
            self._early_readings.setdefault(step, []).append(reading)
            self._queued += 1

    def _integrate(self, step: int, reading: OdometryReading) -> bool:
        """Check a sample of odometry. Return whether other readings will stand for it."""
        if isinstance(reading.source, PoseOdometrySource):
            differencer = self._differencers[reading.source]
            self._submit_differences(differencer.add(reading, step, self._rule.step))
            return True
        self._check_speed(step, reading)
        integrator = self._integrators.get(reading.source)
        return integrator is not None and integrator.add(reading, step, self._rule.step)

    def _check_speed(self, step: int, reading: OdometryReading) -> None:
        try:
            self._gates[reading.source].check(reading)
        except Spike as spike:
            self._monitor.record_heard(reading, self._rule.step)
            if spike.bound is not None:
                self._submit(step, spike.bound)
            raise

    def _submit_differences(self, readings: Iterable[OdometryReading]) -> None:
        for reading in readings:
            step = self.role.timeline.nearest(reading.time)
            try:
                self._check_speed(step, reading)
                self._submit(step, reading)
            except Invalid as invalid:
                self._record_derived(reading, invalid)

    def _flush(self, integrator: OdometryIntegrator, due: int) -> None:
        """A mean may be stamped before the lag begins, though its samples are within it."""
        for reading in integrator.flush(due):
            step = max(self.role.timeline.nearest(reading.time), self._rule.step - self._lag)
            try:
                self._submit(step, reading)
            except Invalid as invalid:
                self._record_derived(reading, invalid)

    def _record_derived(self, reading: OdometryReading, invalid: Invalid) -> None:
        given = Measurement(reading.time, *reading.source.key, reading.value)
        self.ledger.record(measurements.rejection(given, invalid))

    def _take_step(self, step: int) -> None:
        readings = self._early_readings.pop(step, ())
        self._queued -= len(readings)
        self._rule.advance(step, readings)
        self._exchange.begin(step)

    def _review_sensors(self) -> None:
        rule = self._rule
        self._monitor.review(rule.step, rule.integrity(), rule.detector_faults())

    def _record(self, rejection: RejectedInput) -> RejectedInput:
        self.ledger.record(rejection)
        return rejection

    def _uninformative_reason(self, step: int, reading: AnyReading) -> Invalid | None:
        if self._monitor.has_used(step, reading):
            return Invalid("repeated", "one with the same stamp and the same value has come before")
        source = reading.source
        if (
            not isinstance(source, MeasurementSource)
            or not source.has_no_returns
            or source.model.is_return(reading.value[:, 0])
        ):
            return None
        self._monitor.record_heard(reading, self._rule.step)
        detail = "its range is outside the sensor's limits, which means no return"
        return Invalid("no_return", detail)

    def _check_timing(self, message: Message) -> None:
        if message.is_backlog:
            self._require_not_early(message.step)
            return
        if self.links[message.sender].has_received(message.step):
            raise Invalid("repeated", "the message of this step has come before")
        self._note_clock(message)
        self._require_not_early(message.step)

    def _note_clock(self, message: Message) -> None:
        if problem := self.links[message.sender].clock.add_message(message.step - self._rule.step):
            now = self.role.timeline.time(self._rule.step)
            self.ledger.record(Notice(link_label(message.sender), "clock", now, problem))

    def _require_not_early(self, step: int) -> None:
        if (ahead := step - self._rule.step) > self._lead:
            detail = f"it is {self.role.timeline.span(ahead)} ahead of this robot's clock"
            raise Invalid("future", f"{detail}; synchronise the clocks, and check use_sim_time")

    def _absorb_queued(self) -> None:
        for integrator in self._integrators.values():
            if integrator.has_means(self._rule.step):
                self._flush(integrator, self._rule.step)
        for message in self._early_messages.pop(self._rule.step, ()):
            try:
                self._rule.absorb(message)
            except Invalid as invalid:
                self.ledger.record(message_rejection(self.role, message, invalid))

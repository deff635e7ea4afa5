"""Steps one factor graph through time, and recomputes recent steps when input comes late."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.filtering.step_lineariser import (
    LinearisationPoint,
    StepLineariser,
    needs_belief,
)
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.context import RunContext, check_queue_size
from ddf_fusion.fusion.types.readings import AnyReading, OdometryReading, Reading
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition

# If a late pose moves its localiser by more than this, in metres or radians, the readings since
# are linearised again.
_RELINEARISE_THRESHOLD = 0.1


class GraphOwner(Protocol):
    """The rule that holds the graph. `GraphRule` says what each method does."""

    def predict(self, transition: Transition) -> None: ...
    def measure(self, factors: Sequence[Factor]) -> None: ...
    def measure_intra_step(self, readings: list[LinearMeasurement], predicted: bool) -> None: ...
    def belief(self) -> FactorGraph: ...
    def save(self) -> Any: ...
    def restore(self, state: Any) -> None: ...


@dataclass(slots=True)
class StepRecord:
    """All that is needed to compute one step again."""

    step: int
    point: LinearisationPoint
    #: The rule's state at the step before.
    state: Any
    #: The readings at the step itself, and those a little before or after it.
    factors: list[Factor] = field(default_factory=list)
    intra_step: list[LinearMeasurement] = field(default_factory=list)
    #: These are kept only if there is a localiser, whose jump has them linearised again.
    readings: list[Reading] = field(default_factory=list)
    #: What the rule did after the readings, in order. One that returns False is not done again.
    events: list[Callable[[], bool]] = field(default_factory=list)
    is_new: bool = True


class LocalFilter:
    """Predicts and updates, in the present or up to `lag` steps back.

    Late input goes into its own step's record, and the steps since are recomputed when a result is
    next needed. For linear models that gives what input on time would have given.
    """

    def __init__(self, context: RunContext, owner: GraphOwner, prior: FactorGraph) -> None:
        config, origin = context.config, context.origin
        self.propagator = Propagator(config, context.silent_since)
        self.lineariser = StepLineariser(
            context, config.variables, config.measuring, self.propagator
        )
        self._context = context
        self._owner = owner
        self._needs_belief = needs_belief(
            context, config.variables.values(), config.sources.values()
        )
        self._step = origin
        self._prior: FactorGraph | None = prior  # Until the first step has been taken.
        # The step whose result the owner holds, since it changes its state in place.
        self._current = StepRecord(origin, LinearisationPoint(origin, origin), None)
        self.history = StepHistory(self._current, context.lag + 1, self._compute)
        # While recomputing: how far the next linearisation point moves, or what replaces it.
        self._shift: Array | float = 0.0
        self._relinearised: LinearisationPoint | None = None

    def advance(self, step: int, inputs: Sequence[AnyReading]) -> None:
        """Predict to a step, in one transition however far it is, and add its readings."""
        readings = []
        for reading in inputs:
            if isinstance(reading, OdometryReading):
                self._add_odometry(reading)
            else:
                readings.append(reading)
        before, self._prior = self._prior or self._owner.belief(), None
        belief = before.moments() if self._needs_belief else None
        point = self.lineariser.begin_step(step, self._step, belief, readings)
        record, self._step = StepRecord(step, point, self._owner.save()), step
        self._linearise(record, readings)
        self.history.append(record)
        self.history.newest()

    def observe(self, step: int, reading: AnyReading) -> None:
        """Add a reading to a step that has been taken, or raise `Invalid`."""
        record = self.history.open_at(step)
        if record is None:
            raise self._context.late_error(step, self._step)
        if isinstance(reading, OdometryReading):
            since = self.history.oldest.step * self._context.config.timeline.dt
            check_queue_size(self.propagator.odometry[reading.source.key.target].count_from(since))
            self._add_odometry(reading)
        elif reading.source.is_localizer and record.point.equivalents is not None:
            record.point.equivalents.add([reading])
            self.history.mark_stale(step)
        else:
            check_queue_size((taken := len(record.factors)) + len(record.intra_step))
            record.point.lateness = self._step - step
            self._linearise(record, [reading])
            if step == self._step and reading.is_at_step:
                self._owner.measure(record.factors[taken:])
            else:
                self.history.mark_stale(step)

    def recompute(self) -> StepRecord:
        """Bring the present step up to date, with any variable that can be initialised by now."""
        record = self.history.newest()
        while record.point.unknown and (linear := self.lineariser.try_initialise(record.point)):
            record.factors.append(linear.factor())
            self._owner.measure(record.factors[-1:])
        return record

    def _linearise(self, record: StepRecord, readings: Sequence[Reading]) -> None:
        if record.point.equivalents is not None:
            record.readings += readings
        for linear in self.lineariser.linearise(record.point, readings):
            if linear.intra_step_noise:
                record.intra_step.append(linear)
            else:
                record.factors.append(self.lineariser.measurements.factor(linear))

    def _compute(self, record: StepRecord, before: StepRecord) -> None:
        """Take the owner's graph from the step before to a record's step."""
        owner, point = self._owner, record.point
        if not record.is_new:
            if is_first := before is not self._current:
                owner.restore(record.state)
                self._shift, self._relinearised = 0.0, None
            record.state = owner.save()
            self._predict_again(point)
            if point.equivalents is not None:
                self._recompute_equivalents(record, is_first)
        record.is_new, self._current = False, record
        if point.transition is not None:
            owner.predict(point.transition)
        if record.intra_step:
            owner.measure_intra_step(record.intra_step, predicted=point.transition is not None)
        if point.equivalents is not None and point.equivalents.updates:
            owner.measure([linear.factor() for linear in point.equivalents.updates])
        if record.factors:
            owner.measure(record.factors)
        if record.events:
            record.events = [event for event in record.events if event()]

    def _add_odometry(self, reading: OdometryReading) -> None:
        self.history.mark_stale(self.propagator.add_odometry(reading, self.history.oldest.step + 1))

    def _recompute_equivalents(self, record: StepRecord, is_first: bool) -> None:
        """If a localiser jumps, this step and every later one are also linearised again."""
        point, equivalents = record.point, record.point.equivalents
        assert equivalents is not None
        if self._relinearised is not None:
            point.previous = self._relinearised.prediction
            self.lineariser.predict(point)
        old = equivalents.after
        self.lineariser.compute_equivalents(point, is_first)
        moves = (abs(new.vector - old[n].vector).max() for n, new in equivalents.after.items())
        if self._relinearised is not None or max(moves) >= _RELINEARISE_THRESHOLD:
            self.lineariser.reset_prediction(point)
            readings, record.readings = record.readings, []
            record.factors, record.intra_step, self._relinearised = [], [], point
            self._linearise(record, readings)

    def _predict_again(self, point: LinearisationPoint) -> None:
        """Late odometry shifts this linearisation point, and through it each later one."""
        if point.previous is None or point.transition is None or point.prediction is None:
            self.lineariser.predict(point)
            return
        before = point.transition.apply(point.previous)
        point.previous = point.previous.mapped(lambda mean: mean + self._shift)
        self._shift = (self.lineariser.predict(point) or before).vector - before.vector
        point.prediction = point.prediction.mapped(lambda mean: mean + self._shift)
        point.prior = point.prior and point.prior.mapped(lambda mean: mean + self._shift)

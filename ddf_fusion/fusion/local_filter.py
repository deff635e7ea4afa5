"""Steps one factor graph through time."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.data import Fault
from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.intake import sensor_label
from ddf_fusion.fusion.journal import Entry, Journal
from ddf_fusion.fusion.life import Life, overflow
from ddf_fusion.fusion.outliers import OutlierGuard, widened
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.sensing import Linearised, Sensing
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition


class Keeper(Protocol):
    """Whoever keeps the graph. `GraphRule` says what each method does."""

    def predict(self, transition: Transition) -> None: ...
    def measure(self, factors: Sequence[Factor]) -> None: ...
    def measure_between(self, readings: Sequence[Linearised], predicted: bool) -> None: ...
    def belief(self) -> FactorGraph: ...
    def save(self) -> Any: ...
    def restore(self, state: Any) -> None: ...


class LocalFilter:
    """Predicts and measures, in the present or up to `lag` steps back.

    Late input goes into its own step's journal entry, and the steps since are taken again when a
    result is next needed. For linear models that gives what input on time would have given.
    """

    def __init__(self, life: Life, keeper: Keeper, prior: Moments) -> None:
        role = life.role
        self.dynamics = Dynamics(role, life.silences)
        self._life = life
        self._role = role
        self._keeper = keeper
        self.journal = Journal(life.lag)
        self._sensing = Sensing(self.dynamics)
        self._guard = OutlierGuard()
        self._needs_belief = not all(v.motion.linear for v in role.variables.values()) or any(
            not source.is_linear or source.outlier_threshold for source in role.sources.values()
        )
        self._step = life.origin
        self._prior: Moments | None = prior  # Until the first step has been taken.

    def advance(self, step: int, readings: Sequence[Reading]) -> None:
        """Predict to a step, in one stride however far it is, and add its readings."""
        for reading in readings:
            if reading.source.model is None:
                self._drive(reading)
        before = (
            self._keeper.belief() if self._prior is None else FactorGraph.of(self._prior.factor())
        )
        point, self._prior = before.moments() if self._needs_belief else None, None
        entry = Entry(
            step, self._step, self._keeper.save(), point, self._guard.take_jumps(), before
        )
        self.journal.entries.append(entry)
        self._step = step
        entry.forecast = self._predict(entry)
        if readings:
            self._enter(entry, [r for r in readings if r.source.model is not None])
            self._measure(entry)

    def observe(self, step: int, reading: Reading) -> Fault:
        """Add a reading to a step that has been taken, or return why it has no place there."""
        entry = self.journal.at(step)
        if entry is None:
            return self._life.too_late(step, self._step)
        if reading.source.model is None:
            queue = self.dynamics.odometry[reading.source.key[2]]
            return overflow(len(queue)) or self._drive(reading)
        if (fault := overflow(len(entry.factors) + len(entry.between))) is not None:
            return fault
        self._enter(entry, [reading])
        if step == self._step and reading.is_at_step:
            self._keeper.measure(entry.factors[-1:])
        else:
            self.journal.mark_stale(step)
        return None

    def innovation(self, step: int, reading: Reading) -> tuple[Array, Array] | None:
        """See `Rule.innovation`."""
        entry = self.journal.at(step)
        if entry is None:
            return None
        forecast = entry.before.moments()
        if entry.transition is not None:
            forecast = entry.transition.apply(forecast)
        miss, spread = self._sensing.linearise(reading, step, forecast).innovation(forecast)
        return miss, spread.diagonal()

    def settle(self) -> None:
        """Take again the steps that late input has changed."""
        if self.journal.stale_from is None:
            return
        entries, keeper = self.journal.take_stale(), self._keeper
        keeper.restore(entries[0].state)
        shift: Array | float = 0.0
        for entry in entries:
            entry.state = keeper.save()
            shift = self._predict_again(entry, shift)
            self._measure(entry)
            entry.events = [event for event in entry.events if event() is None]

    def _enter(self, entry: Entry, readings: Iterable[Reading]) -> None:
        """Linearise readings, and write them into a step's entry."""
        if self._needs_belief:  # Then the order matters, and must not be that of arrival.
            readings = sorted(readings, key=lambda r: (round(r.offset, 5), r.source.key))
        for reading in readings:
            source, is_at_step = reading.source, reading.is_at_step
            if is_at_step and source.is_linear and source.outlier_threshold is None:
                entry.factors.append(self._sensing.factor(reading, entry.step))
            elif is_at_step:
                entry.factors.append(self._linearised(reading, entry).factor())
            else:
                entry.between.append(self._linearised(reading, entry))

    def _measure(self, entry: Entry) -> None:
        """Give a step's readings to the graph that has just been predicted to it."""
        if entry.between:
            self._keeper.measure_between(entry.between, predicted=entry.step > entry.previous)
        self._keeper.measure(entry.factors)

    def _drive(self, reading: Reading) -> Fault:
        first_moved = self.dynamics.drive(reading, self.journal.entries[0].step)
        if first_moved <= self._step:
            self.journal.mark_stale(first_moved)
        return None

    def _predict(self, entry: Entry) -> Moments | None:
        """Move the graph to an entry's step, and return where that takes the entry's point."""
        if entry.step == entry.previous:
            return entry.point
        motion = self.dynamics.transition(self._role.scope, entry.previous, entry.step, entry.point)
        entry.transition = widened(motion, entry.jumps) if entry.jumps else motion
        self._keeper.predict(entry.transition)
        return None if entry.point is None else entry.transition.apply(entry.point)

    def _predict_again(self, entry: Entry, shift: Array | float) -> Array | float:
        """Late odometry shifts each later linearisation point. Return the next one's shift."""
        if entry.point is None or entry.transition is None or entry.forecast is None:
            self._predict(entry)
            return shift
        before = entry.transition.apply(entry.point)
        entry.point = entry.point.mapped(lambda mean: mean + shift)
        change = (self._predict(entry) or before).vector - before.vector
        entry.forecast = entry.forecast.mapped(lambda mean: mean + change)
        return change

    def _linearised(self, reading: Reading, entry: Entry) -> Linearised:
        source = reading.source
        linearised = self._sensing.linearise(reading, entry.step, entry.forecast)
        if source.is_linear and source.outlier_threshold is None:
            return linearised
        assert entry.forecast is not None
        distance = source.outlier_threshold and self._guard.weigh(linearised, entry.forecast)
        if distance:
            robot, sensor, target = source.key
            detail = f"{target}: {distance:.1f} deviations from the forecast, so down-weighted"
            label = sensor_label(robot, sensor)
            self._life.ledger.record(RejectedInput(label, "outlier", reading.time, detail))
        entry.forecast = linearised.update(entry.forecast)
        return linearised

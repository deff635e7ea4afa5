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
from ddf_fusion.fusion.sensing import Reading, Sensing
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition


class Keeper(Protocol):
    """Whoever keeps the graph. `GraphRule` says what each method does."""

    def predict(self, transition: Transition) -> None: ...
    def measure(self, factors: Sequence[Factor]) -> None: ...
    def moments(self) -> Moments: ...
    def save(self) -> Any: ...
    def restore(self, state: Any) -> None: ...


class LocalFilter:
    """Predicts and measures, in the present or up to `lag` steps back.

    Late input goes into its own step's journal entry, and the steps since are taken again when a
    result is next needed. For linear models that gives what input on time would have given.
    """

    def __init__(self, life: Life, keeper: Keeper, prior: Moments) -> None:
        role = life.role
        self.dynamics = Dynamics(role)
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
        sightings = []
        for reading in readings:
            if reading.source.model is None:
                self._drive(reading)
            else:
                sightings.append(reading)
        self.settle()
        point, self._prior = self._prior, None
        if point is None and self._needs_belief:
            point = self._keeper.moments()
        entry = Entry(step, self._step, self._keeper.save(), point, self._guard.take_jumps())
        self.journal.entries.append(entry)
        self._step = step
        entry.forecast = self._predict(entry)
        if sightings:
            self._measure(entry, sightings)

    def observe(self, step: int, reading: Reading) -> Fault:
        """Add a reading to a step that has been taken, or return why it has no place there."""
        entry = self.journal.at(step)
        if entry is None:
            return self._life.too_late(step, self._step)
        if reading.source.model is None:
            queue = self.dynamics.odometry[reading.source.key[2]]
            return overflow(len(queue)) or self._drive(reading)
        return overflow(len(entry.factors)) or self._measure(entry, (reading,))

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
            keeper.measure(entry.factors)
            entry.events = [event for event in entry.events if event() is None]

    def _measure(self, entry: Entry, readings: Iterable[Reading]) -> Fault:
        if self._needs_belief:  # Then the order matters, and must not be that of arrival.
            readings = sorted(readings, key=lambda r: (round(r.offset, 5), r.source.key))
        factors = [self._factor(reading, entry) for reading in readings]
        entry.factors += factors
        if entry.step == self._step:
            self._keeper.measure(factors)
        else:
            self.journal.mark_stale(entry.step)
        return None

    def _drive(self, reading: Reading) -> Fault:
        """Add odometry. It moves its pose from its stamp on."""
        timeline, entries = self._role.timeline, self.journal.entries
        control = self.dynamics.odometry[reading.source.key[2]]
        control.set(reading.time - timeline.start, reading.value[:, 0])
        control.forget((entries[0].step - 1) * timeline.dt)
        first_moved = timeline.latest(reading.time) + 1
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

    def _factor(self, reading: Reading, entry: Entry) -> Factor:
        source = reading.source
        if source.is_linear and source.outlier_threshold is None:
            return self._sensing.factor(reading, entry.step)
        assert entry.forecast is not None
        linearised = self._sensing.linearise(reading, entry.step, entry.forecast)
        distance = source.outlier_threshold and self._guard.weigh(linearised, entry.forecast)
        if distance:
            robot, sensor, target = source.key
            detail = f"{target}: {distance:.1f} deviations from the forecast, so down-weighted"
            label = sensor_label(robot, sensor)
            self._life.ledger.record(RejectedInput(label, "outlier", reading.time, detail))
        entry.forecast = linearised.update(entry.forecast)
        return linearised.factor()

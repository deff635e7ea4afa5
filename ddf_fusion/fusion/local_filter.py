"""Steps one factor graph through time."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from ddf_fusion.fusion.data import Fault
from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.journal import Entry, Journal
from ddf_fusion.fusion.life import Life, overflow
from ddf_fusion.fusion.lineariser import Lineariser, Outlook, in_order, needs_belief
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.sensing import Linearised
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition

# A late pose that moves its localiser by more than this, in metres or radians, spoils the points at
# which the readings since were linearised.
_FAR = 0.1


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

    def __init__(self, life: Life, keeper: Keeper, prior: FactorGraph) -> None:
        role = life.role
        self.dynamics = Dynamics(role, life.silences)
        self._life = life
        self._keeper = keeper
        self.journal = Journal(life.lag)
        self.lineariser = Lineariser(life, role.variables, self.dynamics)
        self._needs_belief = needs_belief(role.variables.values(), role.sources.values())
        self._step = life.origin
        self._prior: FactorGraph | None = prior  # Until the first step has been taken.

    def advance(self, step: int, readings: Sequence[Reading]) -> None:
        """Predict to a step, in one stride however far it is, and add its readings."""
        for reading in readings:
            if reading.source.model is None:
                self._drive(reading)
        before, self._prior = self._prior or self._keeper.belief(), None
        point = before.moments() if self._needs_belief else None
        outlook = self.lineariser.open(step, self._step, point, readings)
        entry = Entry(step, outlook, self._keeper.save(), before)
        self.journal.entries.append(entry)
        self._step = step
        self._enter(entry, [reading for reading in readings if reading.source.model is not None])
        self._take(entry)

    def observe(self, step: int, reading: Reading) -> Fault:
        """Add a reading to a step that has been taken, or return why it has no place there."""
        entry = self.journal.at(step)
        if entry is None:
            return self._life.too_late(step, self._step)
        if reading.source.model is None:
            queue = self.dynamics.odometry[reading.source.key[2]]
            return overflow(len(queue)) or self._drive(reading)
        if reading.source.is_localizer and entry.outlook.tracklets is not None:
            entry.outlook.tracklets.add([reading])
            self.journal.mark_stale(step)
            return None
        if (fault := overflow(len(entry.factors) + len(entry.between))) is not None:
            return fault
        taken = len(entry.factors)
        self._enter(entry, [reading])
        if step == self._step and reading.is_at_step:
            self._keeper.measure(entry.factors[taken:])
        else:
            self.journal.mark_stale(step)
        return None

    def innovation(self, step: int, reading: Reading) -> tuple[Array, Array] | None:
        """See `Rule.innovation`."""
        entry, scope = self.journal.at(step), reading.source.scope
        if entry is None or not entry.outlook.lost.isdisjoint(scope.names):
            return None
        # Variables move on their own, so only this reading's have to be predicted.
        forecast = entry.before.moments().marginal(scope)
        if entry.outlook.transition is not None:
            forecast = entry.outlook.transition.part(scope).apply(forecast)
        return self.lineariser.sensing.innovation(reading, step, forecast)

    def settle(self) -> None:
        """Take again the steps that late input has changed, and let in whatever has been found."""
        entries, keeper = self.journal.entries, self._keeper
        if self.journal.stale_from is not None:
            stale = self.journal.take_stale()
            keeper.restore(stale[0].state)
            shift: Array | float = 0.0
            spoilt = None
            for entry in stale:
                entry.state = keeper.save()
                shift = self._predict_again(entry.outlook, shift)
                if entry.outlook.tracklets is not None:
                    spoilt = self._follow_again(entry, entry is stale[0], spoilt)
                self._take(entry)
                entry.events = [event for event in entry.events if event() is None]
        while entries and entries[-1].outlook.lost:
            if (found := self.lineariser.found(entries[-1].outlook)) is None:
                break
            entries[-1].factors.append(found.factor())
            keeper.measure(entries[-1].factors[-1:])

    def _enter(self, entry: Entry, readings: Iterable[Reading]) -> None:
        """Linearise readings, and write them into a step's entry."""
        for reading in in_order(readings) if self._needs_belief else readings:
            if entry.outlook.tracklets is not None:
                entry.readings.append(reading)
            if reading.is_at_step and not reading.source.needs_forecast:
                entry.factors.append(self.lineariser.sensing.factor(reading, entry.step))
            elif (linearised := self.lineariser.take(entry.outlook, reading)) is not None:
                if linearised.wander:
                    entry.between.append(linearised)
                else:
                    entry.factors.append(linearised.factor())

    def _take(self, entry: Entry) -> None:
        """Move the graph to an entry's step, and add its readings."""
        transition = entry.outlook.transition
        if transition is not None:
            self._keeper.predict(transition)
        if entry.between:
            self._keeper.measure_between(entry.between, predicted=transition is not None)
        if entry.outlook.tracklets is not None and entry.outlook.tracklets.news:
            self._keeper.measure([news.factor() for news in entry.outlook.tracklets.news])
        if entry.factors:
            self._keeper.measure(entry.factors)

    def _drive(self, reading: Reading) -> Fault:
        first_moved = self.dynamics.drive(reading, self.journal.entries[0].step)
        if first_moved <= self._step:
            self.journal.mark_stale(first_moved)
        return None

    def _follow_again(self, entry: Entry, is_first: bool, spoilt: Outlook | None) -> Outlook | None:
        """Work out the localisers' news again. From a jump on, linearise everything again too.

        `spoilt` is the step before, if that was linearised again. Return the same for the next.
        """
        outlook, tracklets = entry.outlook, entry.outlook.tracklets
        assert tracklets is not None
        if spoilt is not None:
            outlook.point = spoilt.forecast
            self.lineariser.predict(outlook)
        old = tracklets.after
        self.lineariser.follow(outlook, is_first)
        moves = (
            abs(track.vector - old[name].vector).max() for name, track in tracklets.after.items()
        )
        if spoilt is None and max(moves) < _FAR:
            return None
        self.lineariser.forecast(outlook)
        readings, entry.readings, entry.factors, entry.between = entry.readings, [], [], []
        self._enter(entry, readings)
        return outlook

    def _predict_again(self, outlook: Outlook, shift: Array | float) -> Array | float:
        """Late odometry shifts each later linearisation point. Return the next one's shift."""
        if outlook.point is None or outlook.transition is None or outlook.forecast is None:
            self.lineariser.predict(outlook)
            return shift
        before = outlook.transition.apply(outlook.point)
        outlook.point = outlook.point.mapped(lambda mean: mean + shift)
        change = (self.lineariser.predict(outlook) or before).vector - before.vector
        outlook.forecast = outlook.forecast.mapped(lambda mean: mean + change)
        return change

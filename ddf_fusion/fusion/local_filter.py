"""A rule, stepped through time."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import block_diag

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.data import Fault, Message
from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.health import Ledger
from ddf_fusion.fusion.intake import message_refusal, sensor_label
from ddf_fusion.fusion.journal import Entry, Journal
from ddf_fusion.fusion.outliers import OutlierGuard, widened
from ddf_fusion.fusion.role import Role
from ddf_fusion.fusion.rules import make_rule
from ddf_fusion.fusion.sensing import Reading, Sensing
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array

# The variance, in m^2, added to a moving position whose prior is of unknown age.
_ANYWHERE = 1e8


class LocalFilter:
    """Predicts, measures and absorbs messages, in the present or up to `lag` steps back.

    Late input goes into its own step's journal entry, and the steps since are taken again when a
    result is next needed. For linear models that gives what input on time would have given.
    """

    def __init__(
        self, role: Role, start: int, prior_step: int | None, lag: int, columns: int, ledger: Ledger
    ) -> None:
        self._role = role
        self._ledger = ledger
        self.dynamics = Dynamics(role)
        self.journal = Journal(lag)
        self._sensing = Sensing(self.dynamics)
        self._guard = OutlierGuard()
        self._needs_belief = not all(v.motion.linear for v in role.variables.values()) or any(
            not source.is_linear or source.outlier_threshold for source in role.sources.values()
        )
        prior = self._prior(columns, dated=prior_step is not None)
        self.rule = make_rule(role, self.dynamics, prior)
        self.step = start if prior_step is None else min(prior_step, start)
        self._open(start, prior)

    def advance(self, step: int) -> None:
        """Predict to a later step, in one stride however far it is."""
        self.settle()
        self._open(step, self.belief().moments() if self._needs_belief else None)

    def measure(self, step: int, readings: Iterable[Reading]) -> None:
        """Add readings to a step in the journal."""
        entry = self.journal.at(step)
        assert entry is not None
        if self._needs_belief:  # Then the order matters, and must not be that of arrival.
            readings = sorted(readings, key=lambda r: (round(r.offset, 5), r.source.key))
        factors = [self._factor(reading, entry) for reading in readings]
        entry.factors += factors
        if step == self.step:
            self.rule.measure(factors)
        else:
            self.journal.mark_stale(step)

    def drive(self, reading: Reading) -> None:
        """Add odometry. It moves its pose from its stamp on."""
        timeline = self._role.timeline
        control = self.dynamics.odometry[reading.source.key[2]]
        control.set(reading.time - timeline.start, reading.value[:, 0])
        control.forget((self.journal.entries[0].step - 1) * timeline.dt)
        first_moved = timeline.latest(reading.time) + 1
        if first_moved <= self.step:
            self.journal.mark_stale(first_moved)

    def sent(self, message: Message) -> None:
        """Account for a message of the present step that has gone out."""
        if self.rule.absorbs_messages:
            self.journal.entries[-1].sent.append(message)
            self.rule.sent(message)

    def absorb(self, message: Message) -> Fault:
        """Fuse a message, at its own step if the rule needs that."""
        if not self.rule.absorbs_messages:
            return self.rule.absorb(message)
        entry, fault = self.journal.at(message.step), None
        assert entry is not None
        if message.step < self.step:
            self.journal.mark_stale(message.step)
        else:
            fault = self.rule.absorb(message)
        if fault is None:
            entry.received.append(message)
        return fault

    def belief(self) -> FactorGraph:
        """Return the graph of everything known at the present step."""
        self.settle()
        return self.rule.belief(self.step)

    def settle(self) -> None:
        """Take again the steps that late input has changed."""
        if self.journal.stale_from is None:
            return
        entries = self.journal.take_stale()
        self.rule.restore(entries[0].state)
        shift: Array | float = 0.0
        for entry in entries:
            entry.state = self.rule.save()
            shift = self._predict_again(entry, shift)
            self.rule.measure(entry.factors)
            for message in entry.sent:
                self.rule.sent(message)
            for message in tuple(entry.received):
                fault = self.rule.absorb(message)
                if fault is not None:
                    entry.received = [kept for kept in entry.received if kept is not message]
                    self._ledger.record(message_refusal(self._role, message, *fault))

    def _open(self, step: int, point: Moments | None) -> None:
        entry = Entry(step, self.step, self.rule.save(), point, self._guard.take_jumps())
        self.journal.entries.append(entry)
        self.step = step
        entry.forecast = self._predict(entry)

    def _predict(self, entry: Entry) -> Moments | None:
        """Move the rule to an entry's step, and return where that takes the entry's point."""
        if entry.step == entry.previous:
            return entry.point
        motion = self.dynamics.transition(self._role.scope, entry.previous, entry.step, entry.point)
        entry.transition = widened(motion, entry.jumps) if entry.jumps else motion
        self.rule.predict(entry.transition)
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
            self._ledger.record(RejectedInput(label, "outlier", reading.time, detail))
        entry.forecast = linearised.update(entry.forecast)
        return linearised.factor()

    def _prior(self, columns: int, dated: bool) -> Moments:
        """Return the priors. If nobody knows when they held, what moves may now be anywhere."""
        blocks = []
        for name, variable in self._role.variables.items():
            block = np.array(variable.covariance)
            if not dated and variable.motion.moves and name not in self.dynamics.odometry:
                position = list(variable.motion.position)
                block[position, position] += _ANYWHERE
            blocks.append(block)
        scope = self._role.scope
        return Moments.of(scope, block_diag(*blocks), np.zeros((scope.size, columns)))

"""Filters the log again when old readings arrive, while the live filter carries on.

The estimate is a function of the log (Leung, Barfoot and Liu, 2010). A second filter therefore
starts from the last snapshot before the oldest new reading, takes several steps for each live one,
and replaces the live filter when it reaches the present.
"""

import math
from collections.abc import Callable, Mapping
from typing import Generic

from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.rules.pooled.replica_step import Step
from ddf_fusion.graph.linalg import Array

# Snapshots are one segment apart at first. With age they are thinned to a spacing of up to this
# fraction of that age, and of at most this many segments.
_SPACING, _MAX_SPACING = 0.25, 16


class Refilter(Generic[Step]):
    """The snapshots of one batch's `live` filter, and the second filter while there is one.

    `load` returns a step's record with its readings from the log. The live filter's first record
    is the prior, which is followed by the step `first` in a second filter.
    """

    def __init__(
        self,
        live: StepHistory[Step],
        load: Callable[[int], Step],
        first: int,
        segment: int,
        history: int,
    ) -> None:
        self._live, self._load, self._segment = live, load, segment
        self._prior, self._first = live.oldest, first
        self._max_spacing = _power_of_two(min(_MAX_SPACING, history / segment / _MAX_SPACING))
        #: By this many steps, the log has to outlast `history` to reach back to a snapshot.
        self.margin = segment * self._max_spacing
        # By the step that follows each, in order.
        self._snapshots = {first: live.oldest}
        self._second: StepHistory[Step] | None = None
        self._reached = -math.inf
        #: Whether the second filter is computing a step.
        self.is_running = False

    @property
    def is_pending(self) -> bool:
        """Whether there is a second filter."""
        return self._second is not None

    @property
    def next_step(self) -> int | None:
        """The step that the second filter takes next, or None if the live one is up to date."""
        return None if self._second is None else self._after(self._second.last_computed)

    @property
    def floor(self) -> int:
        """The oldest step that can be filtered again."""
        for step in self._snapshots:
            return step
        return self._after((self._second or self._live).oldest)

    @property
    def memory(self) -> int:
        """About how many bytes the snapshots take."""
        newest = next(reversed(self._snapshots.values()), None)
        return 0 if newest is None else len(self._snapshots) * newest.memory

    @property
    def snapshots(self) -> Mapping[int, Step]:
        """The snapshots in order, each under the step that follows it."""
        return self._snapshots

    def note_step(self) -> None:
        """Keep a snapshot if one is due, after the live filter has begun a step."""
        if self._second is None:
            self._keep(self._live.oldest)

    def note_change(self, step: int, is_live: bool) -> None:
        """Note that the input has changed from a step on. `is_live` if the live filter has that."""
        if self._second is None and (
            step > self._live.step or (is_live and step >= self._after(self._live.oldest))
        ):
            return
        step = max(step, self.floor)
        if self._second is None:
            self._second = self._live.fork(self._live.oldest)
        if step >= self._after(self._second.oldest):
            self._second.drop_from(step)
        else:
            self._snapshots = {k: record for k, record in self._snapshots.items() if k <= step}
            self._second = self._live.fork(next(reversed(self._snapshots.values())))
        if not is_live or step <= self._live.oldest.step:
            self._reached = min(self._reached, self._second.step)

    def run(self, budget: float, until: float) -> float:
        """Take steps before `until` while the budget lasts, and return what they have cost.

        Steps that a late fresh reading has undone are free, or a slow link would stall it for ever.
        """
        second, spent, self.is_running = self._second, 0.0, True
        while second is not None and (step := self._after(second.last_computed)) < until:
            if step > self._live.step:
                self._live.take_over(second)
                self._second, self._reached = None, -math.inf
                break
            if spent >= budget and step > self._reached:
                break
            second.append(self._load(step))
            spent += second.newest().cost
            self._keep(second.oldest)
            self._reached = max(self._reached, step)
        self.is_running = False
        return spent

    def drop_before(self, step: int) -> int:
        """Thin out the snapshots, and drop those before a step. Return the new `floor`."""
        floor = self.floor
        kept = (k for k in self._snapshots if k >= step and (k == floor or self._is_due(k)))
        self._snapshots = {k: self._snapshots[k] for k in kept}
        if self._second is not None and self.floor < step:
            self._second, self._reached = None, -math.inf
        return self.floor

    def restart(self) -> None:
        """Forget all before the live filter's oldest record, which has been replaced."""
        oldest, was_behind = self._live.oldest, self._second is not None
        self._snapshots, self._reached = {self._after(oldest): oldest}, -math.inf
        self._second = self._live.fork(oldest) if was_behind else None

    def restart_from(self, record: Step) -> None:
        """Filter again from a record of any past step, in place of all the snapshots."""
        self._snapshots, self._reached = {record.step + 1: record}, -math.inf
        self._second = self._live.fork(record)

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to what it holds besides the live filter."""
        records = [*self._snapshots.values()]
        if self._second is not None:
            records.append(self._second.oldest)
            self._second = self._live.fork(self._second.oldest)
        for record in dict.fromkeys(records):
            if record is not self._live.oldest:
                record.map_vectors(change)

    def _after(self, record: Step) -> int:
        return self._first if record is self._prior else record.step + 1

    def _keep(self, record: Step) -> None:
        step = self._after(record)
        if step % self._segment == 0 and self._is_due(step):
            self._snapshots.setdefault(step, record)

    def _is_due(self, step: int) -> bool:
        spacing = _power_of_two(_SPACING * (self._live.step - step) / self._segment)
        return step % (self._segment * min(spacing, self._max_spacing)) == 0


def _power_of_two(limit: float) -> int:
    """Return the largest power of two up to a limit, or else 1."""
    return 1 << max(1, int(limit)).bit_length() - 1

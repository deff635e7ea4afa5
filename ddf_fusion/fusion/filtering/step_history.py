"""Handles late (out-of-sequence) input, by keeping the last few steps and recomputing them."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Generic, Protocol, TypeVar


class _HasStep(Protocol):
    step: int


Record = TypeVar("Record", bound=_HasStep)


class StepHistory(Generic[Record]):
    """A record holds one step's input, and the result that follows from it and the step before.

        history.append(record)
        history.open_at(step)      # Write input into that record, in any order, and then
        history.mark_stale(step)
        history.newest()           # calls `compute(record, before)` for each stale record.

    The `oldest` record is final. The up to `length` records after it are *open* to late input.
    """

    def __init__(
        self, first: Record, length: int, compute: Callable[[Record, Record], None]
    ) -> None:
        self._records = deque([first])
        self._length = length
        self._compute = compute
        self._computed = 1  # How many of the records are up to date.

    @property
    def oldest(self) -> Record:
        """The record from which all the others follow."""
        return self._records[0]

    @property
    def step(self) -> int:
        """The newest record's step."""
        return self._records[-1].step

    @property
    def last_computed(self) -> Record:
        """The newest record that is up to date."""
        return self._records[self._computed - 1]

    def append(self, record: Record) -> None:
        """Add the record of a new step, and drop the oldest if there are too many."""
        if len(self._records) > self._length:
            self._recompute(1)
            self._records.popleft()
            self._computed -= 1
        self._records.append(record)

    def open_records(self) -> Iterator[Record]:
        """Yield all but the oldest."""
        return islice(self._records, 1, None)

    def computed_from(self, step: int) -> list[Record]:
        """Return the records from a step on that are up to date."""
        return list(islice(self._records, self._index(step), self._computed))

    def open_at(self, step: int) -> Record | None:
        """Return a step's record, if it still takes input. It may be stale."""
        index = self._index(step)
        return self._records[index] if index else None

    def mark_stale(self, step: int) -> None:
        """Note that the open records from this step on have to be recomputed."""
        while self._computed > 1 and self._records[self._computed - 1].step >= step:
            self._computed -= 1

    def newest(self, steps_ago: int = 0) -> Record:
        """Return the present record, or one shortly before it, up to date."""
        index = len(self._records) - 1 - steps_ago
        return self._records[index] if index < self._computed else self._recompute(index)

    def at(self, step: int) -> Record | None:
        """Return a step's record, up to date, if it is still here."""
        index = self._index(step)
        if index is None:
            return None
        return self._records[index] if index < self._computed else self._recompute(index)

    def restart_from(self, record: Record) -> None:
        """Make a record the oldest, after its result has been changed."""
        while self._records[0] is not record:
            self._records.popleft()
        self._computed = 1

    def drop_from(self, step: int) -> None:
        """Remove the open records from a step on."""
        while len(self._records) > 1 and self._records[-1].step >= step:
            self._records.pop()
        self._computed = min(self._computed, len(self._records))

    def fork(self, first: Record) -> "StepHistory[Record]":
        """Return a history like this one, which begins with a record that is final."""
        return StepHistory(first, self._length, self._compute)

    def take_over(self, other: "StepHistory[Record]") -> None:
        """Continue with the records of a fork."""
        self._records, self._computed = other._records, other._computed

    def _recompute(self, index: int) -> Record:
        records = self._records
        while self._computed <= index:
            self._compute(records[self._computed], records[self._computed - 1])
            self._computed += 1
        return records[index]

    def _index(self, step: int) -> int | None:
        """Find a step among consecutive ones. Those before a long gap are out of reach."""
        index = len(self._records) - 1 - (self._records[-1].step - step)
        is_here = 0 <= index < len(self._records) and self._records[index].step == step
        return index if is_here else None

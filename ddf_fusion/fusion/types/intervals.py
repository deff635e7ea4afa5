"""A set of integers, stored as its runs."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise


@dataclass(frozen=True, slots=True)
class Intervals:
    """`bounds` rise strictly, and each pair of them is one run: (2, 4, 7, 8) is {2, 3, 7}."""

    bounds: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.bounds)

    def __contains__(self, number: int) -> bool:
        return bisect_right(self.bounds, number) % 2 == 1

    def __iter__(self) -> Iterator[int]:
        return (number for run in self._runs() for number in range(*run))

    def __sub__(self, other: "Intervals") -> "Intervals":
        result = self
        for start, stop in other._runs():
            result = result._set(start, stop, False)
        return result

    def __and__(self, other: "Intervals") -> "Intervals":
        return self - (self - other)

    def __len__(self) -> int:
        return sum(self.bounds[1::2]) - sum(self.bounds[::2])

    @property
    def is_valid(self) -> bool:
        """Whether the bounds are as they have to be."""
        return len(self.bounds) % 2 == 0 and all(a < b for a, b in pairwise(self.bounds))

    def add(self, number: int) -> "Intervals":
        """Return the set with one more number."""
        return self._set(number, number + 1, True)

    def add_run(self, start: int, stop: int) -> "Intervals":
        """Return the set with the numbers from `start` up to, and not including, `stop`."""
        return self._set(start, stop, True)

    def between(self, start: int, stop: int) -> "Intervals":
        """Return the numbers from `start` up to, and not including, `stop`."""
        if not self or (start <= self.bounds[0] and self.bounds[-1] <= stop):
            return self
        return self._set(self.bounds[0], start, False)._set(stop, self.bounds[-1], False)

    def complement(self, start: int, stop: int) -> "Intervals":
        """Return the numbers from `start` up to `stop` that are not in the set."""
        return Intervals((start, stop) if start < stop else ()) - self

    def highest(self, count: int) -> "Intervals":
        """Return at most the `count` highest numbers."""
        for start, stop in reversed(list(self._runs())):
            if (count := count - (stop - start)) <= 0:
                return self.between(start - count, self.bounds[-1])
        return self

    def outer_runs(self, count: int) -> "Intervals":
        """Return at most the first and the last `count` runs."""
        bounds, ends = self.bounds, 2 * count
        return self if len(bounds) <= 2 * ends else Intervals(bounds[:ends] + bounds[-ends:])

    def _runs(self) -> Iterator[tuple[int, int]]:
        return zip(self.bounds[::2], self.bounds[1::2], strict=True)

    def _set(self, start: int, stop: int, is_member: bool) -> "Intervals":
        if start >= stop:
            return self
        low, high = bisect_left(self.bounds, start), bisect_right(self.bounds, stop)
        new = (start,) * (low % 2 != is_member) + (stop,) * (high % 2 != is_member)
        return Intervals(self.bounds[:low] + new + self.bounds[high:])

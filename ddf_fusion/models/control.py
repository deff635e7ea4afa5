"""A control input over time."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import mul

import numpy as np

from ddf_fusion.graph.linalg import Array

#: The input at one time. Plain numbers are quicker to work with than so short an array.
Value = tuple[float, ...]

#: Times that are sums of steps differ by less than this where they should be equal.
ROUNDING = 1e-10


class Control:
    """A piecewise-constant signal: zero at first, then each value from its time on.

    A value lapses to zero after `hold` seconds, so that a robot whose odometry stops is not
    driven on for ever.
    """

    def __init__(self, size: int, hold: float = math.inf) -> None:
        self._zero = (0.0,) * size
        self._hold = hold
        self._times: list[float] = []
        self._values: list[Value] = []

    def __len__(self) -> int:
        return len(self._times)

    @property
    def varies(self) -> bool:
        """Whether the value depends on the time."""
        return any(time > 0 for time in self._times)

    @property
    def values(self) -> tuple[Array, ...]:
        """Every value that has been set."""
        return tuple(map(np.array, self._values))

    def set(self, time: float, value: Sequence[float] | Array) -> None:
        """Make `value` hold from `time` on. Times may come in any order."""
        index = bisect_right(self._times, time)
        self._times.insert(index, time)
        self._values.insert(index, tuple(map(float, value)))

    def next_change(self, time: float) -> float:
        """Return when the value that holds at `time` ends."""
        index = bisect_right(self._times, time)
        following = self._times[index] if index < len(self._times) else math.inf
        lapse = self._times[index - 1] + self._hold if index else math.inf
        return min(following, lapse) if lapse > time else following

    def average(self, start: float, stop: float) -> Array:
        """Return the mean value between two different times."""
        return np.array(self.velocity(*sorted((start, stop))))

    def velocity(self, start: float, stop: float) -> Value:
        """The same as plain numbers, for a `start` before the `stop`."""
        times = self._times
        first, last = bisect_right(times, start + ROUNDING) - 1, bisect_left(times, stop - ROUNDING)
        if first >= 0 and last <= first + 1 and stop <= times[first] + self._hold:
            return self._values[first]
        if (first := max(0, first)) >= last:
            return self._zero
        begins, hold, span = times[first:last], self._hold, stop - start
        if begins[0] + hold < stop:
            ends = list(map(min, [*begins[1:], stop], [begin + hold for begin in begins]))
        else:
            ends = [*begins[1:], stop]
        begins[0] = max(begins[0], start)
        weights = [
            (end - begin) / span if end > begin else 0.0
            for begin, end in zip(begins, ends, strict=True)
        ]
        return tuple(
            [sum(map(mul, weights, axis)) for axis in zip(*self._values[first:last], strict=True)]
        )

"""A control input over time."""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from ddf_fusion.graph.linalg import Array


class Control:
    """A piecewise-constant signal: zero at first, then each value from its time on.

    A value lapses to zero after `hold` seconds, so that a robot whose odometry stops is not
    driven on for ever.
    """

    def __init__(self, size: int, hold: float = math.inf) -> None:
        self._zero = np.zeros(size)
        self._hold = hold
        self._times: list[float] = []
        self._values: list[Array] = []

    def __len__(self) -> int:
        return len(self._times)

    @property
    def varies(self) -> bool:
        """Whether the value depends on the time."""
        return any(time > 0 for time in self._times)

    @property
    def values(self) -> tuple[Array, ...]:
        """Every value that has been set."""
        return tuple(self._values)

    def set(self, time: float, value: Array) -> None:
        """Make `value` hold from `time` on. Times may come in any order."""
        index = bisect_right(self._times, time)
        self._times.insert(index, time)
        self._values.insert(index, value)

    def next_change(self, time: float) -> float:
        """Return when the value that holds at `time` ends."""
        index = bisect_right(self._times, time)
        following = self._times[index] if index < len(self._times) else math.inf
        lapse = self._times[index - 1] + self._hold if index else math.inf
        return min(following, lapse) if lapse > time else following

    def average(self, start: float, stop: float) -> Array:
        """Return the mean value between two different times."""
        start, stop = sorted((start, stop))
        first = max(0, bisect_right(self._times, start) - 1)
        last = bisect_left(self._times, stop)
        if first >= last:
            return self._zero
        begins = self._times[first:last]
        weights = [
            max(0.0, min(end, begin + self._hold) - max(begin, start)) / (stop - start)
            for begin, end in zip(begins, [*begins[1:], stop], strict=True)
        ]
        mean: Array = np.dot(weights, self._values[first:last])
        return mean

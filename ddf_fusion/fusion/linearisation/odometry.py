"""Buffers the odometry of one pose, and gives the uncertainty that its dropouts add."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import pairwise
from statistics import median

import numpy as np

from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.timeline import SAME_INSTANT
from ddf_fusion.fusion.types.variables import unobserved_motion
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.control import Control

#: A reading drives its pose for at most this many seconds (a zero-order hold).
HOLD = 2.0
# A reading is overdue after so many times the median of the last few intervals between readings,
# and never before so many seconds.
_TIMEOUT_FACTOR, _INTERVALS, _MIN_TIMEOUT = 1.5, 5, 0.25


class OdometryBuffer(Control):
    """Readings of [forward speed, turn rate, sideways speed], each held until the next.

    Once a reading is overdue, the velocity error v may be as large as the top speeds. It is
    constant, not white, so the pose gains the variance v^2 (b^2 - a^2) while the reading ages from
    a to b. If the next reading comes within `HOLD`, v is only the difference between the two. The
    error that a reading declares in its own covariance grows by the same law.

    Until its first reading a robot counts as parked, unless it is `silent_since` some time.
    """

    def __init__(self, source: OdometrySource, dt: float, silent_since: float | None) -> None:
        self._motion = source.operands[0].motion
        size = self._motion.control_size + self._motion.takes_sideways
        super().__init__(size, HOLD)
        self._min_timeout = max(_MIN_TIMEOUT, _TIMEOUT_FACTOR * dt)
        #: The declared top speed and turn rate, raised by any faster reading.
        self.top_speeds = source.top_speeds
        self._silent_since = silent_since
        self._scales = source.scaling(size)
        self._delay = source.delay
        self._covariances: dict[float, Array] = {}
        #: By step, a mean and a covariance that replace the pose's own there.
        self.placements: dict[int, tuple[Array, Array]] = {}

    def add(self, time: float, value: Array, covariance: Array | None) -> float:
        """Take a reading, and return the earliest time whose motion it changes."""
        size, given = len(self._zero), min(len(value), len(self._zero))
        padded, scales, time = np.zeros(size), self._scales[:given], time + self._delay
        padded[:given] = value[:given] * scales
        if covariance is not None:
            scaled = self._covariances[time] = np.zeros((size, size))
            scaled[:given, :given] = covariance[:given, :given] * np.outer(scales, scales)
        index = bisect_right(self._times, time)
        gap = time - self._times[index - 1] if index else 0.0
        self.set(time, padded)
        self.top_speeds = _max_speeds(self.top_speeds, padded)
        return time - gap + self._min_timeout if self._min_timeout < gap <= HOLD else time

    def park(self, time: float) -> float:
        """Note that the robot was still parked, and return the earliest time that this affects."""
        since, time = self._silent_since, time + self._delay
        if since is None or time <= since:
            return math.inf
        self._silent_since = time
        return since + self._min_timeout if since + self._min_timeout < time else math.inf

    def prune(self, before: float) -> None:
        """Drop the readings before a time, except those that give the median interval."""
        stale = bisect_right(self._times, before) - 1 - _INTERVALS
        if stale > 0:
            for time in self._times[:stale] if self._covariances else ():
                self._covariances.pop(time, None)
            del self._times[:stale], self._values[:stale]
            self._silent_since = None

    def active_stamp(self, time: float) -> float | None:
        """Return the time of the reading that drives the pose at a given time, if one does."""
        index = bisect_right(self._times, time + SAME_INSTANT) - 1
        return self._times[index] if index >= 0 and time - self._times[index] < HOLD else None

    def velocity_covariance(self, start: float, stop: float) -> Array | None:
        """Return the covariance of the mean velocity between two times, if readings have any."""
        if not self._covariances:
            return None
        parts = [
            self._covariances[time] * (min(ends, HOLD) ** 2 - begins**2)
            for index, begins, ends in self._ages(start, stop)
            if (time := self._times[index]) in self._covariances and begins < HOLD
        ]
        return np.sum(parts, axis=0) / (stop - start) ** 2 if parts else None

    def dropout_covariance(self, start: float, stop: float) -> Array | None:
        """Return the covariance of the unmeasured motion between two times, if there is any."""
        gaps = [
            (self._speed_bounds(index), max(begins, timeout), ends)
            for index, begins, ends in self._ages(start, stop)
            if ends > self._min_timeout and ends > (timeout := self._timeout(index))
        ]
        if self._silent_since is not None:
            ends = min([stop, *self._times[:1]]) - self._silent_since
            if ends > (begins := max(self._min_timeout, start - self._silent_since)):
                gaps.append((self.top_speeds, begins, ends))
        if not gaps:
            return None
        moved, turned = np.sum([np.square(v) * (b**2 - a**2) for v, a, b in gaps], axis=0)
        return unobserved_motion(self._motion, moved, turned)

    def _ages(self, start: float, stop: float) -> Iterator[tuple[int, float, float]]:
        """Yield each reading that is the newest within a span, and its first and last age there."""
        times = self._times
        for index in range(max(0, bisect_right(times, start) - 1), bisect_left(times, stop)):
            until = min([stop, *times[index + 1 : index + 2]])
            yield index, max(0.0, start - times[index]), until - times[index]

    def _timeout(self, last: int) -> float:
        intervals = [b - a for a, b in pairwise(self._times[max(0, last - _INTERVALS) : last + 1])]
        return min(HOLD, max(self._min_timeout, _TIMEOUT_FACTOR * median(intervals or [0.0])))

    def _speed_bounds(self, index: int) -> tuple[float, float]:
        if index + 1 < len(self._times) and self._times[index + 1] - self._times[index] <= HOLD:
            return _max_speeds((0.0, 0.0), self._values[index + 1] - self._values[index])
        return self.top_speeds


def _max_speeds(speeds: tuple[float, float], velocity: Array) -> tuple[float, float]:
    forward, *others = velocity.tolist()
    turn, sideways = others[:1], others[1:]
    return max(speeds[0], math.hypot(forward, *sideways)), max(speeds[1], math.hypot(*turn))

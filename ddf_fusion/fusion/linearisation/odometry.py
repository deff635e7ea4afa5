"""Buffers the odometry of one pose, and gives the uncertainty that its dropouts add.

If odometry resumes within `HOLD`, the velocity during the gap is taken to be uncertain only by the
difference between the readings at its two ends.
"""

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import mul, sub
from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.speeds import Speeds, faster, speeds_of
from ddf_fusion.fusion.types.timeline import SAME_INSTANT
from ddf_fusion.fusion.types.variables import unobserved_motion
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.control import ROUNDING, Control, Value
from ddf_fusion.models.poses import LEVEL, Tilt

#: A reading drives its pose for at most this many seconds (a zero-order hold).
HOLD = 2.0
# A reading is overdue after so many times the median of the last few intervals between readings,
# and never before so many seconds.
_TIMEOUT_FACTOR, _INTERVALS, _MIN_TIMEOUT = 1.5, 5, 0.25
# Seconds for which a fast reading raises the top speeds.
_PEAK_MEMORY = 60.0
#: A step's mean is stamped less than `MEAN_STAMPS` seconds after its interval begins, and each
#: revision is stamped `REVISION` later. Any release can take those as plain readings.
MEAN_STAMPS, REVISION = 2e-4, 2e-6


def can_integrate(dt: float) -> bool:
    """Whether a mean may stand for a step's odometry. Over a longer step it says too little."""
    return 0.01 <= dt <= 0.2


class OdometryBuffer(Control):
    """Readings of [forward speed, turn rate, sideways speed], each held until the next.

    Once a reading is overdue, the velocity error v may be as large as the top speeds. It is
    constant, not white, so the pose gains the variance v^2 (b^2 - a^2) while the reading ages from
    a to b. If the next reading comes within `HOLD`, v is only the difference between the two. The
    error that a reading declares in its own covariance grows by the same law.

    A faster reading raises the top speeds for a minute. Only one that is not declared is raised
    for good, to a speed that several readings in a row have had. Later readings do not count, so
    a step comes out the same whenever it is computed.

    Until its first reading a robot counts as parked, unless it is `silent_since` some time.
    """

    def __init__(
        self, source: OdometrySource, dt: float, silent_since: float | None, takes_means: bool
    ) -> None:
        self._motion = source.operands[0].motion
        size = self._motion.control_size + self._motion.takes_sideways
        super().__init__(size, HOLD)
        self._min_timeout = max(_MIN_TIMEOUT, _TIMEOUT_FACTOR * dt)
        self._top_speeds, self._is_declared = source.top_speeds, source.is_declared
        # The time of the last reading before a dropout, and the top speeds in that dropout.
        self._reached: dict[float, Speeds] = {}
        self._bounds: list[tuple[float, Speeds]] = []
        self._silent_since = silent_since
        self._dt, self._snaps = dt, takes_means
        self._scales: list[float] = source.scaling(size).tolist()
        self._scale_squares = np.outer(self._scales, self._scales)
        # Each reading's time before it was moved back to the start of its interval.
        self._stamps: list[float] = []
        self._delay = source.delay
        self._covariances: dict[float, Array] = {}
        #: By step, a mean and a covariance that replace the pose's own there.
        self.placements: dict[int, tuple[Array, Array]] = {}

    def add(
        self, time: float, value: list[float], covariance: Array | None, is_sample: bool = False
    ) -> float:
        """Take a reading, which may be a step's mean unless it `is_sample`.

        Return the earliest time whose motion it changes.
        """
        times, size, stamp = self._times, len(self._zero), time + self._delay
        scaled = (*map(mul, value, self._scales), *self._zero[len(value) :])
        time, start = stamp, round(stamp / self._dt) * self._dt
        if self._snaps and -SAME_INSTANT <= stamp - start < (
            SAME_INSTANT if is_sample else MEAN_STAMPS
        ):
            time = start
        index = bisect_right(times, time)
        if index and times[index - 1] == time:
            if stamp < self._stamps[index := index - 1]:
                return math.inf
            self._values[index], self._stamps[index] = scaled, stamp
            self._covariances.pop(time, None)
        else:
            times.insert(index, time)
            self._values.insert(index, scaled)
            self._stamps.insert(index, stamp)
        if covariance is not None:
            padded, given = np.zeros((size, size)), min(len(value), size)
            padded[:given, :given] = covariance[:given, :given]
            self._covariances[time] = padded * self._scale_squares
        if self._reached:
            self._reached.clear()
        gap = time - times[index - 1] if index else 0.0
        return time - gap + self._min_timeout if self._min_timeout < gap <= HOLD else time

    def over(self, start: float, stop: float) -> tuple[Value, Array | None, Array | None]:
        """Return the `velocity`, `velocity_covariance` and `dropout_covariance` of one step."""
        index = bisect_left(self._times, stop - ROUNDING) - 1
        if index >= 0 and abs(self._times[index] - start) < ROUNDING and self._snaps:
            return self._values[index], self._covariances.get(self._times[index]), None
        return (
            self.velocity(start, stop),
            self.velocity_covariance(start, stop),
            self.dropout_covariance(start, stop),
        )

    def velocity_ahead(self, start: float, stop: float) -> Value:
        """Return the velocity just after a step, as it was known at that step."""
        index = bisect_right(self._times, start + SAME_INSTANT) - 1
        if index > 0 and self._times[index] > start - SAME_INSTANT and self._is_hindsight(index):
            return self._values[index - 1]
        return self.velocity(start, stop)

    def _is_hindsight(self, index: int) -> bool:
        """Whether a reading is a mean that only the step at the end of its interval could know."""
        is_mean = self._stamps[index] > self._times[index] + REVISION
        return is_mean and self._delay < self._dt - SAME_INSTANT

    def is_seen_ahead(self, time: float) -> bool:
        """Whether `velocity_ahead` uses the reading that is in force at a time."""
        index = bisect_right(self._times, time + SAME_INSTANT) - 1
        return index < 0 or not self._is_hindsight(index)

    def tilt(self, time: float) -> Tilt:
        """Return the robot's roll and pitch."""
        return LEVEL

    def park(self, time: float) -> float:
        """Note that the robot was still parked, and return the earliest time that this affects."""
        since, time = self._silent_since, time + self._delay
        if since is None or time <= since:
            return math.inf
        self._silent_since = time
        return since + self._min_timeout if since + self._min_timeout < time else math.inf

    def bound(self, time: float, velocity: Sequence[float]) -> float:
        """Note how fast the robot may be until its next reading. Return from when that holds."""
        time += self._delay
        if not self._times:  # It no longer counts as parked.
            self.add(time - self._delay, [], None)
        insort(self._bounds, (time, speeds_of(velocity)))
        return time

    def prune(self, before: float) -> None:
        """Now and then, drop the readings that no time from `before` on depends on."""
        if self._bounds:
            del self._bounds[: max(0, bisect_left(self._bounds, (before,)) - 1)]
        if not self._times or self._times[0] > before - 1.2 * _PEAK_MEMORY:
            return
        last = self._times[bisect_right(self._times, before) - 1]
        if (stale := bisect_left(self._times, last - _PEAK_MEMORY) - _INTERVALS - 1) > 0:
            self._top_speeds = self._lasting_speeds(self._speeds(stale + _INTERVALS))
            self.drop_before(self._times[stale])

    def drop_before(self, time: float) -> None:
        """Drop the readings before the one that is in force at a time."""
        if (stale := bisect_right(self._times, time) - 1) > 0:
            for dropped in self._times[:stale] if self._covariances else ():
                self._covariances.pop(dropped, None)
            del self._times[:stale], self._values[:stale], self._stamps[:stale]
            self._silent_since = None

    def count_from(self, time: float) -> int:
        """Return how many readings there are from a time on."""
        return len(self._times) - bisect_left(self._times, time)

    def active_stamp(self, time: float) -> float | None:
        """Return the time of the reading that drives the pose at a given time, if one does."""
        index = bisect_right(self._stamps, time + SAME_INSTANT) - 1
        return self._stamps[index] if index >= 0 and time - self._stamps[index] < HOLD else None

    def velocity_covariance(self, start: float, stop: float) -> Array | None:
        """Return the covariance of the mean velocity between two times, if readings have any."""
        if not self._covariances:
            return None
        parts = [
            self._covariances[time] * (min(ends, HOLD) ** 2 - begins**2)
            for index, begins, ends in self._ages(start, stop)
            if (time := self._times[index]) in self._covariances and begins < HOLD
        ]
        return reduce(np.add, parts) / (stop - start) ** 2 if parts else None

    def dropout_covariance(self, start: float, stop: float) -> Array | None:
        """Return the covariance of the unmeasured motion between two times, if there is any."""
        latest = bisect_right(self._times, start + SAME_INSTANT) - 1
        if latest >= 0 and stop - self._times[latest] <= self._min_timeout:
            return None
        gaps = [
            (self._speed_bounds(index, stop), max(begins, timeout), ends)
            for index, begins, ends in self._ages(start, stop)
            if ends > self._min_timeout and ends > (timeout := self._timeout(index))
        ]
        if self._silent_since is not None:
            ends = min([stop, *self._times[:1]]) - self._silent_since
            if ends > (begins := max(self._min_timeout, start - self._silent_since)):
                gaps.append((self._top_speeds, begins, ends))
        if not gaps:
            return None
        moved, turned = (sum(v[axis] ** 2 * (b**2 - a**2) for v, a, b in gaps) for axis in (0, 1))
        return unobserved_motion(self._motion, moved, turned)

    def _ages(self, start: float, stop: float) -> Iterator[tuple[int, float, float]]:
        """Yield each reading that is the newest within a span, and its first and last age there."""
        times = self._times
        first = max(0, bisect_right(times, start + ROUNDING) - 1)
        for index in range(first, bisect_left(times, stop - ROUNDING)):
            until = min([stop, *times[index + 1 : index + 2]])
            yield index, max(0.0, start - times[index]), until - times[index]

    def _timeout(self, last: int) -> float:
        times = self._times[max(0, last - _INTERVALS) : last + 1]
        expected = self._expected_age(list(map(sub, times[1:], times)) or [0.0])
        return min(HOLD, max(self._min_timeout, expected))

    def _expected_age(self, intervals: list[float]) -> float:
        return _TIMEOUT_FACTOR * float(median(intervals))

    def _speed_bounds(self, index: int, stop: float) -> Speeds:
        """Return how wrong the velocity may be, between an overdue reading and `stop`."""
        time = self._times[index]
        if index + 1 < len(self._times) and self._times[index + 1] - time <= HOLD:
            return speeds_of(list(map(sub, self._values[index + 1], self._values[index])))
        latest = self._bounds[: bisect_left(self._bounds, (stop - SAME_INSTANT,))][-1:]
        bounds = (speeds for since, speeds in latest if since >= time)
        if time not in self._reached:
            speeds = self._speeds(index + 1)
            peaks = speeds[bisect_left(self._times, time - _PEAK_MEMORY) :].max(axis=0)
            self._reached[time] = faster(self._lasting_speeds(speeds), tuple(peaks.tolist()))
        return faster(self._reached[time], *bounds)

    def _speeds(self, count: int) -> Array:
        """Return the speed and the turn rate of the first readings, with a row for each."""
        values = np.zeros((count, max(3, len(self._zero))))
        values[:, : len(self._zero)] = self._values[:count]
        driving = np.linalg.norm(np.delete(values, 1, axis=1), axis=1)
        return np.column_stack([driving, np.abs(values[:, 1])])

    def _lasting_speeds(self, speeds: Array) -> Speeds:
        """Return the top speeds, with those that are not declared raised to any that lasted."""
        if len(speeds) <= _INTERVALS:
            return self._top_speeds
        lasting = sliding_window_view(speeds, _INTERVALS + 1, axis=0).min(axis=2).max(axis=0)
        return faster(self._top_speeds, tuple(np.where(self._is_declared, 0.0, lasting).tolist()))

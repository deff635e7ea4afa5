"""Integrates fast odometry once per step, on the robot that measures it.

A prediction uses only the mean velocity over its step. So where odometry comes several times per
step, that mean becomes the one reading that is logged, sent and filtered. It is stamped just after
the step's interval begins. A sample that comes late revises it, with a slightly later stamp.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ddf_fusion.fusion.linearisation.odometry import (
    MEAN_STAMPS,
    REVISION,
    OdometryBuffer,
)
from ddf_fusion.fusion.types.context import RunContext, check_queue_size
from ddf_fusion.fusion.types.readings import OdometryReading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.timeline import SAME_INSTANT


@dataclass(slots=True)
class _Interval:
    """The time from one step to the next."""

    samples: int = 0
    #: When the first sample that was passed on unchanged takes effect. The mean ends there.
    raw_from: float = math.inf
    #: How many means have been given out, and the last.
    revisions: int = 0
    mean: object = None

    @property
    def is_fast(self) -> bool:
        """Whether the next interval is to be integrated."""
        return self.samples >= (1 if self.raw_from == math.inf else 2)


class OdometryIntegrator:
    """Integrates from the interval after one with two samples, until one has none."""

    def __init__(self, source: OdometrySource, context: RunContext) -> None:
        self._source, self._context = source, context
        self._timeline = timeline = context.config.timeline
        self._samples = OdometryBuffer(replace(source, scales=(1.0, 1.0)), timeline.dt, None, True)
        self._size = source.size
        # By its delay, odometry is known for this many steps ahead.
        self._ahead = math.floor((source.delay + SAME_INSTANT) / timeline.dt)
        self._intervals: dict[int, _Interval] = defaultdict(_Interval)
        # The intervals whose mean may have changed.
        self._changed: set[int] = set()
        #: The last step that had begun when a sample of the time before it came.
        self.late_at = -math.inf

    def add(self, reading: OdometryReading, step: int, now: int) -> bool:
        """Take a sample of some step, and return whether it goes into a mean, or is passed on."""
        if step < now - self._context.lag or step < self._context.first:
            raise self._context.late_error(step, now)
        time, intervals = reading.time - self._timeline.start, self._intervals
        effective = time + self._source.delay
        number = math.floor((effective + SAME_INSTANT) / self._timeline.dt)
        interval = intervals[number]
        check_queue_size(interval.samples)
        self._samples.add(time, reading.value[:, 0].tolist(), reading.covariance, is_sample=True)
        self._size = max(self._size, len(reading.value))
        is_integrated = interval.raw_from == math.inf and bool(
            interval.samples or interval.revisions or intervals[number - 1].is_fast
        )
        interval.samples += 1
        if is_integrated:
            self._changed.add(number)
            if number < now + self._ahead:
                self.late_at = now
        else:
            interval.raw_from = min(interval.raw_from, effective)
            if interval.revisions:
                self._changed.add(number)
        while (number := number + 1) in intervals:  # The sample is held into these.
            if intervals[number].revisions:
                self._changed.add(number)
            if intervals[number].samples:
                break
        if len(intervals) > 2 * (self._context.lag + self._context.lead) + 50:
            self._prune(now)
        return is_integrated

    def has_means(self, now: int) -> bool:
        """Whether `flush` may yield anything."""
        return bool(self._changed) and min(self._changed) < now + self._ahead

    def flush(self, now: int) -> Iterator[OdometryReading]:
        """Yield the new and revised means of the intervals whose samples are all due by a step."""
        while self.has_means(now):
            self._changed.remove(number := min(self._changed))
            interval = self._intervals[number]
            if interval.samples and interval.raw_from == math.inf:
                self._changed.add(number + 1)  # Even with no sample, it must not hold this mean.
            if (reading := self._mean(number, interval)) is not None:
                yield reading

    def _mean(self, number: int, interval: _Interval) -> OdometryReading | None:
        start, size = number * self._timeline.dt, self._size
        stop = min(start + self._timeline.dt, interval.raw_from)
        if stop < start + MEAN_STAMPS:
            return None
        velocity = self._samples.velocity(start, stop)[:size]
        covariance = self._samples.velocity_covariance(start, stop)
        mean = velocity, None if covariance is None else covariance.tobytes()
        if mean == interval.mean:
            return None
        interval.mean, interval.revisions = mean, interval.revisions + 1
        after = min(REVISION * (1 + interval.revisions), MEAN_STAMPS - REVISION)
        time, size = self._timeline.start + start - self._source.delay + after, len(velocity)
        value = np.array([(speed,) * self._context.columns for speed in velocity])
        own = None if covariance is None else covariance[:size, :size]
        return OdometryReading(self._source, time, self._timeline.locate(time)[1], value, own)

    def _prune(self, now: int) -> None:
        oldest = now - self._context.lag - 3
        for number in [number for number in self._intervals if number < oldest]:
            del self._intervals[number]
        self._samples.drop_before(oldest * self._timeline.dt)

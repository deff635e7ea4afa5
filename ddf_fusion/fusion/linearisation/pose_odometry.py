"""Odometry that is given as poses: differenced on its own robot, and buffered by every holder.

The poses are interpolated at the steps. The motion over each step's interval becomes one reading,
which is stamped at the interval's start, and is logged, sent and filtered like any odometry.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.linearisation.frame_jumps import Arc, JumpFilter, PoseSample
from ddf_fusion.fusion.linearisation.odometry import HOLD, REVISION, OdometryBuffer, can_integrate
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import Invalid, sensor_label
from ddf_fusion.fusion.types.readings import OdometryReading
from ddf_fusion.fusion.types.sources import OdometrySource, PoseOdometrySource
from ddf_fusion.fusion.types.timeline import SAME_INSTANT
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrap
from ddf_fusion.models.poses import LEVEL, SPATIAL, Tilt
from ddf_fusion.models.unicycle import XyzYaw, helix, helix_control

#: The length of a spatial pose's reading: its control, its tilt, and the tilt's rates.
SPATIAL_READING = XyzYaw.control_size + 4
# A reading is known only once its interval has ended, so it may be this many intervals old.
_TIMEOUT_FACTOR = 2.5
# Poses that are upside down are refused, once that has lasted for this many seconds.
_MAX_FLIP = 1.0


class _Interval:
    """The motion so far between one step and the next, in the axes of the pose at its start."""

    def __init__(self, number: int, tilt: Tilt) -> None:
        self.number, self.tilt = number, tilt
        self.change = np.zeros(4)
        #: The variances of its length and its turn, beyond the process noise.
        self.variances = np.zeros(2)
        self.readings = 0

    def extend(self, arc: Arc, seconds: float) -> None:
        """Add a part of an arc."""
        self.change = self.change + helix(self.change[3], arc.velocity, seconds)
        self.variances = self.variances + np.square(arc.doubt) * (seconds / arc.duration)


class PoseDifferencer:
    """Turns one of the robot's own sources of poses into readings."""

    def __init__(self, source: PoseOdometrySource, context: RunContext) -> None:
        self._source, self._context, self._timeline = source, context, context.config.timeline
        self._is_spatial = source.operands[0].motion.pose_geometry is SPATIAL
        max_gap = max(HOLD, context.lag * self._timeline.dt, 1.5 * self._timeline.dt)
        self._jumps = JumpFilter(source, max_gap, self._notify)
        self._interval: _Interval | None = None
        self._last: Arc | None = None
        self._upright_at = -math.inf

    def add(self, pose: OdometryReading, step: int, now: int) -> list[OdometryReading]:
        """Take a pose of some step, and return the readings that it completes."""
        oldest = max(now - self._context.lag, self._context.first)
        if step < oldest:
            raise self._context.late_error(step, now)
        sample = PoseSample.of(pose.time - self._timeline.start, pose.value[:, 0].tolist())
        if sample.is_upright:
            self._upright_at = sample.time
        elif sample.time > self._upright_at + _MAX_FLIP:
            detail = "it has the robot upside down; its frame and the body's need z up (REP 103)"
            raise Invalid("frame", detail)
        arcs = self._jumps.add(sample)
        if self._jumps.latest is sample and not (self._jumps.velocity or self._jumps.waiting):
            # It begins here. Until the next pose, its tilt is all that is known.
            self._interval = _Interval(self._timeline.latest(pose.time), sample.tilt)
            self._last = None
            is_open = self._interval.number >= oldest
            return [self._reading(self._interval, np.zeros(4), sample.tilt)] if is_open else []
        return [reading for arc in arcs for reading in self._divide(arc, oldest)]

    def provisional(self, step: int, now: int) -> list[OdometryReading]:
        """Before a long step, return what is known of its interval. The whole will revise that."""
        interval, arc, dt = self._interval, self._last, self._timeline.dt
        if can_integrate(dt) or interval is None or arc is None or interval.readings > 1:
            return []
        rest = (interval.number + 1) * dt - arc.stop.time
        if not (now - self._context.lag <= interval.number < step and rest < dt - SAME_INSTANT):
            return []
        change = interval.change + helix(interval.change[3], arc.velocity, rest)
        return [self._reading(interval, change, arc.stop.tilt)]

    def _divide(self, arc: Arc, oldest: int) -> Iterator[OdometryReading]:
        """Within a long arc of slow odometry, one reading holds until the last interval."""
        assert self._interval is not None
        dt, time, self._last, is_held = self._timeline.dt, arc.start.time, arc, False
        while (end := (self._interval.number + 1) * dt) < arc.stop.time + SAME_INSTANT:
            interval, tilt = self._interval, _tilt_at(arc, end)
            interval.extend(arc, end - time)
            is_held &= end + dt < arc.stop.time + SAME_INSTANT
            if interval.number >= oldest and not is_held:
                yield self._reading(interval, interval.change, tilt)
                is_held = end - time > dt - SAME_INSTANT and not (arc.is_gap or any(arc.doubt))
            elif not is_held and self._context.first <= interval.number == oldest - 1:
                detail = (
                    f"{arc.duration:.3g} s lie between two of its poses, so some of that motion is "
                    "older than the lag, and is not used; raise the lag"
                )
                self._notify("late", arc.stop.time, detail)
            self._interval, time = _Interval(interval.number + 1, tilt), end
        self._interval.extend(arc, arc.stop.time - time)

    def _reading(self, interval: _Interval, change: Array, last_tilt: Tilt) -> OdometryReading:
        dt, value = self._timeline.dt, list(helix_control(0.0, change.tolist(), self._timeline.dt))
        length, turn = interval.variances / dt**2
        variances = [length, turn, length, length, 0.0, 0.0, 0.0, 0.0]
        value += (*interval.tilt, *(wrap(np.subtract(last_tilt, interval.tilt)) / dt))
        size = SPATIAL_READING if self._is_spatial else 3
        own = np.diag(variances[:size]) if length or turn else None
        time = self._timeline.start + interval.number * dt + REVISION * interval.readings
        interval.readings += 1
        offset = self._timeline.locate(time)[1]
        return OdometryReading(self._source, time, offset, np.array(value[:size])[:, None], own)

    def _notify(self, cause: str, time: float, detail: str) -> None:
        label = sensor_label(*self._source.sensor)
        self._context.ledger.record(Notice(label, cause, self._timeline.start + time, detail))


def _tilt_at(arc: Arc, time: float) -> Tilt:
    fraction = (time - arc.start.time) / arc.duration
    pairs = zip(arc.start.tilt, arc.stop.tilt, strict=True)
    roll, pitch = (first + fraction * wrap(last - first) for first, last in pairs)
    return roll, pitch


class PoseOdometryBuffer(OdometryBuffer):
    """Holds such readings, with their tilts."""

    def __init__(self, source: OdometrySource, dt: float, silent_since: float | None) -> None:
        super().__init__(source, dt, silent_since, takes_means=True)
        self._min_timeout += dt
        self._tilts: dict[float, list[float]] = {}

    def add(
        self, time: float, value: list[float], covariance: Array | None, is_sample: bool = False
    ) -> float:
        changed = super().add(time, value, covariance, is_sample)
        if changed == math.inf or len(value) < SPATIAL_READING:
            return changed
        index = bisect_right(self._times, time + SAME_INSTANT) - 1
        self._tilts[self._times[index]] = value[XyzYaw.control_size :]
        return changed if self._continues(index) else min(changed, self._times[index] - self._dt)

    def tilt(self, time: float) -> Tilt:
        """At a step, the reading that ends there is used if there is one, as it comes first."""
        times = self._times
        index = bisect_right(times, time + SAME_INSTANT) - 1
        index -= index > 0 and times[index] > time - SAME_INSTANT and self._continues(index)
        if index < 0 or times[index] not in self._tilts:
            return LEVEL
        roll, pitch, roll_rate, pitch_rate = self._tilts[times[index]]
        age = time - times[index]
        age = age if age < self._min_timeout or age < self._timeout(index) else self._dt
        return roll + roll_rate * age, pitch + pitch_rate * age

    def drop_before(self, time: float) -> None:
        super().drop_before(time)
        self._tilts = {kept: self._tilts[kept] for kept in self._times if kept in self._tilts}

    def _continues(self, index: int) -> bool:
        """Whether a reading follows on from the one before it."""
        before = self._times[index - 1] if index else -math.inf
        return before in self._tilts and self._times[index] - before < 1.5 * self._dt

    def _is_hindsight(self, index: int) -> bool:
        return False

    def _expected_age(self, intervals: list[float]) -> float:
        return _TIMEOUT_FACTOR * max((each for each in intervals if each <= HOLD), default=0.0)


def buffer_for(
    source: OdometrySource, dt: float, silent_since: float | None, takes_means: bool
) -> OdometryBuffer:
    """Return an empty buffer of the kind that a source needs."""
    if isinstance(source, PoseOdometrySource):
        return PoseOdometryBuffer(source, dt, silent_since)
    return OdometryBuffer(source, dt, silent_since, takes_means)

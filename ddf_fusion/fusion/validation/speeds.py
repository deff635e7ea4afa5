"""Refuses odometry that is faster than its robot can be."""

import math
from operator import mul

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.types.ledger import Invalid, Ledger, sensor_label
from ddf_fusion.fusion.types.readings import OdometryKind, OdometryReading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.speeds import RecentPeaks, Speeds, faster, speeds_of

# Each pair is for the speed, in m/s, and for the turn rate, in rad/s.
_NAMES = ("speed", "m/s", "max_speed"), ("turn rate", "rad/s", "max_turn_rate")
# No robot gains more than a jump at once, and an acceleration with time, or passes the ceiling.
_JUMP, _ACCELERATION, _CEILING = (20.0, 10.0), (4.0, 4.0), (70.0, 35.0)
# A reading may be faster than the recent ones by this many declared limits, or else by the second.
_MARGIN, _MIN_MARGIN = 2.0, 1.0
# A reading that is used gets a warning if it is this many times its declared limit.
_TOO_FAST = 1.5


class Spike(Invalid):
    """A refused reading. If it may be true after all, `bound` says so to the filters."""

    def __init__(self, detail: str, bound: OdometryReading | None) -> None:
        super().__init__("spike", detail)
        self.bound = bound


class SpeedGate:
    """Checks the readings of one of the robot's own odometry sources.

    With v the larger of the top speed and the recent readings, the gate lies at v + 2 L for a
    declared limit L, and otherwise at v + jump + acceleration * (the time since the last reading).
    A vehicle that gathers speed therefore passes, even if its limit is too low.
    """

    def __init__(self, source: OdometrySource, ledger: Ledger) -> None:
        self._source, self._ledger = source, ledger
        self._scales = source.scaling(max(3, source.operands[0].motion.control_size)).tolist()
        planned = (speeds_of(value.tolist()) for value in source.operands[0].control.values)
        self._floor = faster(source.top_speeds, *planned)
        self._peaks = RecentPeaks()
        self._heard = self._used = -math.inf
        self._is_refusing = False

    def check(self, reading: OdometryReading) -> None:
        """Raise `Spike`, or else remember the reading."""
        time, (top_speed, top_turn_rate) = reading.time, self._source.top_speeds
        speeds = speeds_of(list(map(mul, reading.value[:, 0].tolist(), self._scales)))
        before = self._heard
        if time > before:
            self._heard = time
        if speeds[0] > top_speed or speeds[1] > top_turn_rate:
            silence = max(0.0, time - before)
            usual = faster(self._floor, self._peaks.at(time))
            for axis in (0, 1):
                if speeds[axis] > self._gate(axis, usual, silence):
                    raise self._refuse(reading, axis, speeds, usual)
            self._peaks.add(time, speeds)
            self._peaks.prune(self._heard)
            self._warn_of_low_limits(time, speeds)
        self._used, self._is_refusing = max(time, self._used), False

    def _gate(self, axis: int, usual: Speeds, silence: float) -> float:
        if self._source.is_declared[axis]:
            return usual[axis] + max(_MARGIN * self._source.top_speeds[axis], _MIN_MARGIN)
        return _reachable(axis, usual, silence)

    def _refuse(self, reading: OdometryReading, axis: int, speeds: Speeds, usual: Speeds) -> Spike:
        """From the second in a row, a speed that some robot could reach may be this one's."""
        elapsed, bound = max(0.0, reading.time - self._used), None
        if self._is_refusing and all(speeds[n] <= _reachable(n, usual, elapsed) for n in (0, 1)):
            value = np.zeros((self._source.size, reading.value.shape[1]))
            value[:2] = np.array(speeds)[: len(value), None]
            bound = OdometryReading(
                self._source, reading.time, reading.offset, value, None, OdometryKind.BOUNDED
            )
        self._is_refusing = True
        (what, unit, key), limit = _NAMES[axis], self._source.top_speeds[axis]
        known = f"its {key} of {limit:g}" if self._source.is_declared[axis] else "its recent ones"
        detail = (
            f"its {what} of {speeds[axis]:.3g} {unit} is far beyond {known}; check the driver, or "
            f"if the robot is that fast, say so in {key}"
        )
        return Spike(detail, bound)

    def _warn_of_low_limits(self, time: float, speeds: Speeds) -> None:
        source = self._source
        for axis, (what, unit, key) in enumerate(_NAMES):
            if source.is_declared[axis] and speeds[axis] > _TOO_FAST * source.top_speeds[axis]:
                detail = (
                    f"its {what} of {speeds[axis]:.3g} {unit} is used, but is beyond its {key} of "
                    f"{source.top_speeds[axis]:g}; raise that if the robot is so fast"
                )
                self._ledger.record(Notice(sensor_label(*source.sensor), "too_fast", time, detail))


def _reachable(axis: int, usual: Speeds, seconds: float) -> float:
    at_once = usual[axis] + _JUMP[axis]
    return max(at_once, min(at_once + _ACCELERATION[axis] * seconds, _CEILING[axis]))

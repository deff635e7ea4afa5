"""Turns a robot's poses in a drifting frame into its motion, without the jumps of that frame.

A loop closure or a reset moves the frame between two poses, and the robot then carries on as it
did. A real change of velocity lasts. So a change of pose that the last velocity does not predict
waits for the next one. Unless that confirms it, the change was a jump, and the robot is taken to
have coasted through it. If the frame soon jumps back, the poses in between were outliers, and the
motion since the last good one is known after all.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from operator import add, sub
from statistics import median
from typing import NamedTuple

from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.speeds import Speeds, faster, speeds_of
from ddf_fusion.fusion.types.timeline import SAME_INSTANT
from ddf_fusion.models.angles import wrap
from ddf_fusion.models.control import Value
from ddf_fusion.models.poses import LEVEL, SPATIAL, Tilt
from ddf_fusion.models.unicycle import helix, helix_control

# Each pair is for the position, in metres, and for the heading, in radians. A change of pose may
# miss its prediction by the first, by an acceleration, and by this many standard deviations.
_TOLERANCE, _ACCELERATION, _DEVIATIONS = (0.01, 0.01), (5.0, 5.0), 6.0
# One that misses by less than this many times that may be motion, even if nothing confirms it.
_CLEAR = 3.0
# Stamps jitter, so it may also be out by this fraction of the motion.
_JITTER = 0.5
# Poses are differenced at least this many seconds apart, or their noise would swamp the velocity.
_MIN_INTERVAL = 0.02
# A pose may be repeated for this many seconds, by a node that republishes it.
_MAX_REPEAT = 0.25
# The odometry's usual interval and noise are medians of so many changes.
_RECENT = 15
# An interval is a gap if it is longer than this many usual ones, and than `_MAX_REPEAT`.
_GAP = 2.5
# Outliers last for at most this many seconds. A coasting robot may accelerate by the second.
_MAX_BURST, _COASTING = 2.0, 1.0
# Jumps are frequent if there are this many, in as many seconds.
_FREQUENT = 3
# A pose that has been this noisy, in metres, does not repeat exactly unless the robot is parked on
# wheels. Those do not stop dead from this speed, in m/s.
_NOISY, _DEAD_STOP = 1e-3, 0.2
_STILL: Value = (0.0, 0.0, 0.0, 0.0)


class PoseSample(NamedTuple):
    """[x, y, z, yaw] in the odometry's frame, with the roll and the pitch."""

    time: float
    pose: tuple[float, ...]
    tilt: Tilt

    @classmethod
    def of(cls, time: float, value: Sequence[float]) -> "PoseSample":
        """Take [x, y, yaw] or [x, y, z, roll, pitch, yaw]."""
        if len(value) == 3:
            return cls(time, (value[0], value[1], 0.0, value[2]), LEVEL)
        return cls(time, (*value[:3], value[5]), (value[3], value[4]))

    @property
    def is_upright(self) -> bool:
        """Whether the body's z axis points upwards. If not, the yaw means little."""
        return math.cos(self.tilt[0]) * math.cos(self.tilt[1]) > 0


class Arc(NamedTuple):
    """The motion from one sample to the next, as a constant control of `xyz_yaw`."""

    start: PoseSample
    stop: PoseSample
    velocity: Value
    #: The standard deviations of its length and its turn, beyond the process noise.
    doubt: Speeds = (0.0, 0.0)
    is_gap: bool = False

    @property
    def ends(self) -> tuple[PoseSample, PoseSample]:
        """Its start and its stop."""
        return self.start, self.stop

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.stop.time - self.start.time


class JumpFilter:
    """`add` takes samples in order of time, and `notify` is given a cause, a time and a sentence.

    After more than `max_gap` seconds a reset cannot be told from motion, so no arc spans that.
    """

    def __init__(
        self, source: OdometrySource, max_gap: float, notify: Callable[[str, float, str], None]
    ) -> None:
        variable, self._top_speeds = source.operands[0], source.top_speeds
        noise = variable.motion.noise(variable.mean, 0 * variable.mean, 1.0).diagonal()
        self._noise_rates = float(noise[:-1].max()), float(noise[-1])
        self._is_spatial = variable.motion.pose_geometry is SPATIAL
        self._min_interval = min(_MIN_INTERVAL, variable.motion.dt / 2) - SAME_INSTANT
        self._max_gap, self._notify = max_gap, notify
        #: The sample from which the next arc starts.
        self.latest: PoseSample | None = None
        #: The last velocity that was believed, if any has been since the odometry began.
        self.velocity: Value | None = None
        #: An arc that waits to be confirmed.
        self.waiting: Arc | None = None
        # Of each recent arc: its duration, and by how much it missed its prediction.
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=_RECENT)
        self._jumps: deque[float] = deque(maxlen=_FREQUENT)
        self._has_stopped_dead = self._is_frozen = False
        # After a jump: where the robot would be had the frame stayed, with the time of the jump.
        self._unmoved: PoseSample | None = None
        self._coasted, self._returned_at = 0.0, -math.inf

    def add(self, sample: PoseSample) -> list[Arc]:
        """Return the arcs that a sample completes. One that is out of order has no news."""
        last = self.latest
        if last is not None and (
            sample.time < last.time + self._min_interval or self._is_stale(sample, last)
        ):
            return []
        self.latest, self._is_frozen = sample, False
        if last is None or sample.time - last.time > self._max_gap + SAME_INSTANT:
            self.velocity = self.waiting = self._unmoved = None
            self._has_stopped_dead = False
            return []
        arc = Arc(last, sample, self._velocity(last.pose, sample.pose, sample.time - last.time))
        arcs = [] if self.waiting is None else [self._resolve(self.waiting, arc.velocity)]
        miss, limits = self._miss(arc), self._limits(arc.duration)
        usual = median(each[0] for each in self._recent) if self._recent else math.inf
        if arc.duration > max(_GAP * usual, _MAX_REPEAT):  # A small reset would pass for motion.
            arc = arc._replace(doubt=miss if any(arc.velocity) else arc.doubt, is_gap=True)
        self._recent.append((arc.duration, *miss))
        is_usual = miss[0] <= limits[0] and miss[1] <= limits[1]
        self.waiting = None if is_usual and last.is_upright and sample.is_upright else arc
        return arcs if self.waiting else [*arcs, self._believe(arc)]

    def _velocity(self, start: Sequence[float], stop: Sequence[float], duration: float) -> Value:
        x, y, z, turn = map(sub, stop, start)
        return helix_control(start[3], (x, y, z * self._is_spatial, wrap(turn)), duration)

    def _is_stale(self, sample: PoseSample, last: PoseSample) -> bool:
        """Whether a sample only repeats the last one, though the robot may be moving."""
        if sample[1:] != last[1:]:
            return False
        if sample.time - last.time < _MAX_REPEAT:
            return True
        speed = speeds_of(self.velocity or _STILL)[0]
        if self._usual_miss()[0] < _NOISY or speed <= (0.0 if self._is_spatial else _DEAD_STOP):
            return False
        if not self._is_frozen:
            detail = "it repeats its last pose exactly, so it counts as silent; check its driver"
            self._notify("frozen", sample.time, detail)
        self._is_frozen = True
        return True

    def _believe(self, arc: Arc) -> Arc:
        was_fast = speeds_of(self.velocity or _STILL)[0] > _DEAD_STOP
        self._has_stopped_dead = not any(arc.velocity) and (was_fast or self._has_stopped_dead)
        self.velocity, self._coasted = arc.velocity, 0.0
        self._follow(arc)
        return arc

    def _follow(self, arc: Arc) -> None:
        if self._unmoved is not None:
            time, pose, tilt = self._unmoved
            pose = tuple(map(add, pose, helix(pose[3], arc.velocity, arc.duration)))
            is_over = arc.stop.time - time > _MAX_BURST
            self._unmoved = None if is_over else PoseSample(time, pose, tilt)

    def _resolve(self, arc: Arc, following: Value) -> Arc:
        """Return the arc that waited, or what replaces it if it was a jump."""
        limits, before = self._limits(arc.duration), self.velocity or _STILL

        def distance(one: Value, other: Value) -> float:
            speed, turn_rate = speeds_of(list(map(sub, one, other)))
            return math.hypot(speed / limits[0], turn_rate / limits[1]) * arc.duration

        size, is_upright = distance(arc.velocity, before), arc.stop.is_upright
        unmoved, near = self._unmoved or arc.start, max(1.0, size / 3)
        start, stop = (s if s.is_upright else s._replace(tilt=unmoved.tilt) for s in arc.ends)
        direct = self._velocity(unmoved.pose, stop.pose, arc.duration)
        is_settling = size < _CLEAR and stop.time < self._returned_at + _MAX_REPEAT
        if is_upright and (distance(direct, before) < near or is_settling):
            self._unmoved, self._coasted, self._returned_at = None, 0.0, stop.time
            return Arc(start, stop, direct)
        to_new, to_old = distance(following, arc.velocity), distance(following, before)
        if to_new < min(to_old, max(1.5, size / 2)) and is_upright and arc.start.is_upright:
            return self._believe(arc)
        metres, radians = miss = self._miss(arc)
        has_ended = is_upright and to_old < near
        if has_ended and self._is_frequent(stop.time):
            self._unmoved = None
            return Arc(start, stop, arc.velocity, (_CLEAR * metres / 2, _CLEAR * radians / 2))
        detail = (
            f"its frame has jumped by {metres:.3g} m and {radians:.2g} rad, which is not taken "
            "for motion; that is normal at a loop closure or a reset"
        )
        self._notify("frame_jump", stop.time, detail)
        self._unmoved, self._coasted = unmoved, self._coasted + arc.duration
        doubt = self._coasting_error(following if has_ended else None, arc.duration)
        if self._has_stopped_dead:  # It may have been frozen, and be catching up.
            doubt, self._has_stopped_dead = miss, False
        elif size < _CLEAR:
            doubt = faster(doubt, (metres / _CLEAR, radians / _CLEAR))
        self._follow(coasting := Arc(start, stop, before, doubt, arc.is_gap))
        return coasting

    def _is_frequent(self, time: float) -> bool:
        """Note a jump. Some odometry makes all its progress in jumps, which are motion then."""
        self._jumps.append(time)
        if len(self._jumps) < _FREQUENT or time - self._jumps[0] > _FREQUENT:
            return False
        detail = "it keeps jumping, so that counts as motion; use odometry that is continuous"
        self._notify("frame_jump", time, detail)
        return True

    def _coasting_error(self, following: Value | None, duration: float) -> Speeds:
        """That of a run of jumps counts at its end, when the `following` velocity is known."""
        before, seconds = self.velocity or _STILL, self._coasted if following else duration
        changes = speeds_of(list(map(sub, following or before, before)))
        length, turn = (
            min(change / 2 + _COASTING * seconds, top) * seconds
            for change, top in zip(changes, self._top_speeds, strict=True)
        )
        return length, turn

    def _miss(self, arc: Arc) -> Speeds:
        """Return by how many metres and radians an arc misses its prediction."""
        speed, turn_rate = speeds_of(list(map(sub, arc.velocity, self.velocity or _STILL)))
        return speed * arc.duration, turn_rate * arc.duration

    def _usual_miss(self) -> Speeds:
        _, metres, radians = map(median, zip(*self._recent or [_STILL[:3]], strict=True))
        return metres, radians

    def _limits(self, duration: float) -> list[float]:
        """Return by how much it may do so. A miss holds the noise of two arcs."""
        limits, speeds, usual = [], speeds_of(self.velocity or _STILL), self._usual_miss()
        for axis, top in enumerate(self._top_speeds):
            std = max(math.sqrt(2 * self._noise_rates[axis] * duration), usual[axis] / 1.5)
            gained = 3 * top if self.velocity is None else min(_ACCELERATION[axis] * duration, top)
            moved = (gained + _JITTER * speeds[axis]) * duration
            limits.append(_TOLERANCE[axis] + _DEVIATIONS * std + moved)
        return limits

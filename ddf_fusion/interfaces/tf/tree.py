"""The transforms of /tf and /tf_static, looked up as tf2 does. Needs no ROS."""

import math
from bisect import bisect_left, bisect_right
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.tf.transform import IDENTITY, Transform, quaternion, vector

# The longest gap, in seconds, across which a frame that has moved is interpolated.
_MAX_GAP = 3.0
# Live, a stamp or a clock that goes back by this many nanoseconds has been reset, unless it comes
# forward again within this many samples.
_RESET = 10**9
_MAX_STRAYS = 5
_MAX_FRAMES = 10_000
_MAX_SAMPLES = 100_000


class NoTransform(LookupError):
    """The text says why two frames cannot be connected at some time."""


class _Sample(NamedTuple):
    parent: str
    origin: Array
    rotation: Array


_History = tuple[list[int], list[_Sample]]


class TfTree:
    """Each frame's poses in its parent, over the last `memory` seconds. Stamps are in ns.

    A tree with a finite memory is a live one, and forgets what came before a reset of the clock.
    """

    def __init__(self, memory: float = math.inf) -> None:
        self._memory = memory * 1e9
        self._static: dict[str, tuple[str, Transform]] = {}
        self._moving: dict[str, _History] = {}
        # By frame, its history from before its stamps went back, while those may yet be strays.
        self._set_aside: dict[str, _History] = {}
        self._now = 0
        self._known: set[str] = set()

    def __contains__(self, frame: str) -> bool:
        return frame in self._known

    def __len__(self) -> int:
        return len(self._known)

    def add(self, stamped: Any, is_static: bool) -> None:
        """Take a TransformStamped, or raise ValueError."""
        parent, child = strip_slash(stamped.header.frame_id), strip_slash(stamped.child_frame_id)
        pose = stamped.transform
        sample = _Sample(parent, vector(pose.translation), quaternion(pose.rotation))
        if not parent or not child or parent == child:
            raise ValueError(
                f"a transform from {parent[:80]!r} to {child[:80]!r} needs two different frames"
            )
        if not (math.hypot(*sample.origin) < 1e12 and abs(math.hypot(*sample.rotation) - 1) < 0.01):
            raise ValueError(
                f"the transform to {child[:80]!r} is not finite, or its quaternion does not have "
                "length 1; check the node that publishes it"
            )
        if len(self._known) >= _MAX_FRAMES and child not in self._known:
            raise ValueError(f"tf has more than {_MAX_FRAMES} frames, so new ones are ignored")
        self._known |= {parent, child}
        if is_static:
            self._static[child] = parent, _to_transform(sample, is_fixed=True)
            self._moving.pop(child, None)
        else:
            self._static.pop(child, None)
            self._insert(child, nanoseconds(stamped.header.stamp), sample)

    def follow_clock(self, now: int) -> None:
        """Take the present time, so that a reset is known before any new transform has come."""
        if self._memory < math.inf and now < self._now - _RESET:
            # Those that are not stamped in the future have begun anew already.
            stale = [
                child for child, (times, _) in self._moving.items() if times[-1] > now + _RESET
            ]
            for child in stale:
                del self._moving[child]
            self._set_aside.clear()
        self._now = now

    def lookup(self, target: str, source: str, time: int) -> Transform:
        """Return the pose of the frame `source` in the frame `target`, or raise `NoTransform`."""
        for frame in (source, target):
            if frame not in self._known:
                raise NoTransform(f"tf has no frame {frame[:80]!r}")
        up, down = self._ancestors(source, time), self._ancestors(target, time)
        common = next((frame for frame in up if frame in down), None)
        if common is None:
            raise NoTransform(
                f"tf has them in two trees, whose roots are {up[-1]!r} and {down[-1]!r}"
            )
        poses = [IDENTITY, IDENTITY]
        for side, frames in enumerate((up, down)):
            for frame in frames[: frames.index(common)]:
                poses[side] = self._in_parent(frame, time) @ poses[side]
        return poses[1].inverse() @ poses[0]

    def root(self, frame: str, time: int) -> str:
        """Return the frame at the top of a frame's tree, or raise `NoTransform`."""
        return self._ancestors(frame, time)[-1]

    def connects(self, one: str, other: str, time: int) -> bool:
        """Whether two frames are in one tree. A loop raises `NoTransform`."""
        return self.root(one, time) == self.root(other, time)

    def stamps(self, frame: str, target: str) -> list[int]:
        """Return the stamps of the first moving link above a frame on the way to a target."""
        shared = self._ancestors(target, 0)
        links = (each for each in self._ancestors(frame, 0) if each not in shared)
        return next((list(self._moving[each][0]) for each in links if each in self._moving), [])

    def _insert(self, child: str, time: int, sample: _Sample) -> None:
        if self._memory < math.inf and child in self._moving:
            self._moving[child] = self._history_for(child, time)
        times, samples = self._moving.setdefault(child, ([], []))
        # A sample with the same stamp is replaced.
        same = slice(bisect_left(times, time), bisect_right(times, time))
        times[same], samples[same] = [time], [sample]
        is_full = self._memory < math.inf and len(times) > _MAX_SAMPLES
        if is_full or times[0] < time - 2 * self._memory:
            old = max(bisect_left(times, time - self._memory), len(times) - _MAX_SAMPLES // 2)
            del times[:old], samples[:old]

    def _history_for(self, child: str, time: int) -> _History:
        """Return the history that a stamp continues: the present one, a new one, or the last."""
        history = times, _ = self._moving[child]
        if time < times[-1] - _RESET:
            self._set_aside.setdefault(child, history)
            return [], []
        if len(times) > _MAX_STRAYS:
            self._set_aside.pop(child, None)
        before = self._set_aside.get(child)
        if before and time > times[-1] + _RESET and time >= before[0][-1]:
            return self._set_aside.pop(child)
        return history

    def _ancestors(self, frame: str, time: int) -> list[str]:
        frames = [frame]
        while frame in self._static or frame in self._moving:
            if frame in self._static:
                frame = self._static[frame][0]
            else:
                times, samples = self._moving[frame]
                frame = samples[max(0, bisect_right(times, time) - 1)].parent
            if frame in frames:
                raise NoTransform(f"tf has a loop through {frame!r}")
            frames.append(frame)
        return frames

    def _in_parent(self, frame: str, time: int) -> Transform:
        if frame in self._static:
            return self._static[frame][1]
        times, samples = self._moving[frame]
        after = bisect_left(times, time)
        if after < len(times) and times[after] == time:
            return _to_transform(samples[after])
        link = f"the transform from {samples[min(after, len(times) - 1)].parent!r} to {frame!r}"
        if after == len(times):
            raise NoTransform(f"{link} ends {(time - times[-1]) / 1e9:.3g} s before the stamp")
        if not after:
            raise NoTransform(f"{link} begins {(times[0] - time) / 1e9:.3g} s after the stamp")
        first, second = samples[after - 1 : after + 1]
        gap = times[after] - times[after - 1]
        if gap > _MAX_GAP * 1e9 and not all(map(np.allclose, first[1:], second[1:])):
            raise NoTransform(f"{link} has a gap of {gap / 1e9:.3g} s around the stamp")
        if first.parent != second.parent:
            return _to_transform(first)
        return _interpolate(first, second, (time - times[after - 1]) / gap)


def strip_slash(frame: str) -> str:
    """Return a frame's name without the leading slash of ROS 1."""
    return frame.lstrip("/")


def nanoseconds(stamp: Any) -> int:
    """Return a builtin_interfaces/Time as a whole number of nanoseconds."""
    return int(stamp.sec) * 10**9 + int(stamp.nanosec)


def _to_transform(sample: _Sample, is_fixed: bool = False) -> Transform:
    return Transform(Rotation.from_quat(sample.rotation).as_matrix(), sample.origin, is_fixed)


def _interpolate(first: _Sample, second: _Sample, ratio: float) -> Transform:
    """Interpolate the origin linearly, and the rotation along its shortest arc (slerp)."""
    start = Rotation.from_quat(first.rotation)
    arc = (start.inv() * Rotation.from_quat(second.rotation)).as_rotvec()
    rotation = start * Rotation.from_rotvec(ratio * arc)
    origin = first.origin + ratio * (second.origin - first.origin)
    return Transform(rotation.as_matrix(), origin, is_fixed=False)

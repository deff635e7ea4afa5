"""REP 105's transform from map to odom."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.models.angles import wrap
from ddf_fusion.models.poses import turned

# Seconds that an estimate waits for the odometry's transform, and that a result stays valid. With
# long steps that is so many of them instead, since the next try is a step later.
_TIMEOUT, _TIMEOUT_STEPS = 2.0, 1.5


class MapToOdom:
    """The transform from the team's frame to `odom`: T_map_odom = T_map_body inv(T_odom_body).

    Each estimate of T_map_body is paired with the odometry's T_odom_body at the same time.
    """

    def __init__(self, frames: Frames, odom: str, body: str, dt: float = 0.0) -> None:
        self._timeout = max(_TIMEOUT, _TIMEOUT_STEPS * dt)
        self._frames, self._odom, self._body = frames, odom, body
        self._waiting: deque[tuple[float, Array]] = deque()
        self._latest: tuple[float, Array] | None = None

    def reset(self) -> None:
        """Drop all earlier estimates, as when the pose becomes unknown."""
        self._waiting.clear()
        self._latest = None

    def update(self, time: float, pose: Array) -> Array | None:
        """Take an estimate, and return the newest result, a pose of its kind, that tf allows.

        Raise `TransformUnavailable` once an estimate has waited too long for its transform.
        """
        if self._waiting and time < self._waiting[-1][0]:  # The clock has gone back.
            self.reset()
        self._waiting.append((time, pose))
        is_overdue = time - self._waiting[0][0] > self._timeout
        if is_overdue:
            self._waiting.popleft()
        for index, entry in reversed(list(enumerate(self._waiting))):
            try:
                self._latest = entry[0], self._odom_in_map(*entry)
            except TransformUnavailable:
                if is_overdue and not index:
                    raise
            else:
                for _ in range(index + 1):
                    self._waiting.popleft()
                break
        is_fresh = self._latest is not None and 0 <= time - self._latest[0] <= self._timeout
        return self._latest[1] if self._latest is not None and is_fresh else None

    def _odom_in_map(self, time: float, pose: Array) -> Array:
        body = self._frames.on_body(self._body, self._odom, round(time * 1e9)).inverse()
        yaw = math.atan2(body.rotation[1, 0], body.rotation[0, 0])
        return odom_in_map(pose, (*body.origin, yaw))


def odom_in_map(pose: Array, in_odom: Sequence[float]) -> Array:
    """Return the pose of `odom`, given the body's in the map and its [x, y, z, yaw] in `odom`.

    Both frames are level, so the odometry's tilt reaches the body unchanged. For a planar pose, so
    does its height.
    """
    heading = wrap(pose[-1] - in_odom[-1])
    return np.append(pose[:-1] - turned(in_odom[: len(pose) - 1], heading), heading)

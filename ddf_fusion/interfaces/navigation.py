"""What a replacement for AMCL needs: the initial pose from rviz, and REP 105's map to odom."""

import math
from collections import deque
from typing import Any

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.interfaces.tf.transform import IDENTITY
from ddf_fusion.interfaces.tf.tree import strip_slash
from ddf_fusion.models.poses import turned

# rviz's variances of x, y and heading for an initial pose. Scripts often leave them zero.
_RVIZ_VARIANCES = np.array([0.25, 0.25, (math.pi / 12) ** 2])
# Seconds that an estimate waits for the odometry's transform, and that a result stays valid.
_TIMEOUT = 2.0


def initial_pose(message: Any, frame: str) -> tuple[Array, Array]:
    """Return a PoseWithCovarianceStamped's planar mean and covariance, or raise ValueError."""
    if (given := strip_slash(message.header.frame_id)) != strip_slash(frame):
        raise ValueError(
            f"it has frame_id {given[:80]!r}, not the team's {frame!r}; in rviz, make that the "
            "fixed frame"
        )
    mean, covariance = PoseReading.of(message.pose).read_as("pose", 3, IDENTITY)
    assert covariance is not None
    return mean, covariance + np.diag(_RVIZ_VARIANCES * (covariance.diagonal() == 0))


class MapToOdom:
    """The transform from the team's frame to `odom`: T_map_odom = T_map_body inv(T_odom_body).

    Each estimate of T_map_body is paired with the odometry's T_odom_body at the same time.
    """

    def __init__(self, frames: Frames, odom: str, body: str) -> None:
        self._frames, self._odom, self._body = frames, odom, body
        self._waiting: deque[tuple[float, Array]] = deque()
        self._latest: tuple[float, Array] | None = None

    def reset(self) -> None:
        """Drop all earlier estimates, as when the pose becomes unknown."""
        self._waiting.clear()
        self._latest = None

    def update(self, time: float, pose: Array) -> Array | None:
        """Take an estimate, and return the newest [x, y, heading] that there is a transform for.

        Raise `TransformUnavailable` once an estimate has waited too long for its transform.
        """
        if self._waiting and time < self._waiting[-1][0]:  # The clock has gone back.
            self.reset()
        self._waiting.append((time, pose))
        is_overdue = time - self._waiting[0][0] > _TIMEOUT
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
        is_fresh = self._latest is not None and 0 <= time - self._latest[0] <= _TIMEOUT
        return self._latest[1] if self._latest is not None and is_fresh else None

    def _odom_in_map(self, time: float, pose: Array) -> Array:
        """The correction is planar, so the odometry's height and tilt reach the body unchanged."""
        body = self._frames.on_body(self._body, self._odom, round(time * 1e9)).inverse()
        heading = pose[2] - math.atan2(body.rotation[1, 0], body.rotation[0, 0])
        x, y = pose[:2] - turned(body.origin[:2], heading)
        return np.array([x, y, heading])

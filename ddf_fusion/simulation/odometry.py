"""Simulated odometry that gives a pose in a drifting frame, and the tilt of a robot that flies."""

import math

import numpy as np

from ddf_fusion.fusion.types.sources import PoseOdometrySource
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrap
from ddf_fusion.models.poses import Tilt, turned

_GRAVITY = 9.81
# The deceleration by drag, in m/s^2 for each m/s, that a small multirotor has.
_DRAG = 0.5


def multirotor_tilt(control: Array) -> Tilt:
    """Return the roll and pitch at which thrust balances gravity, drag and a steady turn."""
    forward, turn_rate, left, _ = control
    ahead, aside = _DRAG * forward - turn_rate * left, _DRAG * left + turn_rate * forward
    return -math.atan2(aside, math.hypot(ahead, _GRAVITY)), math.atan2(ahead, _GRAVITY)


class DriftingFrame:
    """Starts at the robot's first pose. The process noise is the error that it gathers."""

    def __init__(self, source: PoseOdometrySource) -> None:
        self._source, self._motion = source, source.operands[0].motion
        self._pose = np.zeros(self._motion.size)

    def advance(self, control: Array, noise: Array, heading: float) -> None:
        """Follow one step's control, less a `noise` in the common frame, for a true `heading`."""
        measured = control / self._source.scaling(len(control))
        error = turned(noise, self._pose[-1] - heading)
        self._pose = self._motion.move(self._pose, measured, self._motion.dt) - error

    def read(self, tilt: Tilt | None) -> Array:
        """Return [x, y, yaw], or with a tilt [x, y, z, roll, pitch, yaw]."""
        return np.array([*self._pose[:-1], *(tilt or ()), wrap(float(self._pose[-1]))])

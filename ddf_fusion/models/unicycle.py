"""The pose of a robot that drives, walks or flies."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.poses import PLANAR, SPATIAL, PoseGeometry
from ddf_fusion.models.settings import VARIANCE, Schema, noise_covariance


class Unicycle(MotionModel):
    """State [x, y, heading], moved along an exact arc by u = [forward speed, turn rate].

    Odometry may add a third input, the speed to the left, as mecanum and legged bases have. Its
    error is covered by `process_variance` for each step of dt, and `variance_per_metre` travelled.
    """

    keys: ClassVar[dict[str, Schema]] = {
        "process_variance": VARIANCE,
        "variance_per_metre": VARIANCE,
    }
    control_key = "velocity"
    control_size = 2
    takes_sideways = True
    position: tuple[int, ...] = (0, 1)
    angles = (2,)
    pose_geometry: PoseGeometry = PLANAR

    def __init__(
        self,
        size: int,
        dt: float,
        process_variance: ArrayLike,
        variance_per_metre: ArrayLike | None = None,
    ) -> None:
        super().__init__(size, dt)
        if size != self.pose_geometry.size:
            states = ", ".join([*"xyz"[: self.pose_geometry.dimensions], "heading"])
            raise ValueError(
                f"the prior's mean needs {self.pose_geometry.size} numbers ({states}), not {size}"
            )
        self._per_step = noise_covariance(process_variance, size, "process_variance")
        self.per_metre = None
        if variance_per_metre is not None:
            self.per_metre = noise_covariance(variance_per_metre, size, "variance_per_metre")

    def move(self, state: Array, control: Array, duration: float) -> Array:
        moved: Array = state + chord(state[2], control, duration)
        return moved

    def noise(self, state: Array, control: Array, duration: float) -> Array:
        noise = self._per_step * (duration / self.dt)
        if self.per_metre is not None:
            noise += self.per_metre * (math.hypot(control[0], *control[2:]) * duration)
        return noise

    def jacobian(self, state: Array, control: Array, duration: float) -> Array:
        return self.pose_geometry.lever_arm_jacobian(chord(state[-1], control, duration))


class XyzYaw(Unicycle):
    """State [x, y, z, heading], moved by u = [forward speed, turn rate, speed left, speed up].

    The speeds are along level axes, however the robot is tilted.
    """

    control_size = 4
    takes_sideways = False
    position = (0, 1, 2)
    angles = (3,)
    pose_geometry = SPATIAL

    def move(self, state: Array, control: Array, duration: float) -> Array:
        moved: Array = state + helix(state[3], control.tolist(), duration)
        return moved


def chord(
    heading: float, control: Sequence[float] | Array, duration: float
) -> tuple[float, float, float]:
    """Return the change of x, y and heading along the arc."""
    half_turn = control[1] * duration / 2
    reach = duration * (math.sin(half_turn) / half_turn if half_turn else 1.0)
    forward, left = control[0] * reach, control[2] * reach if len(control) > 2 else 0.0
    cos, sin = math.cos(heading + half_turn), math.sin(heading + half_turn)
    return forward * cos - left * sin, forward * sin + left * cos, 2 * half_turn


def helix(heading: float, control: Sequence[float], duration: float) -> tuple[float, ...]:
    """Return the change of x, y, z and heading along an arc that climbs."""
    x, y, turn = chord(heading, control, duration)
    return x, y, control[3] * duration, turn


def helix_control(heading: float, change: Sequence[float], duration: float) -> tuple[float, ...]:
    """Return the control for which `helix` gives a change. It may turn by less than a circle."""
    x, y, z, turn = change
    reach = duration * (math.sin(turn / 2) / (turn / 2) if turn else 1.0)
    cos, sin = math.cos(heading + turn / 2), math.sin(heading + turn / 2)
    return (cos * x + sin * y) / reach, turn / duration, (cos * y - sin * x) / reach, z / duration


def chord_jacobian(heading: float, control: Sequence[float], duration: float) -> Array:
    """Return the derivative of `chord` by the speed, the turn rate and the sideways speed."""
    half_turn = control[1] * duration / 2
    x, y, _ = chord(heading, control, duration)
    along, across, _ = chord(heading, (1.0, control[1]), duration)
    # The chord shortens by this fraction for each radian of the half turn.
    shrink = half_turn / 3 if abs(half_turn) < 1e-4 else 1 / half_turn - 1 / math.tan(half_turn)
    by_turn = (-y - shrink * x) * duration / 2, (x - shrink * y) * duration / 2
    return np.array([[along, by_turn[0], -across], [across, by_turn[1], along], [0, duration, 0]])

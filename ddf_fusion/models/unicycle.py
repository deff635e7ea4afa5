"""A wheeled robot's pose."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.planar import lever_arm_jacobian
from ddf_fusion.models.settings import VARIANCE, Schema, noise_covariance


class Unicycle(MotionModel):
    """State [x, y, heading], moved along an exact arc by u = [forward speed, turn rate].

    Odometry may add a third input, the speed to the left, as mecanum and legged bases have.
    `process_variance` is added per step of dt, and covers the error of the odometry.
    """

    keys: ClassVar[dict[str, Schema]] = {"process_variance": VARIANCE}
    control_key = "velocity"
    control_size = 2
    takes_sideways = True
    position = (0, 1)
    angles = (2,)

    def __init__(self, size: int, dt: float, process_variance: ArrayLike) -> None:
        super().__init__(size, dt)
        if size != 3:
            raise ValueError(f"the prior's mean needs 3 numbers (x, y, heading), not {size}")
        self._per_step = noise_covariance(process_variance, size, "process_variance")

    def move(self, state: Array, control: Array, duration: float) -> Array:
        moved: Array = state + chord(state[2], control, duration)
        return moved

    def noise(self, state: Array, control: Array, duration: float) -> Array:
        return self._per_step * (duration / self.dt)

    def jacobian(self, state: Array, control: Array, duration: float) -> Array:
        return lever_arm_jacobian(chord(state[2], control, duration))


def chord(
    heading: float, control: Sequence[float] | Array, duration: float
) -> tuple[float, float, float]:
    """Return the change of x, y and heading along the arc."""
    half_turn = control[1] * duration / 2
    reach = duration * (math.sin(half_turn) / half_turn if half_turn else 1.0)
    forward, left = control[0] * reach, control[2] * reach if len(control) > 2 else 0.0
    cos, sin = math.cos(heading + half_turn), math.sin(heading + half_turn)
    return forward * cos - left * sin, forward * sin + left * cos, 2 * half_turn


def chord_jacobian(heading: float, control: Sequence[float], duration: float) -> Array:
    """Return the derivative of `chord` by the speed, the turn rate and the sideways speed."""
    half_turn = control[1] * duration / 2
    x, y, _ = chord(heading, control, duration)
    along, across, _ = chord(heading, (1.0, control[1]), duration)
    # The chord shortens by this fraction for each radian of the half turn.
    shrink = half_turn / 3 if abs(half_turn) < 1e-4 else 1 / half_turn - 1 / math.tan(half_turn)
    by_turn = (-y - shrink * x) * duration / 2, (x - shrink * y) * duration / 2
    return np.array([[along, by_turn[0], -across], [across, by_turn[1], along], [0, duration, 0]])

"""A variable that does not move."""

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel


class Constant(MotionModel):
    """A bias, a landmark or any other fixed vector. Of size 2 or 3, it can serve as a position."""

    linear = True
    moves = False

    def __init__(self, size: int, dt: float) -> None:
        super().__init__(size, dt)
        self.position = tuple(range(size)) if size in (2, 3) else ()

    def move(self, state: Array, control: Array, duration: float) -> Array:
        return state

    def noise(self, state: Array, control: Array, duration: float) -> Array:
        return np.zeros((self.size, self.size))

    def jacobian(self, state: Array, control: Array, duration: float) -> Array:
        return np.eye(self.size)


class ConstantPose(Constant):
    """The pose [x, y, heading] of something that does not move, such as a camera or a tag."""

    angles = (2,)

    def __init__(self, size: int, dt: float) -> None:
        super().__init__(size, dt)
        self.position = (0, 1)

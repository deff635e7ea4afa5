"""A variable that does not move."""

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.poses import PLANAR, SPATIAL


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
    """The pose, planar or spatial, of something that does not move, such as a camera or a tag."""

    def __init__(self, size: int, dt: float) -> None:
        super().__init__(size, dt)
        self.position, self.angles = tuple(range(size - 1)), (size - 1,)
        self.pose_geometry = SPATIAL if size == SPATIAL.size else PLANAR


class ListedLandmark(Constant):
    """A landmark that is given as a plain list. To a sensor with a pose, a third number is its
    heading, and never its height.
    """

"""Sensors that measure in the team's common frame."""

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.planar import is_planar_pose
from ddf_fusion.models.sensor import SensorModel, position_selector


class _MatrixSensor(SensorModel):
    """z = H [target; others]."""

    linear = True

    def _use(self, matrix: Array) -> None:
        self._matrix = matrix
        self.size = len(matrix)

    def measure(self, *states: Array) -> Array:
        value: Array = self._matrix.dot(np.concatenate(states))
        return value

    def jacobian(self, *states: Array) -> Array:
        return self._matrix


class Direct(_MatrixSensor):
    """z = the whole variable."""

    def __init__(self, target: MotionModel) -> None:
        super().__init__(target)
        self._use(np.eye(target.size))
        self.angles = target.angles
        self.linear = not target.angles
        if target.position == tuple(range(target.size)):
            self.quantity = "position"
        elif is_planar_pose(target):
            self.quantity = "pose"


class Position(_MatrixSensor):
    """z = the target's position."""

    quantity = "position"

    def __init__(self, target: MotionModel) -> None:
        super().__init__(target)
        self._use(position_selector(target))


class BiasedPosition(_MatrixSensor):
    """z = the target's position + the sensor's bias (Dagan and Ahmed, eq. 14)."""

    roles = ("bias",)
    quantity = "position"

    def __init__(self, target: MotionModel, bias: MotionModel) -> None:
        super().__init__(target, bias)
        selector = position_selector(target)
        if bias.size != len(selector):
            raise ValueError(f"the bias has {bias.size} states, the position {len(selector)}")
        self._use(np.hstack([selector, np.eye(bias.size)]))

"""Sensors that measure in the team's common frame."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.planar import is_planar_pose, lever_arm_jacobian, rotation
from ddf_fusion.models.sensor import SensorModel, position_selector
from ddf_fusion.models.settings import POINT, Schema


class _MatrixSensor(SensorModel):
    """z = H [target; others]."""

    linear = True

    def __init__(self, matrix: Array, target: MotionModel, *others: MotionModel) -> None:
        super().__init__(target, *others)
        self._matrix, self.size = matrix, len(matrix)

    def measure(self, *states: Array) -> Array:
        value: Array = self._matrix.dot(np.concatenate(states))
        return value

    def jacobian(self, *states: Array) -> Array:
        return self._matrix


class Direct(_MatrixSensor):
    """z = the whole variable."""

    def __init__(self, target: MotionModel) -> None:
        super().__init__(np.eye(target.size), target)
        self.angles = target.angles
        self.linear = not target.angles
        if target.position == tuple(range(target.size)):
            self.quantity = "position"
        elif is_planar_pose(target):
            self.quantity = "pose"


class Localizer(Direct):
    """z = another filter's estimate of the whole variable, which contains its earlier ones."""

    def __init__(self, target: MotionModel) -> None:
        super().__init__(target)
        self.linear = False  # What a reading adds depends on the readings before it.


class Position(_MatrixSensor):
    """z = the target's position, or that of the point `antenna` in the body frame of a pose."""

    keys: ClassVar[dict[str, Schema]] = {"antenna": POINT}
    quantity = "position"

    def __init__(self, target: MotionModel, antenna: Sequence[float] | None = None) -> None:
        super().__init__(position_selector(target), target)
        if antenna is not None and not is_planar_pose(target):
            raise ValueError("only a pose [x, y, heading] can have an antenna")
        self.antenna = antenna
        self.linear = antenna is None

    def measure(self, *states: Array) -> Array:
        value: Array = super().measure(*states) + self._arm(states[0])
        return value

    def jacobian(self, *states: Array) -> Array:
        if self.antenna is None:
            return self._matrix
        return lever_arm_jacobian(self._arm(states[0]))[:2]

    def _arm(self, pose: Array) -> Array:
        if self.antenna is None:
            return np.zeros(self.size)
        arm: Array = rotation(pose[2]).dot(self.antenna)
        return arm


class BiasedPosition(_MatrixSensor):
    """z = the target's position + the sensor's bias (Dagan and Ahmed, eq. 14)."""

    roles = ("bias",)
    quantity = "position"

    def __init__(self, target: MotionModel, bias: MotionModel) -> None:
        selector = position_selector(target)
        if bias.size != len(selector):
            raise ValueError(
                f"the bias needs {len(selector)} states, one for each axis of the target's "
                f"position, not {bias.size}"
            )
        super().__init__(np.hstack([selector, np.eye(bias.size)]), target, bias)

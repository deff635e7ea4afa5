"""Sensors that measure in the team's common frame."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ddf_fusion.copying import shallow_copy
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.poses import SPATIAL, Tilt, in_space, tilt_matrix, turned
from ddf_fusion.models.sensor import SensorModel, Stack, position_selector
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

    def stacked(self, models: Sequence[SensorModel]) -> Stack:
        def linearise(*states: Array) -> tuple[Array, Array]:
            values = np.concatenate(states, axis=2) @ self._matrix.T
            return values, np.broadcast_to(self._matrix, (*values.shape[:2], *self._matrix.shape))

        return linearise


class Direct(_MatrixSensor):
    """z = the whole variable."""

    def __init__(self, target: MotionModel) -> None:
        super().__init__(np.eye(target.size), target)
        self.angles = target.angles
        self.linear = not target.angles
        if target.position == tuple(range(target.size)):
            self.quantity = "position"
        elif target.pose_geometry:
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
    #: Which of the position's axes it reads.
    _axes = slice(None)

    def __init__(self, target: MotionModel, antenna: Sequence[float] | None = None) -> None:
        super().__init__(position_selector(target)[self._axes], target)
        if antenna is not None and not target.pose_geometry:
            raise ValueError("only a pose, such as a unicycle or an xyz_yaw, can have an antenna")
        self.antenna = antenna
        self.linear = antenna is None
        # The antenna in the pose's level axes, as a change of the pose.
        self._arm = np.zeros(target.size)
        if antenna is not None:
            self._arm[:-1] = in_space(antenna)[: target.size - 1]

    def measure(self, *states: Array) -> Array:
        if self.antenna is None:
            return super().measure(*states)
        return super().measure(states[0] + turned(self._arm, states[0][-1]))

    def jacobian(self, *states: Array) -> Array:
        if self.antenna is None or (geometry := self.target.pose_geometry) is None:
            return self._matrix
        moved: Array = self._matrix @ geometry.lever_arm_jacobian(turned(self._arm, states[0][-1]))
        return moved

    def stacked(self, models: Sequence[SensorModel]) -> Stack:
        if (geometry := self.target.pose_geometry) is None:
            return super().stacked(models)
        arms = np.array([model._arm for model in models if isinstance(model, Position)])

        def linearise(poses: Array) -> tuple[Array, Array]:
            arm = (geometry.rotation(poses[..., -1]) @ arms[..., None])[..., 0]
            return (poses + arm) @ self._matrix.T, self._matrix @ geometry.lever_arm_jacobian(arm)

        return linearise

    def at_tag(self, position: Sequence[float], heading: float) -> "Position":
        if self.antenna is not None:
            raise ValueError(
                "the target is a tag already, so the sensor cannot have an antenna too"
            )
        return type(self)(self.target, position)

    @property
    def uses_tilt(self) -> bool:
        return self.antenna is not None and self.target.pose_geometry is SPATIAL

    def tilted(self, *tilts: Tilt) -> "Position":
        model = shallow_copy(self)
        model._arm = np.append(np.dot(tilt_matrix(tilts[0]), self._arm[:3]), 0.0)
        return model

    def sees_heading(self, operand: int) -> bool:
        return self.antenna is not None and self.quantity == "position"


class Height(Position):
    """z = the third of those coordinates alone."""

    quantity = "height"
    _axes = slice(2, 3)

    def __init__(self, target: MotionModel, antenna: Sequence[float] | None = None) -> None:
        if len(target.position) < 3:
            raise ValueError("the target has no height; give it a 3D model, such as xyz_yaw")
        super().__init__(target, antenna)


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

"""Sensors that measure a target in the plane from a robot's own pose [x, y, heading]."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.planar import lever_arm_jacobian, pose_rotation, rotation
from ddf_fusion.models.sensor import SensorModel, position_selector
from ddf_fusion.models.settings import POINT, POSITIVE, Schema

# The bearing of a target nearer than this many metres is undefined.
_MIN_DISTANCE = 1e-3
# A target known to within this fraction of its distance is linearised at its prediction. Doing so
# at each noisy reading would give spurious information about the map's unobservable rotation.
_WELL_KNOWN = 0.1


class _BodySensor(SensorModel):
    """z = read(p), where p is the target's position in the body frame.

    A distance of `min_range` or less, or of `max_range` or more, is how drivers say "no return".
    Those two and `field_of_view` (the whole angle) also limit what the simulator sees.
    """

    keys: ClassVar[dict[str, Schema]] = {
        "min_range": {"type": "number", "minimum": 0},
        "max_range": POSITIVE,
        "field_of_view": POSITIVE,
    }
    roles: tuple[str, ...] = ("pose",)

    def __init__(
        self,
        target: MotionModel,
        pose: MotionModel,
        bias: MotionModel | None = None,
        max_range: float = math.inf,
        field_of_view: float = math.inf,
        min_range: float = 0.0,
    ) -> None:
        super().__init__(target, pose, *([] if bias is None else [bias]))
        if bias is not None:
            self.roles = (*self.roles, "bias")
            if bias.size != 1:
                raise ValueError(f"the bias of a range needs 1 state, not {bias.size}")
        if pose.size != 3:
            raise ValueError(f"the pose needs 3 states (x, y, heading), not {pose.size}")
        self._selector = position_selector(target)[:2]
        if min_range >= max_range:
            raise ValueError("min_range has to be less than max_range")
        self._min_range = min_range
        self._max_range = max_range
        self._field_of_view = field_of_view

    @abstractmethod
    def _read(self, point: Array) -> tuple[Array, Array]:
        """Return z for a body-frame point, and its derivative by that point."""

    @abstractmethod
    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        """Return a body-frame point that reads `value`; `std` is that of the prediction."""

    def measure(self, *states: Array) -> Array:
        value: Array = self._read(self._to_body(states))[0] + self._bias(states)
        return value

    def jacobian(self, *states: Array) -> Array:
        point = self._to_body(states)
        to_body = rotation(-states[1][2])
        by_states = np.column_stack([to_body.dot(self._selector), -to_body, (point[1], -point[0])])
        chained: Array = self._read(point)[1].dot(by_states)
        return chained if len(states) < 3 else np.hstack([chained, np.eye(self.size, 1)])

    def place_target(
        self, value: Array, noise: Array, states: Sequence[Array], covariance: Array
    ) -> Array:
        target, pose = states[:2]
        predicted = self._to_body(states)
        std = math.sqrt(self._position_covariance(covariance).trace())
        if std < _WELL_KNOWN * math.hypot(*predicted):
            return target
        located = self._locate(value - self._bias(states), noise, predicted, std)
        shift = rotation(pose[2]).dot(located - predicted)
        placed: Array = target + shift.dot(self._selector)
        return placed

    def sees(self, *states: Array) -> bool:
        distance, bearing = polar(self._to_body(states))[0]
        in_range = self._min_range <= distance <= self._max_range
        return bool(in_range and abs(bearing) <= self._field_of_view / 2)

    def is_return(self, value: Array) -> bool:
        return bool(self._min_range < self._distance(value) < self._max_range)

    def _distance(self, value: Array) -> float:
        return float(value[0])

    def _bias(self, states: Sequence[Array]) -> Array | float:
        return states[2] * np.eye(self.size)[0] if len(states) > 2 else 0.0

    def _to_body(self, states: Sequence[Array]) -> Array:
        target, pose = states[:2]
        point: Array = rotation(-pose[2]).dot(self._selector.dot(target) - pose[:2])
        return point

    def _position_covariance(self, covariance: Array) -> Array:
        block: Array = self._selector @ covariance @ self._selector.T
        return block


class BodyPosition(_BodySensor):
    """z = [forward, left]."""

    size = 2
    quantity = "position"

    def _read(self, point: Array) -> tuple[Array, Array]:
        return point, np.eye(2)

    def _distance(self, value: Array) -> float:
        return math.hypot(*value[:2])

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        return value


class RelativePose(BodyPosition):
    """z = [forward, left, heading] of another pose, or of a tag at `tag` = [x, y, yaw] on it."""

    keys: ClassVar[dict[str, Schema]] = {
        **_BodySensor.keys,
        "tag": {**POINT, "minItems": 3, "maxItems": 3},
    }
    size = 3
    angles = (2,)
    quantity = "pose"

    def __init__(
        self,
        target: MotionModel,
        pose: MotionModel,
        tag: Sequence[float] = (0, 0, 0),
        **limits: float,
    ) -> None:
        super().__init__(target, pose, None, **limits)
        if target.size != 3:
            raise ValueError(f"the target needs 3 states (x, y, heading), not {target.size}")
        self._tag = np.array(tag, float)

    def measure(self, *states: Array) -> Array:
        target, pose = states
        tag = target + pose_rotation(target[2]).dot(self._tag)
        value: Array = pose_rotation(-pose[2]).dot(tag - pose)
        return value

    def jacobian(self, *states: Array) -> Array:
        (target, pose), value = states, self.measure(*states)
        to_body = pose_rotation(-pose[2])
        by_target = to_body.dot(lever_arm_jacobian(pose_rotation(target[2]).dot(self._tag)))
        return np.column_stack([by_target, -to_body[:, :2], (value[1], -value[0], -1.0)])

    def place_target(
        self, value: Array, noise: Array, states: Sequence[Array], covariance: Array
    ) -> Array:
        arm = pose_rotation(states[0][2] - states[1][2]).dot(self._tag)
        return super().place_target((value - arm)[:2], noise, states, covariance)


class RangeBearing(_BodySensor):
    """z = [range + bias, bearing]."""

    size = 2
    angles = (1,)
    quantity = "range_bearing"
    optional_roles = ("bias",)

    def _read(self, point: Array) -> tuple[Array, Array]:
        return polar(point)

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        # A range near zero must not make the bearing's lateral variance vanish.
        return _cartesian(max(value[0], 2 * math.sqrt(noise[0, 0])), value[1])


class Range(_BodySensor):
    """z = [range + bias], from the point `antenna` in the body frame."""

    keys: ClassVar[dict[str, Schema]] = {**_BodySensor.keys, "antenna": POINT}
    size = 1
    quantity = "range"
    optional_roles = ("bias",)

    def __init__(
        self,
        target: MotionModel,
        pose: MotionModel,
        bias: MotionModel | None = None,
        antenna: Sequence[float] | None = None,
        **limits: float,
    ) -> None:
        super().__init__(target, pose, bias, **limits)
        self.antenna = antenna
        self._centre = np.array(antenna or (0.0, 0.0), float)

    def _read(self, point: Array) -> tuple[Array, Array]:
        value, jacobian = polar(point - self._centre)
        return value[:1], jacobian[:1]

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        x, y = predicted - self._centre
        located: Array = self._centre + _cartesian(value[0], math.atan2(y, x))
        return located

    def linearisation_noise(self, states: Sequence[Array], covariance: Array) -> float:
        """The circle leaves its tangent by s^2 / 2r at a distance s along it, and by 2r at most."""
        offset = self._selector.dot(states[0]) - states[1][:2]
        distance = max(math.hypot(*offset), _MIN_DISTANCE)
        tangent = np.array([-offset[1], offset[0]]) / distance
        sideways = float(tangent @ self._position_covariance(covariance) @ tangent)
        return min(0.75 * (sideways / distance) ** 2, 4 * distance**2)


class Bearing(_BodySensor):
    """z = [bearing]."""

    size = 1
    angles = (0,)
    quantity = "bearing"

    def is_return(self, value: Array) -> bool:
        return True

    def _read(self, point: Array) -> tuple[Array, Array]:
        value, jacobian = polar(point)
        return value[1:], jacobian[1:]

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        # The distance only scales the bearing's lateral variance, so err on the far side.
        return _cartesian(math.hypot(*predicted, std), value[0])


def _cartesian(distance: float, bearing: float) -> Array:
    return max(distance, _MIN_DISTANCE) * np.array([math.cos(bearing), math.sin(bearing)])


def polar(point: Array) -> tuple[Array, Array]:
    """Return [range, bearing] and its derivative by the point."""
    x, y = point
    distance = math.hypot(x, y)
    safe = max(distance, _MIN_DISTANCE)
    jacobian = np.array([[x / safe, y / safe], [-y / safe**2, x / safe**2]])
    return np.array([distance, math.atan2(y, x)]), jacobian

"""Sensors that measure a target in the plane from a robot's own pose [x, y, heading]."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.planar import pose_rotation, rotation
from ddf_fusion.models.sensor import SensorModel, position_selector
from ddf_fusion.models.settings import POINT, POSITIVE, Schema

# The bearing of a target nearer than this many metres is undefined.
_MIN_DISTANCE = 1e-3
# A target known to within this fraction of its distance is linearised at its prediction. Doing so
# at each noisy reading would give spurious information about the map's unobservable rotation.
_WELL_KNOWN = 0.1

#: The values of a reading, and the derivative of each by x and y.
_Readout = tuple[tuple[float, ...], tuple[tuple[float, float], ...]]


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
        self._selector, self._xy = position_selector(target)[:2], target.position[:2]
        if len(self._xy) < 2:
            raise ValueError("the target needs a position with both x and y")
        if min_range >= max_range:
            raise ValueError("min_range has to be less than max_range")
        self._min_range = min_range
        self._max_range = max_range
        self._field_of_view = field_of_view

    @abstractmethod
    def _read(self, x: float, y: float) -> _Readout:
        """Return z for a body-frame point, and its derivative by that point."""

    @abstractmethod
    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        """Return a body-frame point that reads `value`; `std` is that of the prediction."""

    def measure(self, *states: Array) -> Array:
        return np.array(self.linearise(*states)[0])

    def jacobian(self, *states: Array) -> Array:
        return self.linearise(*states)[1]

    def linearise(self, *states: Array) -> tuple[Sequence[float], Array]:
        x, y, cos, sin = self._to_body(states)
        (values, slopes), (east, north), rows = self._read(x, y), self._xy, list[list[float]]()
        for by_x, by_y in slopes:
            row = [0.0] * self.target.size
            row[east], row[north] = by_x * cos - by_y * sin, by_x * sin + by_y * cos
            row += (-row[east], -row[north], by_x * y - by_y * x)
            rows.append(row if len(states) < 3 else [*row, float(not rows)])
        if len(states) > 2:
            values = (values[0] + float(states[2][0]), *values[1:])
        return values, np.array(rows)

    def place_target(
        self, value: Array, noise: Array, states: Sequence[Array], covariance: Array
    ) -> Array:
        target, pose = states[:2]
        predicted = np.array(self._to_body(states)[:2])
        std = math.sqrt(self._position_covariance(covariance).trace())
        if std < _WELL_KNOWN * math.hypot(*predicted):
            return target
        located = self._locate(value - self._bias(states), noise, predicted, std)
        shift = rotation(pose[2]).dot(located - predicted)
        placed: Array = target + shift.dot(self._selector)
        return placed

    def sees(self, *states: Array) -> bool:
        distance, bearing = polar(*self._to_body(states)[:2])[0]
        in_range = self._min_range <= distance <= self._max_range
        return bool(in_range and abs(bearing) <= self._field_of_view / 2)

    def is_return(self, value: Array) -> bool:
        return bool(self._min_range < self._distance(value) < self._max_range)

    def _distance(self, value: Array) -> float:
        return float(value[0])

    def _bias(self, states: Sequence[Array]) -> Array | float:
        return states[2] * np.eye(self.size)[0] if len(states) > 2 else 0.0

    def _to_body(self, states: Sequence[Array]) -> tuple[float, float, float, float]:
        """Return the target's x and y in the body frame, and the heading's cosine and sine."""
        target, (x, y, heading) = states[0].tolist(), states[1].tolist()
        east, north = target[self._xy[0]] - x, target[self._xy[1]] - y
        cos, sin = math.cos(heading), math.sin(heading)
        return cos * east + sin * north, cos * north - sin * east, cos, sin

    def _position_covariance(self, covariance: Array) -> Array:
        block: Array = self._selector @ covariance @ self._selector.T
        return block


class BodyPosition(_BodySensor):
    """z = [forward, left]."""

    size = 2
    quantity = "position"

    def _read(self, x: float, y: float) -> _Readout:
        return (x, y), ((1.0, 0.0), (0.0, 1.0))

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

    def linearise(self, *states: Array) -> tuple[Sequence[float], Array]:
        x, y, cos, sin = self._to_body(states)
        turn, (forward, left, yaw) = float(states[0][2] - states[1][2]), self._tag.tolist()
        arm_x = math.cos(turn) * forward - math.sin(turn) * left
        arm_y = math.sin(turn) * forward + math.cos(turn) * left
        jacobian = [
            [cos, sin, -arm_y, -cos, -sin, y + arm_y],
            [-sin, cos, arm_x, sin, -cos, -x - arm_x],
            [0.0, 0.0, 1.0, 0.0, 0.0, -1.0],
        ]
        return (x + arm_x, y + arm_y, turn + yaw), np.array(jacobian)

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

    def _read(self, x: float, y: float) -> _Readout:
        return polar(x, y)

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
        self._centre = tuple(map(float, antenna or (0.0, 0.0)))

    def _read(self, x: float, y: float) -> _Readout:
        value, jacobian = polar(x - self._centre[0], y - self._centre[1])
        return value[:1], jacobian[:1]

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        x, y = predicted - self._centre
        located: Array = _cartesian(value[0], math.atan2(y, x)) + self._centre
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

    def _read(self, x: float, y: float) -> _Readout:
        value, jacobian = polar(x, y)
        return value[1:], jacobian[1:]

    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        # The distance only scales the bearing's lateral variance, so err on the far side.
        return _cartesian(math.hypot(*predicted, std), value[0])


def _cartesian(distance: float, bearing: float) -> Array:
    return max(distance, _MIN_DISTANCE) * np.array([math.cos(bearing), math.sin(bearing)])


def polar(x: float, y: float) -> _Readout:
    """Return the range and the bearing, and their derivatives."""
    distance = math.hypot(x, y)
    safe = max(distance, _MIN_DISTANCE)
    return (distance, math.atan2(y, x)), ((x / safe, y / safe), (-y / safe**2, x / safe**2))

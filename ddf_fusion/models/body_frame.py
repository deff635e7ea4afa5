"""The base of the sensors that measure a target from a robot's own pose, in its body frame.

With the robot at x and the target at t, the sensor at `antenna` a on the one and a tag at b on the
other, every such sensor reads some function of the point

    p = R' (t + R_t b - x) - a,    where R = Rz(heading) Ry(pitch) Rx(roll).

A planar pose is the case with no height and no tilt.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ddf_fusion.copying import shallow_copy
from ddf_fusion.graph.linalg import Array, Entry, identity
from ddf_fusion.models.constant import ListedLandmark
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.poses import SPATIAL, Tilt, in_space, tilt_matrix, turned
from ddf_fusion.models.sensor import SensorModel, Stack, position_selector
from ddf_fusion.models.settings import POINT, POSITIVE, Schema

# A target known to within this fraction of its distance is linearised at its prediction. Doing so
# at each noisy reading would give spurious information about the map's unobservable rotation.
_WELL_KNOWN = 0.1

_Vector = Sequence[Entry] | Array
#: The values of a reading, and the derivative of each by x, y and z.
Readout = tuple[tuple[Entry, ...], tuple[tuple[Entry, Entry, Entry], ...]]


class Functions(NamedTuple):
    """One formula serves plain numbers, which is quickest for one reading, and arrays of many."""

    cos: Callable[..., Entry]
    sin: Callable[..., Entry]
    atan2: Callable[..., Entry]
    hypot: Callable[..., Entry]
    max: Callable[..., Entry]


NUMBERS = Functions(math.cos, math.sin, math.atan2, math.hypot, max)
ARRAYS = Functions(np.cos, np.sin, np.arctan2, np.hypot, np.maximum)


class _Mounting(NamedTuple):
    """Where the sensor and the tag are, for the two robots' present tilts."""

    antenna: _Vector
    #: The rows of the observer's `tilt_matrix`, or None if it is level.
    tilt: _Vector | None = None
    #: In the target's level axes: where the tag is, if there is one, and the way that it faces.
    tag: _Vector | None = None
    facing: _Vector = (1.0, 0.0, 0.0)


class BodySensor(SensorModel):
    """z = read(p). It `is_spatial` if it takes account of its target's height.

    A distance of `min_range` or less, or of `max_range` or more, is how drivers say "no return".
    Those two and `field_of_view` (the whole angle) also limit what the simulator sees.
    """

    keys: ClassVar[dict[str, Schema]] = {
        "antenna": POINT,
        "min_range": {"type": "number", "minimum": 0},
        "max_range": POSITIVE,
        "field_of_view": POSITIVE,
    }
    roles: tuple[str, ...] = ("pose",)
    is_spatial = False

    def __init__(
        self,
        target: MotionModel,
        pose: MotionModel,
        bias: MotionModel | None = None,
        max_range: float = math.inf,
        field_of_view: float = math.inf,
        min_range: float = 0.0,
        antenna: Sequence[float] | None = None,
    ) -> None:
        super().__init__(target, pose, *([] if bias is None else [bias]))
        if bias is not None:
            self.roles = (*self.roles, "bias")
            if bias.size != 1:
                raise ValueError(f"the bias of a range needs 1 state, not {bias.size}")
        self._pose_has_height = pose.pose_geometry is SPATIAL
        if pose.size != 3 and not self._pose_has_height:
            raise ValueError(
                f"the pose needs 3 states (x, y, heading) or the model xyz_yaw, not {pose.size}"
            )
        position_selector(target)
        if len(target.position) < 2:
            raise ValueError("the target needs a position with both x and y")
        if min_range >= max_range:
            raise ValueError("min_range has to be less than max_range")
        has_height = len(target.position) > 2 and not isinstance(target, ListedLandmark)
        self.is_spatial |= self._pose_has_height or target.pose_geometry is SPATIAL
        self.is_spatial |= has_height and len(antenna or ()) == 3
        #: The states that are the target's x and y, and its z if that counts.
        self.axes = list(target.position[: 3 if has_height and self.is_spatial else 2])
        self.antenna = antenna
        self._mounting = _Mounting(in_space(antenna or (0.0, 0.0)))
        self._min_range = min_range
        self._max_range = max_range
        self._field_of_view = field_of_view

    @abstractmethod
    def _read(self, f: Functions, x: Entry, y: Entry, z: Entry) -> Readout:
        """Return the reading of a point p, and its derivative by p."""

    @abstractmethod
    def _locate(self, value: Array, noise: Array, predicted: Array, std: float) -> Array:
        """Return a point p that reads `value`; `std` is that of the prediction."""

    def measure(self, *states: Array) -> Array:
        return np.array(self.linearise(*states)[0])

    def jacobian(self, *states: Array) -> Array:
        return self.linearise(*states)[1]

    def linearise(self, *states: Array) -> tuple[Sequence[float], Array]:
        values, rows = self._linearise(NUMBERS, self._mounting, [s.tolist() for s in states])
        return values, np.array(rows)

    def stacked(self, models: Sequence[SensorModel]) -> Stack:
        given = [model._mounting for model in models if isinstance(model, BodySensor)]
        antenna, tilt, tag, facing = zip(*given, strict=True)
        mounting = _Mounting(
            np.transpose(antenna),
            np.transpose([t or identity(3) for t in tilt], (1, 2, 0)) if any(tilt) else None,
            np.transpose([t or np.zeros(3) for t in tag]) if any(tag) else None,
            np.transpose(facing),
        )

        def linearise(*states: Array) -> tuple[Array, Array]:
            parts = [list(state.transpose(2, 0, 1)) for state in states]
            values, rows = self._linearise(ARRAYS, mounting, parts)
            whole = np.empty((len(rows), 1 + len(rows[0]), *states[0].shape[:2]))
            for filled, value, row in zip(whole, values, rows, strict=True):
                for index, entry in enumerate((value, *row)):
                    filled[index] = entry
            whole = whole.transpose(2, 3, 0, 1)
            return whole[..., 0], whole[..., 1:]

        return linearise

    def at_tag(self, position: Sequence[float], heading: float) -> "BodySensor":
        if self._mounting.tag is not None:
            raise ValueError("the target is a tag already, so the sensor cannot have a 'tag' too")
        model, facing = shallow_copy(self), (math.cos(heading), math.sin(heading), 0.0)
        model._mounting = self._mounting._replace(tag=in_space(position), facing=facing)
        return model

    @property
    def uses_tilt(self) -> bool:
        has_arm = self._mounting.tag is not None or self.quantity == "pose"
        return self._pose_has_height or (has_arm and self.target.pose_geometry is SPATIAL)

    def tilted(self, *tilts: Tilt) -> "BodySensor":
        (antenna, _, tag, facing), model = self._mounting, shallow_copy(self)
        if tag is not None or self.quantity == "pose":
            level = tilt_matrix(tilts[0])
            tag, facing = tag and _levelled(level, *tag), _levelled(level, *facing)
        model._mounting = _Mounting(antenna, tilt_matrix(tilts[1]), tag, facing)
        return model

    def sees_heading(self, operand: int) -> bool:
        if operand:
            return operand == 1
        return self.quantity == "pose" or any((self._mounting.tag or ())[:2])

    def place_target(
        self, value: Array, noise: Array, states: Sequence[Array], covariance: Array
    ) -> Array:
        predicted = self._point(states)
        std = math.sqrt(covariance.diagonal()[self.axes].sum())
        if std < _WELL_KNOWN * math.hypot(*predicted):
            return states[0]
        unbiased = value - states[2] * np.eye(self.size)[0] if len(states) > 2 else value
        shift = self._locate(unbiased, noise, predicted, std) - predicted
        if self._mounting.tilt is not None:
            shift = np.dot(self._mounting.tilt, shift)
        placed = np.array(states[0], float)
        placed[self.axes] += turned(shift, states[1][-1])[: len(self.axes)]
        return placed

    def sees(self, *states: Array) -> bool:
        x, y, z = self._point(states)
        in_range = self._min_range <= math.hypot(x, y, z) <= self._max_range
        off_axis = math.atan2(math.hypot(y, z * self.is_spatial), x)
        return bool(in_range and off_axis <= self._field_of_view / 2)

    def is_return(self, value: Array) -> bool:
        return bool(self._min_range < self._distance(value) < self._max_range)

    def _distance(self, value: Array) -> float:
        return float(value[0])

    @property
    def _ground_normal(self) -> Array | None:
        """The vertical in the body frame, if the target has no height and so keeps to a plane."""
        if len(self.axes) > 2:
            return None
        return np.array((self._mounting.tilt or identity(3))[2])

    def _point(self, states: Sequence[Array]) -> Array:
        return np.array(
            self._to_body(NUMBERS, self._mounting, *(s.tolist() for s in states[:2]))[0]
        )

    def _to_body(
        self, f: Functions, mounting: _Mounting, target: Sequence[Entry], pose: Sequence[Entry]
    ) -> tuple[tuple[Entry, ...], tuple[Entry, ...]]:
        """Return p, and then what its derivatives need."""
        (antenna, tilt, tag, _), axes = mounting, self.axes
        east, north = target[axes[0]] - pose[0], target[axes[1]] - pose[1]
        up = (target[axes[2]] if len(axes) > 2 else 0.0) - (
            pose[2] if self._pose_has_height else 0.0
        )
        arm_x = arm_y = 0.0
        if tag is not None:
            cos, sin = f.cos(target[-1]), f.sin(target[-1])
            arm_x, arm_y = cos * tag[0] - sin * tag[1], sin * tag[0] + cos * tag[1]
            east, north, up = east + arm_x, north + arm_y, up + tag[2]
        cos, sin = f.cos(pose[-1]), f.sin(pose[-1])
        forward, left = cos * east + sin * north, cos * north - sin * east
        x, y, z = (forward, left, up) if tilt is None else _untilted(tilt, forward, left, up)
        point = x - antenna[0], y - antenna[1], z - antenna[2]
        return point, (cos, sin, forward, left, arm_x, arm_y)

    def _linearise(
        self, f: Functions, mounting: _Mounting, states: Sequence[Sequence[Entry]]
    ) -> tuple[tuple[Entry, ...], list[list[Entry]]]:
        point, (cos, sin, forward, left, arm_x, arm_y) = self._to_body(f, mounting, *states[:2])
        (values, slopes), axes, rows = self._read(f, *point), self.axes, list[list[Entry]]()
        for by_x, by_y, by_z in slopes:
            if mounting.tilt is not None:
                by_x, by_y, by_z = _levelled(mounting.tilt, by_x, by_y, by_z)
            row: list[Entry] = [0.0] * self.target.size
            east = row[axes[0]] = by_x * cos - by_y * sin
            north = row[axes[1]] = by_x * sin + by_y * cos
            if len(axes) > 2:
                row[axes[2]] = by_z
            if mounting.tag is not None:
                row[-1] = north * arm_x - east * arm_y
            turning = by_x * left - by_y * forward
            row += (
                (-east, -north, -by_z, turning)
                if self._pose_has_height
                else (-east, -north, turning)
            )
            rows.append(row if len(states) < 3 else [*row, float(not rows)])
        if len(states) > 2:
            values = (values[0] + states[2][0], *values[1:])
        if self.quantity == "pose":
            yaw, slope = _relative_yaw(f, mounting, states[0][-1] - states[1][-1])
            own, observer = [0.0] * (self.target.size - 1), [0.0] * (self.others[0].size - 1)
            return (*values, yaw), [*rows, [*own, slope, *observer, -slope]]
        return values, rows


def _levelled(tilt: _Vector, x: Entry, y: Entry, z: Entry) -> list[Entry]:
    """Take a vector from the body's axes to level ones, given the rows of its `tilt_matrix`."""
    return [a * x + b * y + c * z for a, b, c in tilt]


def _untilted(tilt: _Vector, x: Entry, y: Entry, z: Entry) -> list[Entry]:
    """Take it back."""
    return [a * x + b * y + c * z for a, b, c in zip(*tilt, strict=True)]


def _relative_yaw(f: Functions, mounting: _Mounting, turn: Entry) -> tuple[Entry, Entry]:
    """Return the azimuth, in the body frame, of the way that the tag faces, and its derivative."""
    (forward, left, up), tilt = mounting.facing, mounting.tilt
    if tilt is None:
        return turn + f.atan2(left, forward), 1.0
    cos, sin = f.cos(turn), f.sin(turn)
    forward, left = cos * forward - sin * left, sin * forward + cos * left
    (x, y, _), (dx, dy, _) = (
        _untilted(tilt, forward, left, up),
        _untilted(tilt, -left, forward, 0.0),
    )
    return f.atan2(y, x), (x * dy - y * dx) / f.max(x * x + y * y, 1e-6)

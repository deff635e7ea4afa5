"""Converts messages, decoded by rclpy or by a bag reader, into measurements."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ddf_fusion.errors import Notice, RejectedInput
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import (
    Detector,
    MeasurementSource,
    OdometrySource,
    PoseOdometrySource,
    Source,
)
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors import detections, plain_values, ranges_and_fixes
from ddf_fusion.interfaces.sensors.fields import Entry, entries
from ddf_fusion.interfaces.sensors.geometry import PoseReading, Value
from ddf_fusion.interfaces.sensors.inputs import frame_of, scan_of
from ddf_fusion.interfaces.sensors.odometry_poses import Details, body_pose
from ddf_fusion.interfaces.sensors.velocities import Gyro, body_twist, velocity
from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.interfaces.tf.transform import IDENTITY, OPTICAL, Transform, vector
from ddf_fusion.models.poses import SPATIAL, in_space
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.scenario.format.fields import Fields
from ddf_fusion.scenario.format.wiring import BODY_FRAME, GYRO, Wiring, has_z_down, is_optical
from ddf_fusion.tracking.ids import MAX_DETECTIONS

# The metres by which tf may differ from the scenario's `antenna` before a warning.
_ANTENNA_TOLERANCE = 0.02
_DIRECTIONS = ("bearing", "azimuth_elevation")


@dataclass(frozen=True)
class Context:
    """What all of one robot's converters share."""

    frames: Frames
    datum: Mapping[str, float]
    report: Callable[[RejectedInput], None]
    #: The robot's body frame, and the variables that are its own pose.
    body: str = BODY_FRAME
    poses: frozenset[str] = frozenset()
    #: By tag, its position on its pose.
    tags: Mapping[str, Sequence[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Converter:
    """Reads one target of one sensor out of messages. A stamp is in nanoseconds.

    A message that cannot be used raises `TransformUnavailable`, `NoReturn`, `WrongField`,
    `ShortArray` or `RejectedInput`.
    """

    source: Source
    wiring: Wiring
    context: Context
    gyro: Gyro | None = None

    def measurement(self, kind: str, message: Any, stamp: int, time: float) -> Measurement | None:
        """Return the measurement in a message of the type `kind`, if it has one."""
        if self.gyro is not None and kind == GYRO:
            self._imu(self.gyro, message, stamp)
            return None
        if isinstance(self.source, Detector):
            return scan_of(time, self.source.key, self._scan(message, stamp))
        if self.wiring.fields is not None and kind == self.wiring.message:
            found = self._fields(self.wiring.fields, message, stamp)
            return None if found is None else Measurement(time, *self.source.key, *found)
        if isinstance(self.source, PoseOdometrySource):
            return Measurement(time, *self.source.key, self._drifting_pose(message, stamp))
        readers: dict[str, Callable[[Any, int], Value | None]] = {
            "PointStamped": self._point,
            "PoseStamped": self._pose,
            "PoseWithCovarianceStamped": self._pose,
            "TransformStamped": self._pose,
            "Odometry": self._twist if isinstance(self.source, OdometrySource) else self._odometry,
            "Detection3DArray": self._detections,
            "Range": self._range,
            "NavSatFix": self._fix,
            "TwistStamped": self._twist,
            "TwistWithCovarianceStamped": self._twist,
        }
        found = readers[kind.rpartition("/")[2]](message, stamp)
        return None if found is None else Measurement(time, *self.source.key, *found)

    def details(self, message: Any, stamp: int) -> Details:
        """Return what else there is in a message of odometry that gave a measurement."""
        if self.wiring.fields is None and hasattr(message, "pose") and hasattr(message, "twist"):
            with suppress(TransformUnavailable, ValueError):
                child = self._child(message, stamp)
                if not isinstance(self.source, PoseOdometrySource):
                    roll, pitch = body_pose(message.pose, child)[3:5].tolist()
                    return Details(tilt=(roll, pitch))
                if child.is_fixed:
                    return Details(twist=body_twist(message.twist, child))
        return Details()

    def _drifting_pose(self, message: Any, stamp: int) -> Array:
        frame = message.header.frame_id
        if has_z_down(frame) or is_optical(frame):
            detail = (
                f"its frame {frame[:80]!r} is NED, FRD or optical by its name, and a pose needs a "
                "frame with z up (REP 103); give this sensor the ENU form of that odometry"
            )
            raise RejectedInput(self._label, "frame", stamp / 1e9, detail)
        fields = message.pose if hasattr(message, "pose") else message.transform
        try:
            return body_pose(fields, self._child(message, stamp))
        except ValueError as error:
            raise RejectedInput(self._label, "quaternion", stamp / 1e9, str(error)) from None

    def _child(self, message: Any, stamp: int) -> Transform:
        """Return where the part that odometry describes is on the body. It may have no name."""
        frame = getattr(message, "child_frame_id", "")
        return self._lookup(frame, stamp) if frame or self.wiring.mount else IDENTITY

    def _point(self, message: Any, stamp: int) -> Value:
        return self._read_pose(message.point, message.header.frame_id, stamp)

    def _pose(self, message: Any, stamp: int) -> Value:
        fields = message.pose if hasattr(message, "pose") else message.transform
        return self._read_pose(fields, message.header.frame_id, stamp)

    def _odometry(self, message: Any, stamp: int) -> Value:
        """The pose is that of the child frame, which may be another part of this robot."""
        part = self._on_own_body(message.child_frame_id, stamp)
        if self._antenna is not None and "pose" not in self._model.roles:
            # The model predicts the antenna's position, so the reading has to stay there.
            value, own = self._read_pose(message.pose, message.header.frame_id, stamp)
            return value, self._add_lever_arm(part if part.is_fixed else IDENTITY, own, stamp)
        is_tag = self.source.key.target in self.context.tags
        child = None if part is IDENTITY or not part.is_fixed or is_tag else part.inverse()
        return self._read_pose(message.pose, message.header.frame_id, stamp, child)

    def _detections(self, message: Any, stamp: int) -> Value | None:
        matches = detections.find_by_id(message.detections, self._id)
        self._check_unique(matches, stamp)
        return self._detection(matches[0], message, stamp) if matches else None

    def _fields(self, fields: Fields, message: Any, stamp: int) -> Value | None:
        matches = entries(message, fields, self._id)
        self._check_unique(matches, stamp)
        return self._entry(fields, matches[0], stamp) if matches else None

    def _check_unique(self, matches: Sequence[Any], stamp: int) -> None:
        if len(matches) > 1:
            detail = (
                f"{len(matches)} detections have the id {self._id!r}, so none is used; give each "
                "target an id of its own, or track them as a group"
            )
            raise RejectedInput(self._label, "ambiguous", stamp / 1e9, detail)

    def _entry(self, fields: Fields, entry: Entry, stamp: int) -> Value:
        frame = frame_of(entry.message)
        if fields.pose:
            reading = entry.pose(fields.pose, needs_orientation=self._model.quantity == "pose")
            unnamed = "" if self.wiring.mount else self.wiring.frame
            return self._read_pose(reading, frame or unnamed, stamp)
        values = entry.numbers(fields)
        if isinstance(self.source, OdometrySource):
            wheels = np.append(values, 0.0)[:3] if self.gyro else values
            return self._with_gyro((wheels, None), stamp)
        # A transform must not turn what the agent would refuse into a reading.
        if not np.isfinite(values).all():
            return np.full(self.source.size, np.nan), None
        may_be_no_return = self._model.quantity == "range_bearing" or not values.any()
        if may_be_no_return and not self._model.is_return(values):
            return values[: self.source.size], None
        return self._plain_values(values, frame, stamp)

    def _plain_values(self, values: Array, frame: str, stamp: int) -> Value:
        """Values in no other frame are the model's reading already, from its antenna if any."""
        quantity, size, place = self._model.quantity, self.source.size, IDENTITY
        if quantity == "range":  # It needs no axes, and radios often name a frame that tf lacks.
            with suppress(TransformUnavailable):
                place = self._lookup(frame, stamp) if frame else IDENTITY
            return values, self._add_lever_arm(place if place.is_fixed else IDENTITY, None, stamp)
        if quantity not in ("position", "pose", "range_bearing", *_DIRECTIONS):
            return values, None
        if not (frame or self.wiring.mount) or (place := self._lookup(frame, stamp)) is IDENTITY:
            return values[:size], None
        if is_optical(frame) and quantity not in ("position", "pose"):
            place = place @ OPTICAL.inverse()  # Angles count from the optical axis.
        try:
            value = plain_values.transformed(quantity, values, size, self._from_antenna(place))
        except ValueError as error:
            raise RejectedInput(self._label, "frame", stamp / 1e9, str(error)) from None
        return value, self._add_lever_arm(place, None, stamp) if quantity in _DIRECTIONS else None

    def _scan(self, message: Any, stamp: int) -> list[Value]:
        """Return a scan's detections, up to one over the limit so that the agent reports that."""
        if (fields := self.wiring.fields) is not None:
            listed = entries(message, fields, None)[: MAX_DETECTIONS + 1]
            found = [self._entry(fields, each, stamp) for each in listed]
        elif hasattr(message, "poses"):
            poses, frame = message.poses[: MAX_DETECTIONS + 1], message.header.frame_id
            transform = self._lookup(frame, stamp) if poses else IDENTITY
            points = (PoseReading(vector(pose.position)) for pose in poses)
            found = [p.read_as(self._model.quantity, self._model.size, transform) for p in points]
        else:
            wanted = detections.select(message.detections, self.wiring)[: MAX_DETECTIONS + 1]
            found = [self._detection(each, message, stamp) for each in wanted]
        finite = [each for each in found if np.isfinite(each[0]).all()]
        if len(finite) < len(found):
            self._notify("not_finite", stamp, "a detection is NaN or infinite, and is left out")
        return finite

    def _detection(self, detection: Any, message: Any, stamp: int) -> Value:
        frame = detection.header.frame_id or message.header.frame_id
        return self._read_pose(detections.pose_of(detection), frame, stamp)

    def _range(self, message: Any, stamp: int) -> Value:
        value, variance = ranges_and_fixes.distance(message)
        noise = np.array([[variance]]) if variance else self.source.covariance
        transform = self._lookup(message.header.frame_id or self.wiring.frame, stamp)
        is_displaced = transform is not IDENTITY and self._antenna is None
        beam = is_displaced and ranges_and_fixes.along_beam(message, transform, self._is_spatial)
        if beam:
            return np.array(beam[:1]), noise + beam[1]
        return np.array([value]), self._add_lever_arm(transform, noise if variance else None, stamp)

    def _fix(self, message: Any, stamp: int) -> Value:
        first = 2 if self._model.quantity == "height" else 0
        value, own = ranges_and_fixes.fix(message, self.context.datum, first + self.source.size)
        value, own = value[first:], None if own is None else own[first:, first:]
        transform = self._on_own_body(message.header.frame_id, stamp)
        return value, self._add_lever_arm(transform, own, stamp)

    def _twist(self, message: Any, stamp: int) -> Value:
        # A twist is in the body frame, which commands often leave unnamed.
        frame = getattr(message, "child_frame_id", message.header.frame_id) or self.wiring.frame
        assert isinstance(self.source, OdometrySource)
        wheels = velocity(self.source, message.twist, self._lookup(frame, stamp))
        return self._with_gyro(wheels, stamp)

    def _with_gyro(self, wheels: Value, stamp: int) -> Value:
        merged = wheels if self.gyro is None else self.gyro.merge(stamp / 1e9, wheels)
        if merged is None and self.gyro is not None and self.gyro.is_overdue(stamp / 1e9):
            detail = "its gyro is silent, so the wheels' turn rate is used; check the Imu's topic"
            self._notify("no_gyro", stamp, detail)
        return merged or wheels

    def _imu(self, gyro: Gyro, message: Any, stamp: int) -> None:
        transform = self._gyro_pose(message.header.frame_id or self.wiring.frame, stamp)
        try:
            gyro.add_sample(stamp / 1e9, message, transform)
        except ValueError as error:
            raise RejectedInput(self._label, "not_finite", stamp / 1e9, f"gyro: {error}") from None

    def _gyro_pose(self, frame: str, stamp: int) -> Transform:
        """Return the Imu's pose on the body: by `gyro_mount`, or else tf, or else `mount`."""
        wiring, frames = self.wiring, self.context.frames
        if wiring.gyro_mount is not None:
            mount = Transform.of_angles(wiring.gyro_mount)
            return mount @ OPTICAL if is_optical(frame) else mount
        with suppress(TransformUnavailable):
            return frames.on_body(wiring.frame, frame, stamp)
        advice = "publish the transform, or give the sensor a gyro_mount"
        if wiring.mount is None:
            reason = frames.absence or "tf does not connect them"
            raise TransformUnavailable(frame, wiring.frame, f"{reason}; {advice}")
        detail = f"tf does not place its gyro's frame {frame[:80]!r}, so its mount is used"
        self._notify("gyro_mount", stamp, f"{detail}; {advice}")
        return self._lookup(frame, stamp)

    def _read_pose(
        self, fields: Any, frame: str, stamp: int, child: Transform | None = None
    ) -> Value:
        transform = self._from_antenna(self._lookup(frame, stamp))
        model, antenna = self._model, in_space(self._antenna or (0, 0))
        # In the plane, only a tag and the antenna have a height.
        tag = in_space(self.context.tags.get(self.source.key.target, (0, 0)))
        height = None if self._is_spatial else tag[2] - antenna[2]
        reading = fields if isinstance(fields, PoseReading) else PoseReading.of(fields)
        return reading.read_as(model.quantity, model.size, transform, child, height)

    def _from_antenna(self, transform: Transform) -> Transform:
        """A model with a pose predicts a reading from its antenna, and not the body's origin."""
        if self._antenna is None or "pose" not in self._model.roles:
            return transform
        return Transform(IDENTITY.rotation, -np.array(in_space(self._antenna))) @ transform

    def _lookup(self, frame: str, stamp: int) -> Transform:
        return self.context.frames.in_sensor_frame(self.wiring, frame, stamp)

    def _on_own_body(self, frame: str, stamp: int) -> Transform:
        """Return a frame's pose on the robot if that is the target and tf has it, or IDENTITY."""
        if frame and self.source.target in self.context.poses:
            with suppress(TransformUnavailable):
                return self.context.frames.on_body(self.context.body, frame, stamp)
        return IDENTITY

    def _add_lever_arm(self, transform: Transform, own: Array | None, stamp: int) -> Array | None:
        """Return a reading's covariance, inflated for an unmodelled lever arm d: R + |d|^2 I.

        `transform` is the sensor's pose on the robot according to tf.
        """
        own = own if own is not None and own.any() else None
        axes = 3 if self._is_spatial else 2
        arm = np.hypot.reduce((transform.origin - in_space(self._antenna or (0, 0)))[:axes])
        if transform is IDENTITY or arm < _ANTENNA_TOLERANCE:
            return own
        point = ", ".join(f"{value:.3f}" for value in transform.origin[:axes])
        detail = (
            f"tf shows that it measures at [{point}] on the robot, so its variance is "
            "widened; give that point as the sensor's antenna"
        )
        self._notify("antenna", stamp, detail)
        noise = self.source.covariance if own is None else own
        widened: Array = noise + arm**2 * np.eye(self.source.size)
        return widened

    def _notify(self, cause: str, stamp: int, detail: str) -> None:
        self.context.report(Notice(self._label, cause, stamp / 1e9, detail))

    @property
    def _model(self) -> SensorModel:
        assert isinstance(self.source, MeasurementSource)
        return self.source.model

    @property
    def _is_spatial(self) -> bool:
        model = self._model
        return bool(getattr(model, "is_spatial", model.target.pose_geometry is SPATIAL))

    @property
    def _antenna(self) -> Sequence[float] | None:
        return getattr(self._model, "antenna", None)

    @property
    def _id(self) -> str:
        return self.wiring.ids[self.source.key.target]

    @property
    def _label(self) -> str:
        return sensor_label(*self.source.sensor)

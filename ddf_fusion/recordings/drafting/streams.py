"""The numbers in one topic of a bag, or in one moving tf frame, over the whole recording."""

from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.detections import class_of, id_of, pose_of
from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.interfaces.sensors.inputs import frame_of, time_of
from ddf_fusion.interfaces.sensors.ranges_and_fixes import NoReturn, distance, has_fix
from ddf_fusion.interfaces.tf.transform import vector
from ddf_fusion.interfaces.tf.tree import strip_slash
from ddf_fusion.recordings.drafting import names
from ddf_fusion.recordings.drafting.range_fields import RangeFields
from ddf_fusion.recordings.drafting.text import Inline
from ddf_fusion.recordings.drafting.trajectories import Trajectory

#: The `type` of a stream that is a tf frame.
TF_FRAME = "tf"
POSE_KINDS = ("PoseWithCovarianceStamped", "PoseStamped")
SCAN_KINDS = ("Detection3DArray", "PoseArray")
#: By type, the `fields` that read a position from messages that sensors do not know.
PLAIN_FIELDS: dict[str, dict[str, Any]] = {
    "geometry_msgs/msg/Point": {"values": ["x", "y", "z"]},
    "geometry_msgs/msg/Pose": {"pose": "position"},
    "geometry_msgs/msg/TransformStamped": {"pose": "transform"},
}
# The values of each quantity in a row, which begins with the time.
_WIDTHS = {"pose": 7, "twist": 3, "imu": 6, "fix": 3, "variance": 3, "range": 1, "detection": 3}
# Stamps that go back by this many seconds mean that the clock was reset.
_RESET = 5.0


@dataclass(eq=False)
class Stream:
    """A topic and its type, or the name of a tf frame with the type `TF_FRAME`."""

    topic: str
    type: str
    why_unused: str = ""
    is_used: bool = False
    first: Any = None
    #: Each message's stamp, and the time at which the bag received it.
    times: list[float] = field(default_factory=list)
    received: list[float] = field(default_factory=list)
    frames: Counter[str] = field(default_factory=Counter)
    #: How many detections it has, and in how many messages each id or class names several.
    detections: int = 0
    repeats: Counter[str] = field(default_factory=Counter)
    #: Where the ranges are in a type that sensors do not know.
    fields: RangeFields | None = None
    _rows: dict[tuple[str, str], "array[float]"] = field(
        default_factory=lambda: defaultdict(lambda: array("d"))
    )

    @property
    def kind(self) -> str:
        """The type without its package, where any message that holds ranges is a Range."""
        return "Range" if self.fields else self.type.rpartition("/")[2]

    @property
    def frame(self) -> str:
        """Its usual frame_id, which for a tf frame is the parent."""
        return max(self.frames, key=self.frames.__getitem__, default="")

    @property
    def body_frame(self) -> str:
        """The frame whose motion it reports, which a stamped pose does not name."""
        own = "" if self.kind in POSE_KINDS else self.frame
        return strip_slash(getattr(self.first, "child_frame_id", own))

    @cached_property
    def rate(self) -> float:
        """Its usual number of messages per second, or 0 if that cannot be told."""
        gaps = np.diff(np.unique(self.times))
        return float(1 / np.median(gaps)) if len(gaps) else 0.0

    @cached_property
    def trajectory(self) -> Trajectory:
        """Its poses or its points, in its own frame."""
        return Trajectory.of_rows(self.rows("pose"))

    @property
    def duration(self) -> float:
        """The seconds between its first and its last message, as they were received."""
        return max(self.received) - min(self.received)

    @property
    def is_stamped(self) -> bool:
        """Whether its messages say when they were measured."""
        return bool(time_of(self.first))

    @property
    def has_orientation(self) -> bool:
        """Whether its quaternions are rotations, and not a default that a position comes with."""
        rows = self.rows("pose")
        if not len(rows) or np.median(np.linalg.norm(rows[:, 4:], axis=1)) < 1e-6:
            return False
        drives_along_x = np.ptp(rows[:, 2]) < 0.5 and not names.SATELLITE.search(self.topic)
        return bool(rows[:, 4:7].any() or drives_along_x or self.type == TF_FRAME)

    def __str__(self) -> str:
        if self.type == TF_FRAME:
            return f"The transform from {self.frame} to {self.topic}, at {self.rate:.3g} Hz"
        rate = f" at {self.rate:.3g} Hz" if self.rate else ""
        frame = f", in the frame {self.frame}" if self.frame else ""
        gap = np.diff(np.sort(self.times)).max(initial=0.0)
        pause = f", with a gap of {gap:.3g} s" if gap > 1 and gap * self.rate > 5 else ""
        return f"{self.topic}: {len(self.times)} messages{rate}{frame}{pause}"

    def use(self) -> None:
        """Record that the scenario reads it."""
        self.is_used = True

    def reject(self, reason: str) -> None:
        """Record why it is of no use for some purpose. The first reason stands."""
        self.why_unused = self.why_unused or reason

    def wiring(self, targets: list[str]) -> dict[str, Any]:
        """Return the keys by which a sensor reads it."""
        if self.type == TF_FRAME:
            return {"target_frames": Inline.fromkeys(targets, self.topic)}
        topics = Inline.fromkeys(targets, self.topic)
        fields = {"fields": Inline(PLAIN_FIELDS[self.type])} if self.type in PLAIN_FIELDS else {}
        return {"message": self.type.replace("/msg/", "/"), "topics": topics, **fields}

    def ids(self, quantity: str) -> list[str]:
        """Return the ids that it has rows of a quantity for, where "" stands for no id."""
        return sorted(name for kind, name in self._rows if kind == quantity)

    def rows(self, quantity: str, name: str = "", is_scan: bool = False) -> Array:
        """Return its finite rows in order of time, up to a reset of the clock.

        Unless they are scans, there is only one row for each time.
        """
        rows: Array = np.reshape(self._rows.get((quantity, name), ()), (-1, 1 + _WIDTHS[quantity]))
        rows = rows[(abs(rows) < 1e12).all(axis=1)]
        steady = median_filter(rows[:, 0], 5, mode="nearest")  # This leaves out stray stamps.
        before_reset = np.cumsum(np.diff(steady, prepend=steady[:1]) < -_RESET) == 0
        rows = rows[before_reset & (abs(rows[:, 0] - steady) < _RESET)]
        return rows if is_scan else rows[np.unique(rows[:, 0], return_index=True)[1]]

    def add(self, message: Any, received: float) -> None:
        """Take a message. One with no stamp counts at the time that it was received."""
        time = time_of(message) or received
        self.times.append(time)
        self.received.append(received)
        frame = frame_of(message)
        if self.kind in SCAN_KINDS:
            frame = self._add_detections(message, time) or frame
            if not self.detections:
                return
        elif not self._add_values(message, time):
            return
        self.first = message if self.first is None else self.first
        self.frames[strip_slash(frame)] += 1

    def _add_values(self, message: Any, time: float) -> bool:
        """Return whether the message holds any."""
        found: list[tuple[str, str, Any]] = []
        if self.fields:
            found = [("range", name, [value]) for name, value in self.fields.read(message)]
        elif self.kind == "Range":
            try:
                found = [("range", "", distance(message)[:1])]
            except NoReturn:
                return False
        elif self.kind == "NavSatFix":
            if has_fix(message) and abs(message.latitude) <= 90 and abs(message.longitude) <= 180:
                altitude = message.altitude if abs(message.altitude) < 1e6 else 0.0
                found = [("fix", "", [message.latitude, message.longitude, altitude])]
                if message.position_covariance_type and min(message.position_covariance[::4]) > 0:
                    found.append(("variance", "", message.position_covariance[::4]))
        elif self.kind == "Imu":
            force = np.nan_to_num(vector(message.linear_acceleration))
            found = [("imu", "", [*vector(message.angular_velocity), *force])]
        else:
            parts = (getattr(message, name, None) for name in ("pose", "transform", "point"))
            is_bare = self.kind in ("Point", "Pose")
            for pose in map(PoseReading.of, [message] if is_bare else filter(None, parts)):
                turned = np.zeros(4) if pose.orientation is None else pose.orientation
                found.append(("pose", "", [*pose.position, *turned]))
            if hasattr(message, "twist"):
                twist = getattr(message.twist, "twist", message.twist)
                found.append(("twist", "", [twist.linear.x, twist.angular.z, twist.linear.y]))
        for quantity, name, row in found:
            self._rows[quantity, name].extend([time, *row])
        return bool(found)

    def _add_detections(self, message: Any, time: float) -> str:
        """Return the frame that the detections name themselves, if any."""
        detections = getattr(message, "detections", ())
        found = [(id_of(each) or class_of(each) or "", pose_of(each)) for each in detections]
        found += [("", pose) for pose in getattr(message, "poses", ())]
        self.detections += len(found)
        counts = Counter(name for name, _ in found)
        self.repeats.update(name for name, count in counts.items() if count > 1)
        if self.detections < 10**6:
            for name, pose in found:
                self._rows["detection", name].extend([time, *PoseReading.of(pose).position])
        return next(map(frame_of, detections), "")

"""How a sensor is connected to ROS: message types, topics and frames."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from ddf_fusion.fusion.types.sources import MeasurementSource, PoseOdometrySource, Source
from ddf_fusion.scenario.format.fields import Fields

BODY_FRAME = "base_link"
DETECTIONS = "vision_msgs/msg/Detection3DArray"
POSES = "geometry_msgs/msg/PoseArray"
GYRO = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
_POINT = ("position", "height", "range_bearing", "range", "bearing", "azimuth_elevation")
_POSE = (*_POINT, "pose")
#: What a tf frame holds, as does any message with one pose.
POSE_QUANTITIES = (*_POSE, "pose_odometry")
#: The standard ROS messages that a sensor can listen to, and the quantities in each.
MESSAGE_QUANTITIES = {
    "geometry_msgs/msg/PointStamped": _POINT,
    "geometry_msgs/msg/PoseStamped": POSE_QUANTITIES,
    "geometry_msgs/msg/PoseWithCovarianceStamped": POSE_QUANTITIES,
    "geometry_msgs/msg/TwistStamped": ("twist",),
    "geometry_msgs/msg/TwistWithCovarianceStamped": ("twist",),
    "nav_msgs/msg/Odometry": (*POSE_QUANTITIES, "twist"),
    FIX: ("position", "height"),
    "sensor_msgs/msg/Range": ("range",),
    DETECTIONS: _POSE,
    POSES: _POINT,
}
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True)
class Wiring:
    """How one sensor is connected to ROS. It may differ between the robots' scenario files."""

    #: The frame that readings are put in, and whether that is the robot's body frame.
    frame: str
    is_on_body: bool
    #: [x, y, z, roll, pitch, yaw] of the sensor in that frame, to use in place of tf.
    mount: tuple[float, ...] | None
    #: The message type on `topics`, which maps each target to a topic.
    message: str | None
    topics: Mapping[str, str]
    #: By target: its id among detections, and the tf frame that it is published as.
    ids: Mapping[str, str]
    target_frames: Mapping[str, str]
    #: For odometry, the topic of an Imu whose yaw rate replaces the wheels'.
    gyro: str | None
    #: For a group's detections: the minimum score, and the classes to keep, if not all.
    min_score: float = -math.inf
    classes: frozenset[str] = frozenset()
    #: The Imu's pose in `frame`, to use in place of tf.
    gyro_mount: tuple[float, ...] | None = None
    #: What to read from the message, if not what its type means.
    fields: Fields | None = None


def is_optical(frame: str) -> bool:
    """Whether a frame has z forward, which REP 103 marks by `_optical` in its name."""
    return "optical" in frame.rpartition("/")[2].lower()


def has_z_down(frame: str) -> bool:
    """Whether a frame's name says that it is north-east-down or forward-right-down."""
    return bool(re.search(r"(^|_)(ned|frd)(_|$)", frame.rpartition("/")[2].lower()))


def quantity(source: Source) -> str | None:
    """Return the quantity, such as "position", that a source reads from a standard message."""
    if isinstance(source, MeasurementSource):
        return source.model.quantity
    return "pose_odometry" if isinstance(source, PoseOdometrySource) else "twist"


def is_topic_name(topic: str) -> bool:
    """Whether ROS 2 allows a name for a topic."""
    return bool(_TOPIC.fullmatch(topic))

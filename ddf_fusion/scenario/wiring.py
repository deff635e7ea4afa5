"""Where a sensor's readings come from in ROS: its topics, its frames and its mount."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.role import Source
from ddf_fusion.scenario.place import Place

BODY_FRAME = "base_link"
DETECTIONS = "vision_msgs/msg/Detection3DArray"
POSES = "geometry_msgs/msg/PoseArray"
GYRO = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
_POINT = ("position", "range_bearing", "range", "bearing")
_POSE = (*_POINT, "pose")

#: The standard ROS messages that a sensor can listen to, and the quantities in each.
MESSAGE_QUANTITIES = {
    "geometry_msgs/msg/PointStamped": _POINT,
    "geometry_msgs/msg/PoseStamped": _POSE,
    "geometry_msgs/msg/PoseWithCovarianceStamped": _POSE,
    "geometry_msgs/msg/TwistStamped": ("twist",),
    "geometry_msgs/msg/TwistWithCovarianceStamped": ("twist",),
    "nav_msgs/msg/Odometry": (*_POSE, "twist"),
    FIX: ("position",),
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
    #: The standard message type on `topics`, which maps each target to a topic.
    message: str | None
    topics: Mapping[str, str]
    #: By target: its id among detections, and the tf frame that it is published as.
    ids: Mapping[str, str]
    target_frames: Mapping[str, str]
    #: For odometry, the topic of an Imu whose yaw rate replaces the wheels'.
    gyro: str | None
    #: For a group's detections: the least score, and the classes to keep, if not all.
    min_score: float = -math.inf
    classes: frozenset[str] = frozenset()


def is_optical(frame: str) -> bool:
    """Whether a frame has z forward, which REP 103 marks by `_optical` in its name."""
    return "optical" in frame.rpartition("/")[2].lower()


def quantity(source: Source) -> str | None:
    """Return what a source's readings are in a standard message."""
    return "twist" if source.model is None else source.model.quantity


def is_topic_name(topic: str) -> bool:
    """Whether ROS 2 allows a name for a topic."""
    return bool(_TOPIC.fullmatch(topic))


def check_topic(topic: str, place: Place) -> None:
    """Refuse a topic name that ROS 2 does not allow."""
    if not is_topic_name(topic):
        raise place.error(
            f"{topic!r} is not a valid ROS topic name; each part between slashes may hold only "
            "letters, digits and underscores, and may not begin with a digit"
        )


def build_wiring(
    spec: Mapping[str, Any],
    sources: Mapping[str, Source],
    document: Mapping[str, Any],
    place: Place,
) -> Wiring:
    """Check a sensor's keys about ROS, given its source for each target.

    No model reads an optical frame, so the default frame takes the place of one.
    """
    for table in ("topics", "ids", "target_frames", "visible"):
        for target in spec.get(table, {}):
            if target not in sources:
                raise (place / table / target).error(unknown("target", target, sources))
    model = next(iter(sources.values())).model
    is_on_body = model is None or "pose" in model.roles
    frame = str(spec.get("frame", "")).lstrip("/")
    if not frame or is_optical(frame):
        frame = BODY_FRAME if is_on_body else str(document["frame"]).lstrip("/")
    message = _message_type(spec, list(sources.values()), place)
    if message == FIX and (is_on_body or "datum" not in document):
        raise (place / "message").error(
            "a NavSatFix is a position on the Earth, so it needs a sensor with no 'pose', and the "
            "scenario's datum to place the common frame"
        )
    _check_keys_suit_message(spec, message, place)
    _check_scans(spec, message, document.get("groups", {}), place)
    return Wiring(
        frame=frame,
        is_on_body=is_on_body,
        mount=_mount(spec, place / "mount"),
        message=message,
        topics=spec.get("topics", {}),
        ids=_ids(spec, message, place / "topics"),
        target_frames=_target_frames(spec, sources, place / "target_frames"),
        gyro=spec.get("gyro"),
        min_score=float(spec.get("min_score", -math.inf)),
        classes=frozenset(map(str, spec.get("classes", ()))),
    )


def _message_type(spec: Mapping[str, Any], sources: Sequence[Source], place: Place) -> str | None:
    """Check a sensor's `message`, and return the type's full name."""
    if ("message" in spec) != ("topics" in spec):
        raise place.error("'message' and 'topics' go together; give both, or neither")
    if "message" not in spec:
        return None
    types = {full.rsplit("/", 1)[1]: full for full in MESSAGE_QUANTITIES}
    short, here = spec["message"].rsplit("/", 1)[-1], place / "message"
    if short == "Imu":
        raise here.error(
            "an Imu gives no speed, so it cannot be a sensor by itself; name its topic as the "
            "odometry's 'gyro'"
        )
    if short not in types:
        raise here.error(unknown("message", spec["message"], types))
    if any(quantity(source) not in MESSAGE_QUANTITIES[types[short]] for source in sources):
        raise here.error(
            f"a {short} does not hold what this sensor measures; choose another message type or "
            "another model"
        )
    return types[short]


def _check_keys_suit_message(spec: Mapping[str, Any], message: str | None, place: Place) -> None:
    if "ids" in spec and message != DETECTIONS:
        raise (place / "ids").error(
            "ids pick targets out of a vision_msgs/Detection3DArray, which this sensor does not "
            "read; remove the key"
        )
    for key in ("classes", "min_score"):
        if key in spec and message != DETECTIONS:
            raise (place / key).error(
                "only a vision_msgs/Detection3DArray has scores and classes; remove the key"
            )
    if "gyro" in spec:
        if message is None:
            raise (place / "gyro").error(
                "a gyro replaces the turn rate in the wheels' messages, so give this sensor a "
                "'message' and 'topics' too"
            )
        check_topic(spec["gyro"], place / "gyro")


def _check_scans(
    spec: Mapping[str, Any], message: str | None, groups: Mapping[str, Any], place: Place
) -> None:
    """A group needs a message that holds a whole scan, and a named target one that names it."""
    for target in spec.get("topics", {}):
        if target in groups and message not in (POSES, DETECTIONS):
            raise (place / "message").error(
                "a group needs a PoseArray or a Detection3DArray, which holds all the detections "
                "of one scan"
            )
        if target not in groups and message == POSES:
            raise (place / "message").error(
                f"a PoseArray does not say which pose is {target!r}; use a message type with one "
                "pose, or make the target a group"
            )
    for target in spec.get("target_frames", {}):
        if target in groups:
            raise (place / "target_frames" / target).error(
                "a tf frame stands for one target, so it cannot hold a group; use a PoseArray or "
                "a Detection3DArray"
            )


def _ids(spec: Mapping[str, Any], message: str | None, place: Place) -> dict[str, str]:
    """Return each target's id, and check that no two targets would take the same reading."""
    topics = spec.get("topics", {})
    ids = {target: str(spec.get("ids", {}).get(target, target)) for target in topics}
    place.distinct(
        [f"{t} {ids[name]}" if message == DETECTIONS else t for name, t in topics.items()]
    )
    for target, topic in topics.items():
        check_topic(topic, place / target)
    return ids


def _target_frames(
    spec: Mapping[str, Any], sources: Mapping[str, Source], place: Place
) -> dict[str, str]:
    frames = {t: str(name).lstrip("/") for t, name in spec.get("target_frames", {}).items()}
    if any(quantity(sources[target]) not in _POSE for target in frames):
        raise place.error(
            "a tf frame does not hold what this sensor measures; it gives only a position or a pose"
        )
    place.distinct(list(frames.values()))
    return frames


def _mount(spec: Mapping[str, Any], place: Place) -> tuple[float, ...] | None:
    if "mount" not in spec:
        return None
    if len(spec["mount"]) not in (3, 6):
        raise place.error("give [x, y, z], or [x, y, z, roll, pitch, yaw], in metres and radians")
    return tuple(map(float, [*spec["mount"], 0, 0, 0][:6]))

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
_FIX = "sensor_msgs/msg/NavSatFix"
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
    _FIX: ("position",),
    "sensor_msgs/msg/Range": ("range",),
    DETECTIONS: _POSE,
    POSES: _POINT,
}
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


@dataclass(frozen=True)
class Wiring:
    """Everything here may differ from one robot's copy of the scenario to another's."""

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


def build_wiring(
    spec: Mapping[str, Any],
    sources: Mapping[str, Source],
    document: Mapping[str, Any],
    place: Place,
) -> Wiring:
    """Check a sensor's keys about ROS. An optical `frame` is passed over: no model reads one."""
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
    if message == _FIX and (is_on_body or "datum" not in document):
        raise (place / "message").error(
            "a NavSatFix needs a sensor with no pose, and the scenario's datum"
        )
    if "ids" in spec and message != DETECTIONS:
        raise (place / "ids").error("ids pick targets out of a vision_msgs/Detection3DArray")
    if "gyro" in spec and message is None:
        raise (place / "gyro").error("a gyro goes with the wheels' 'message' and 'topics'")
    for target in spec.get("target_frames", {}):
        if quantity(sources[target]) not in _POSE:
            raise (place / "target_frames").error(
                "a tf frame does not hold what this sensor measures"
            )
    topics = spec.get("topics", {})
    ids = {target: str(spec.get("ids", {}).get(target, target)) for target in topics}
    frames = {t: str(name).lstrip("/") for t, name in spec.get("target_frames", {}).items()}
    distinct(
        [f"{t} {ids[target]}" if message == DETECTIONS else t for target, t in topics.items()],
        place / "topics",
    )
    distinct(list(frames.values()), place / "target_frames")
    for target, topic in topics.items():
        check_topic(topic, place / "topics" / target)
    if "gyro" in spec:
        check_topic(spec["gyro"], place / "gyro")
    mount = tuple(map(float, [*spec["mount"], 0, 0, 0][:6])) if "mount" in spec else None
    if len(spec.get("mount", "xyz")) not in (3, 6):
        raise (place / "mount").error("give [x, y, z], or [x, y, z, roll, pitch, yaw]")
    _check_scans(spec, message, document.get("groups", {}), place)
    filters = float(spec.get("min_score", -math.inf)), frozenset(map(str, spec.get("classes", ())))
    return Wiring(
        frame, is_on_body, mount, message, topics, ids, frames, spec.get("gyro"), *filters
    )


def check_topic(topic: str, place: Place) -> None:
    """Refuse a name that ROS would."""
    if not _TOPIC.fullmatch(topic):
        raise place.error(f"{topic!r} is not a valid ROS topic name")


def distinct(given: Sequence[Any], place: Place) -> list[str]:
    """Return a list of names as text, refusing one that comes twice."""
    names = [str(name) for name in given]
    if len(set(names)) < len(names):
        raise place.error(f"{next(n for n in names if names.count(n) > 1)!r} is listed twice")
    return names


def _check_scans(
    spec: Mapping[str, Any], message: str | None, groups: Mapping[str, Any], place: Place
) -> None:
    """A group needs a message that holds a whole scan, and a named target one that names it."""
    for target in spec.get("topics", {}):
        if target in groups and message not in (POSES, DETECTIONS):
            raise (place / "message").error("a group needs a PoseArray or a Detection3DArray")
        if target not in groups and message == POSES:
            raise (place / "message").error(f"a PoseArray does not say which pose is {target!r}")
    for target in groups.keys() & spec.get("target_frames", {}).keys():
        raise (place / "target_frames" / target).error("a tf frame is one target, and no group")
    for key in sorted(spec.keys() & {"min_score", "classes"}) if message != DETECTIONS else ():
        raise (place / key).error("only a vision_msgs/Detection3DArray has scores and classes")


def _message_type(spec: Mapping[str, Any], sources: Sequence[Source], place: Place) -> str | None:
    """Check a sensor's `message`, and return the type's full name."""
    if ("message" in spec) != ("topics" in spec):
        raise place.error("'message' and 'topics' go together")
    if "message" not in spec:
        return None
    types = {full.rsplit("/", 1)[1]: full for full in MESSAGE_QUANTITIES}
    short = spec["message"].rsplit("/", 1)[-1]
    if short == "Imu":
        raise (place / "message").error(
            "an Imu has no speed; name its topic as the odometry's 'gyro'"
        )
    if short not in types:
        raise (place / "message").error(unknown("message", spec["message"], types))
    if any(quantity(source) not in MESSAGE_QUANTITIES[types[short]] for source in sources):
        raise (place / "message").error(f"a {short} does not hold what this sensor measures")
    return types[short]

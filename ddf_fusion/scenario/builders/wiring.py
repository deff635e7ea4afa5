"""Builds a sensor's `Wiring`: its ROS topics, its frames and its mount."""

import math
import re
from collections.abc import Mapping, Sequence

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.types.sources import MeasurementSource, Source
from ddf_fusion.scenario.builders.fields import build_fields
from ddf_fusion.scenario.format.fields import Fields, as_text
from ddf_fusion.scenario.format.location import Spec, YamlLocation
from ddf_fusion.scenario.format.wiring import (
    BODY_FRAME,
    DETECTIONS,
    FIX,
    MESSAGE_QUANTITIES,
    POSE_QUANTITIES,
    POSES,
    Wiring,
    is_optical,
    is_topic_name,
    quantity,
)

_TYPE = re.compile(r"([A-Za-z]\w*)/(?:msg/)?([A-Za-z]\w*)", re.ASCII)


def check_topic(topic: str, location: YamlLocation) -> None:
    """Refuse a topic name that ROS 2 does not allow."""
    if not is_topic_name(topic):
        raise location.error(
            f"{topic!r} is not a valid ROS topic name; each part between slashes may hold only "
            "letters, digits and underscores, and may not begin with a digit"
        )


def build_wiring(
    spec: Spec, sources: Mapping[str, Source], document: Spec, location: YamlLocation
) -> Wiring:
    """Validate a sensor's ROS keys, given its source for each target.

    No sensor model works in an optical frame, so such a frame is replaced by the default one.
    """
    for table in ("topics", "ids", "target_frames", "visible"):
        for target in spec.get(table, {}):
            if target not in sources:
                raise (location / table / target).error(unknown("target", target, sources))
    first = next(iter(sources.values()))
    is_on_body = not isinstance(first, MeasurementSource) or first.observer is not None
    frame = str(spec.get("frame", "")).lstrip("/")
    if not frame or is_optical(frame):
        frame = BODY_FRAME if is_on_body else str(document["frame"]).lstrip("/")
    message = _message_type(spec, list(sources.values()), location)
    groups = document.get("groups", {})
    fields = build_fields(spec, list(sources.values()), groups, location)
    standard = None if fields else message
    if standard == FIX and (is_on_body or "datum" not in document):
        raise (location / "message").error(
            "a NavSatFix is a position on the Earth, so it needs a sensor with no 'pose', and the "
            "scenario's datum to place the common frame"
        )
    _check_keys_suit_message(spec, standard, location)
    _check_scans(spec, standard, groups, location)
    return Wiring(
        frame=frame,
        is_on_body=is_on_body,
        mount=_mount(spec, "mount", location),
        message=message,
        topics=spec.get("topics", {}),
        ids=_ids(spec, standard, fields, location / "topics"),
        target_frames=_target_frames(spec, sources, location / "target_frames"),
        gyro=spec.get("gyro"),
        min_score=float(spec.get("min_score", -math.inf)),
        classes=frozenset(map(str, spec.get("classes", ()))),
        gyro_mount=_mount(spec, "gyro_mount", location),
        fields=fields,
    )


def _message_type(spec: Spec, sources: Sequence[Source], location: YamlLocation) -> str | None:
    """Check a sensor's `message`, and return the type's full name."""
    if ("message" in spec) != ("topics" in spec):
        raise location.error("'message' and 'topics' go together; give both, or neither")
    if "message" not in spec:
        return None
    types = {full.rsplit("/", 1)[1]: full for full in MESSAGE_QUANTITIES}
    short, here = spec["message"].rsplit("/", 1)[-1], location / "message"
    named = _TYPE.fullmatch(spec["message"])
    if "fields" in spec:
        if named is None and spec["message"] not in types:
            raise here.error("give the type with its package, such as std_msgs/Float32")
        return f"{named[1]}/msg/{short}" if named else types[short]
    if short == "Imu":
        raise here.error(
            "an Imu gives no speed, so it cannot be a sensor by itself; name its topic as the "
            "odometry's 'gyro'"
        )
    if short not in types:
        advice = "; to read another type, name its 'fields'"
        raise here.error(unknown("message", spec["message"], types) + advice)
    if any(quantity(source) not in MESSAGE_QUANTITIES[types[short]] for source in sources):
        raise here.error(
            f"a {short} does not hold what this sensor measures; choose another message type or "
            "another model"
        )
    return types[short]


def _check_keys_suit_message(spec: Spec, message: str | None, location: YamlLocation) -> None:
    if "ids" in spec and message != DETECTIONS and "fields" not in spec:
        raise (location / "ids").error(
            "ids pick targets out of a vision_msgs/Detection3DArray, which this sensor does not "
            "read; remove the key, or give 'fields'"
        )
    for key in ("classes", "min_score"):
        if key in spec and message != DETECTIONS:
            raise (location / key).error(
                "only a vision_msgs/Detection3DArray has scores and classes; remove the key"
            )
    if "gyro_mount" in spec and "gyro" not in spec:
        raise (location / "gyro_mount").error("give the Imu's topic as 'gyro', or remove the key")
    if "gyro" in spec:
        if "message" not in spec:
            raise (location / "gyro").error(
                "a gyro replaces the turn rate in the wheels' messages, so give this sensor a "
                "'message' and 'topics' too"
            )
        check_topic(spec["gyro"], location / "gyro")


def _check_scans(spec: Spec, message: str | None, groups: Spec, location: YamlLocation) -> None:
    """Check that a group's messages hold whole scans, and a named target's identify it."""
    for target in spec.get("topics", {}):
        if target in groups and message not in (POSES, DETECTIONS) and "fields" not in spec:
            raise (location / "message").error(
                "a group needs a PoseArray or a Detection3DArray, which holds all the detections "
                "of one scan"
            )
        if target not in groups and message == POSES:
            raise (location / "message").error(
                f"a PoseArray does not say which pose is {target!r}; use a message type with one "
                "pose, or make the target a group"
            )
    for target in spec.get("target_frames", {}):
        if target in groups:
            raise (location / "target_frames" / target).error(
                "a tf frame stands for one target, so it cannot hold a group; use a PoseArray or "
                "a Detection3DArray"
            )


def _ids(
    spec: Spec, message: str | None, fields: Fields | None, location: YamlLocation
) -> dict[str, str]:
    """Return each target's id, and check that no two targets would take the same reading."""
    topics = spec.get("topics", {})
    spelt = as_text if fields else str
    ids = {target: spelt(spec.get("ids", {}).get(target, target)) for target in topics}
    has_ids = bool(fields.id or fields.is_indexed) if fields else message == DETECTIONS
    inputs = [f"{t} {ids[name]}" if has_ids else t for name, t in topics.items()]
    location.unique_names(inputs)
    for target, topic in topics.items():
        check_topic(topic, location / target)
    return ids


def _target_frames(
    spec: Spec, sources: Mapping[str, Source], location: YamlLocation
) -> dict[str, str]:
    frames = {t: str(name).lstrip("/") for t, name in spec.get("target_frames", {}).items()}
    if any(quantity(sources[target]) not in POSE_QUANTITIES for target in frames):
        raise location.error(
            "a tf frame does not hold what this sensor measures; it gives only a position or a pose"
        )
    if any(quantity(sources[t]) == "pose_odometry" for t in frames if t in spec.get("topics", {})):
        raise location.error(
            "poses in two drifting frames cannot be mixed; give either 'topics' or 'target_frames'"
        )
    location.unique_names(list(frames.values()))
    return frames


def _mount(spec: Spec, key: str, location: YamlLocation) -> tuple[float, ...] | None:
    if key not in spec:
        return None
    if len(spec[key]) not in (3, 6):
        raise (location / key).error(
            "give [x, y, z], or [x, y, z, roll, pitch, yaw], in metres and radians"
        )
    return tuple(map(float, [*spec[key], 0, 0, 0][:6]))

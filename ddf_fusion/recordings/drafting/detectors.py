"""Drafts a robot's sensors of other things: points, poses, detections with ids, and tags."""

import re
from collections.abc import Iterator
from typing import Any

from ddf_fusion.recordings.drafting.own_sensors import POSE_KINDS, Platform
from ddf_fusion.recordings.drafting.survey import Stream, is_world_frame
from ddf_fusion.recordings.drafting.text import Entry, Inline, identifier, unique
from ddf_fusion.scenario.format.wiring import is_optical

_MAX_IDS = 20
_TAG = re.compile(r"(^|[/_])(april)?tag|marker|aruco|fiducial|^\d+h\d+:", re.IGNORECASE)
_FILLER = re.compile(r"^(detected_)|[_/](pose|point|position|detections?(_?3d)?|stamped)$")
#: The `timeout`, in seconds, of a sensor for which long silences are normal.
LONG_TIMEOUT = 3600


class Detectors:
    """Names the team's targets. Robots that give a thing the same name share its variable."""

    def __init__(self, frame: str, poses: list[str], warnings: list[str]) -> None:
        self._frame, self._warnings = frame, warnings
        self._names = {("pose", pose): pose for pose in poses}
        self._tags: set[tuple[int, str]] = set()

    def of(self, robot: Platform, namespace: str, pose: str | None) -> Iterator[tuple[str, Entry]]:
        """Yield a name and a sensor for each of a robot's detectors."""
        for stream in robot.rest:
            label = stream.topic.removeprefix(f"{namespace}/").strip("/")
            if isinstance(keys := self._locate(robot, stream, pose), str):
                robot.unused[stream.topic] = keys
                continue
            ids = [name for name, count in stream.ids.most_common(_MAX_IDS) if count]
            targets = {self._name("id", name, "object"): name for name in sorted(ids)}
            names = list(targets) or [self._name("topic", label, "target")]
            more: dict[str, Any] = {
                "message": stream.message_key,
                "topics": Inline.fromkeys(names, stream.topic),
            }
            if targets:
                left = len(stream.ids) - len(ids)
                note = f"Left out are {left} ids that are rare or not unique." if left else ""
                more["ids"] = Entry(Inline(targets), note)
            yield identifier(label, "detector"), Entry(_sensor(keys, names, more), str(stream))
        for is_on_body, frames in self._tag_frames(robot).items():
            tags = {self._name("tag", frame, "tag"): frame for frame in frames}
            keys = _model(robot, pose if is_on_body else None)
            sensor = _sensor(keys, list(tags), {"target_frames": Inline(tags)})
            yield "tags", Entry(sensor, "Frames that a tag detector publishes on tf.")

    def _name(self, kind: str, text: str, otherwise: str) -> str:
        if (kind, text) not in self._names:
            name = identifier(_FILLER.sub("", text) if kind == "topic" else text, otherwise)
            self._names[kind, text] = unique(name, set(self._names.values()))
        return self._names[kind, text]

    def _locate(self, robot: Platform, stream: Stream, pose: str | None) -> dict[str, Any] | str:
        """Return the keys that say where a topic is measured from, or why it cannot be used."""
        frame, tf = stream.frame, robot.tf
        if stream.kind == "Range":
            return "a Range does not name its target; add a `range` sensor if you know the target"
        if stream.kind not in ("PointStamped", *POSE_KINDS) and not any(stream.ids.values()):
            return "no id or class in it names a single detection"
        if not frame:
            return "its frame_id is empty"
        if pose is not None and robot.is_on_body(frame):
            return _model(robot, pose)
        if tf.connects(frame, self._frame):
            return _model(robot, None)
        if pose is not None and frame == robot.world:
            return _model(robot, None) | {"frame": frame}
        if is_world_frame(frame) or (pose is None and not is_optical(frame)):
            return f"tf does not connect its frame, {frame}, to {self._frame}"
        if pose is not None and robot.mounting(frame, stream) is not None:
            return _model(robot, pose)
        self._warnings.append(
            f"tf does not place {frame}, the frame of {stream.topic}; set its sensor's mount"
        )
        note = f"EDIT: tf does not place {frame}. Give x, y, z, roll, pitch and yaw."
        return _model(robot, pose) | {"mount": Entry([0] * 6, note)}

    def _tag_frames(self, robot: Platform) -> dict[bool, list[str]]:
        """Return the tag frames, under True if the robot's own camera sees them and else False."""
        found: dict[bool, list[str]] = {}
        for frame in tag_frames(robot):
            is_on_body = robot.has_pose and robot.is_on_body(frame)
            # Robots that share /tf must not each take a fixed camera's sightings.
            key = id(robot.tf.edges[frame]), frame
            is_fixed = robot.tf.connects(frame, self._frame) and not any(
                "base_" in above for above in robot.tf.ancestry(frame)[1:] if robot.has_pose
            )
            if (is_on_body or is_fixed) and key not in self._tags:
                self._tags.add(key)
                found.setdefault(is_on_body, []).append(frame)
        return found


def tag_frames(robot: Platform) -> list[str]:
    """Return the moving leaf frames that are children of a camera, or are named like tags."""
    parents = {edge.parent for edge in robot.tf.edges.values()}
    return sorted(
        frame
        for frame, edge in robot.tf.edges.items()
        if not (edge.is_static or frame in parents or is_optical(frame))
        and (is_optical(edge.parent) or _TAG.search(frame))
    )


def _model(robot: Platform, pose: str | None) -> dict[str, Any]:
    if pose is None:
        return {"model": "position"}
    return {"model": "body_position", "pose": pose, **robot.body_keys}


def _sensor(keys: dict[str, Any], targets: list[str], more: dict[str, Any]) -> dict[str, Any]:
    return {
        **keys,
        "targets": targets,
        **more,
        "variance": Entry(0.01, "A guess, in m^2, for messages with no covariance."),
        "outlier_threshold": 4,
        "timeout": Entry(LONG_TIMEOUT, "A detector may be silent while it sees nothing."),
    }

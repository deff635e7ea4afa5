"""Drafts the sensors of other things: points, poses, tags, and detections with or without ids."""

import math
import re
from typing import Any

import numpy as np

from ddf_fusion.recordings.drafting import names
from ddf_fusion.recordings.drafting.entries import LONG_TIMEOUT, Entries
from ddf_fusion.recordings.drafting.odometry import Unusable
from ddf_fusion.recordings.drafting.own_pose import truth_entry
from ddf_fusion.recordings.drafting.placement import Placement
from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.streams import SCAN_KINDS, TF_FRAME, Stream
from ddf_fusion.recordings.drafting.text import Entry, Inline
from ddf_fusion.recordings.drafting.viewpoints import Viewpoint, Viewpoints, targets_in
from ddf_fusion.scenario.format.wiring import is_optical

# With more ids than this, they are a tracker's and do not name things.
_MAX_IDS = 20
# A scan has fewer detections than this, on average.
_MAX_DETECTIONS = 60
_TAG = re.compile(r"(^|[/_])(april)?tag|marker|aruco|fiducial|^\d+h\d+:", re.IGNORECASE)
_FILLER = re.compile(r"^(detected_)|[_/](poses?|point|position|detections?(_?3d)?|stamped)$")
_NOT_SEEN = re.compile(r"particle|cloud|path|traj|plan|footprint|candidate|sample|key_?frame|grasp")


class Detectors:
    """Adds detectors and their targets. Robots that give a thing the same name share it."""

    def __init__(self, driven: list[Robot], placement: Placement, entries: Entries) -> None:
        self._views = Viewpoints(driven, placement, entries.warnings)
        self._placement, self._entries = placement, entries
        self._is_spatial = any(robot.is_spatial for robot in driven)
        self._targets: list[str] = []

    def add(self, stream: Stream, holder: Robot) -> None:
        """Take a stream that is among a robot's topics."""
        label = stream.topic.removeprefix(f"{holder.namespace}/").strip("/")
        try:
            if len(poses := stream.rows("pose")) and not poses[:, 1:3].any():
                raise Unusable("its x and y are always zero; for a depth, add a 'height' sensor")
            if stream.kind == "PoseArray" and _NOT_SEEN.search(stream.topic):
                raise Unusable("by its name, its poses are not detections")
            view, targets = self._views.of(stream, holder), targets_in(stream)
            if stream.kind in SCAN_KINDS and not _are_labelled(stream, targets):
                self._add_group(stream, label, view)
            else:
                self._add_named(stream, label, view, targets)
        except Unusable as reason:
            stream.reject(str(reason))

    def add_truth(self, stream: Stream) -> None:
        """Make motion capture the truth of the target that it names, if there is one."""
        named = [name for name in self._targets if names.mention(stream.topic, name) == 2]
        if len(named) == 1 and stream.frame == self._placement.frame:
            self._entries.variables[named[0]].value.setdefault("truth", truth_entry(stream))

    def _add_named(
        self, stream: Stream, label: str, view: Viewpoint, targets: dict[str, Any]
    ) -> None:
        ids, sees_teammate = {}, False
        for text, rows in targets.items():
            teammate = self._views.teammate(text or label, view, rows)
            if teammate is not None and teammate.variable not in ids:
                ids[teammate.variable], sees_teammate = text, True
            elif text:
                ids[self._target("id", text, "object", view)] = text
            elif stream.type == TF_FRAME:
                ids[self._target("tag", stream.topic, "tag", view)] = text
            else:
                ids[self._target("topic", _FILLER.sub("", label), "target", view)] = text
        keys = view.keys | {"targets": list(ids)} | stream.wiring(list(ids))
        if any(ids.values()):
            keys["ids"] = Inline(ids)
        note = "A guess, in m^2, for messages with no covariance."
        keys |= {
            "variance": Entry(0.04 if sees_teammate else 0.01, note),
            "outlier_threshold": 4,
            "timeout": Entry(LONG_TIMEOUT, "A detector may be silent while it sees nothing."),
        }
        self._entries.add_sensor(view.robot, label, keys, stream, view.edit)

    def _target(self, kind: str, text: str, otherwise: str, view: Viewpoint) -> str:
        name, axes = self._entries.name(kind, text, otherwise), 3 if self._is_spatial else 2
        mean = [value for place in self._near(view)[:axes] for value in (place, 0)]
        spec = {
            "model": "constant_velocity",
            "acceleration_density": Entry(0.25, "About that of a person who walks."),
            "velocity_decay": 5,
            "prior": Inline(mean=mean, variance=[10000, 1] * axes),
        }
        note = "Each position and its velocity. For a thing that stays put, use the model constant."
        if self._entries.variables.setdefault(name, Entry(spec, note)).value is spec:
            self._targets.append(name)
        return name

    def _near(self, view: Viewpoint) -> list[float]:
        start = self._placement.starts.get(view.robot)
        return start.pose if start else [0.0] * 3

    def _add_group(self, stream: Stream, label: str, view: Viewpoint) -> None:
        if stream.detections > _MAX_DETECTIONS * len(stream.times):
            raise Unusable("it has too many poses in a message for them to be detections")
        if view.is_on_body and view.robot.is_spatial:
            raise Unusable("unlabelled detections are tracked only from a planar pose")
        rows = [stream.rows("detection", name, is_scan=True) for name in stream.ids("detection")]
        if not len(points := view.seen(np.vstack(rows)).points):
            raise Unusable("tf places none of its detections")
        name = self._entries.name("group", _FILLER.sub("", label), "objects")
        spec = {"model": "constant_velocity", "acceleration_density": 0.25}
        group = self._entries.groups.setdefault(name, Entry(spec, "Targets that have no ids."))
        if view.edit:  # Without an active sensor, nothing else says where they can be.
            centre = complex(*self._near(view)[:2])
            group.value.setdefault("area", _rectangle(np.array([centre]), 100))
        keys = view.keys | {"targets": [name]} | stream.wiring([name])
        keys["variance"] = Entry(0.02, "A guess, in m^2.")
        note = "From where its detections lie. Give what it really sees."
        if view.is_on_body:
            keys["max_range"] = Entry(math.ceil(np.percentile(abs(points), 99.5) + 0.5), note)
            if (angle := 2 * abs(np.angle(points)).max() + 0.2) < math.tau:
                keys["field_of_view"] = round(float(angle), 1)
        else:
            keys["coverage"] = Entry(_rectangle(points, 1), note)
        self._entries.add_sensor(view.robot, label, keys, stream, view.edit)


def tag_frames(robot: Robot) -> list[Stream]:
    """Return the leaf frames on /tf that are children of a camera, or are named like tags."""
    parents = {edge.parent for edge in robot.tf.edges.values()}
    return [
        edge.stream
        for frame, edge in sorted(robot.tf.edges.items())
        if not (edge.is_static or frame in parents or is_optical(frame) or edge.stream.is_used)
        and (is_optical(edge.parent) or _TAG.search(frame))
        and (edge.changes or is_optical(edge.parent))
    ]


def _are_labelled(stream: Stream, targets: dict[str, Any]) -> bool:
    """Whether the ids that each name one thing are few, and cover most of the detections."""
    return 0 < len(targets) <= _MAX_IDS and 2 * sum(map(len, targets.values())) > stream.detections


def _rectangle(points: Any, margin: float) -> list[list[int]]:
    left, bottom = (math.floor(axis.min() - margin) for axis in (points.real, points.imag))
    right, top = (math.ceil(axis.max() + margin) for axis in (points.real, points.imag))
    return [[left, bottom], [right, bottom], [right, top], [left, top]]

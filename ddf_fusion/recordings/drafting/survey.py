"""Reads from a bag what a scenario depends on: its topics, their frames and rates, and tf."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

from ddf_fusion.interfaces.sensors.detections import class_of
from ddf_fusion.interfaces.sensors.feed import TF_TYPES
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.interfaces.sensors.ranges_and_fixes import has_fix
from ddf_fusion.interfaces.tf.tree import TfTree, nanoseconds, strip_slash
from ddf_fusion.recordings.bags.reader import BagReader
from ddf_fusion.scenario.format.wiring import GYRO, MESSAGE_QUANTITIES, is_topic_name

# How many of the first messages of a topic, and transforms of a frame, are kept.
_MAX_KEPT = 3000


@dataclass
class Stream:
    """One topic. `messages` are its first ones, and the rest describes all of them."""

    topic: str
    type: str
    messages: list[Any] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    frames: Counter[str] = field(default_factory=Counter)
    #: Whether any twist in it is other than zero.
    has_speed: bool = False
    #: Each id among its detections, and in how many messages that names exactly one.
    ids: Counter[str] = field(default_factory=Counter)

    @property
    def kind(self) -> str:
        """The type without its package."""
        return self.type.rpartition("/")[2]

    @property
    def message_key(self) -> str:
        """The type as a scenario's `message` spells it."""
        return self.type.replace("/msg/", "/")

    @property
    def body_frame(self) -> str:
        """The frame whose motion it reports: an Odometry's child frame, or else its `frame`."""
        return strip_slash(getattr(self.messages[0], "child_frame_id", self.frame))

    @property
    def frame(self) -> str:
        """Its usual frame_id."""
        return max(self.frames, key=self.frames.__getitem__)

    @property
    def rate(self) -> float:
        """Its usual number of messages per second, or 0 if that cannot be told."""
        gaps = [after - before for before, after in pairwise(sorted(set(self.times)))]
        return 1 / median(gaps) if gaps else 0.0

    def __str__(self) -> str:
        rate = f" at {self.rate:.3g} Hz" if self.rate else ""
        frame = f", in the frame {self.frame}" if self.frame else ""
        gap = max((b - a for a, b in pairwise(sorted(self.times))), default=0.0)
        pause = f", with a gap of {gap:.3g} s" if gap > 1 and gap * self.rate > 5 else ""
        return f"{self.topic}: {len(self.times)} messages{rate}{frame}{pause}"

    def add(self, message: Any, received: float) -> None:
        """Take a message."""
        self.times.append(seconds(message.header.stamp) or received)
        if self.kind == "NavSatFix" and not _is_valid_fix(message):
            return
        if len(self.messages) < _MAX_KEPT:
            self.messages.append(message)
        detections = list(getattr(message, "detections", ()))
        inner = detections[0].header.frame_id if detections else ""
        if detections or not hasattr(message, "detections"):
            self.frames[strip_slash(inner or message.header.frame_id)] += 1
        counts = Counter(each.id or class_of(each) for each in detections)
        self.ids.update({name: int(count == 1) for name, count in counts.items() if name})
        if hasattr(message, "twist") and not self.has_speed:
            self.has_speed = any(speeds(message))


@dataclass
class Edge:
    """A frame's link to its parent in tf, with its first transforms and their stamps in ns."""

    parent: str
    is_static: bool
    stamps: list[int] = field(default_factory=list)
    first: list[Any] = field(default_factory=list)


@dataclass
class Tf:
    """The frames that one robot sees."""

    edges: dict[str, Edge]
    tree: TfTree

    def ancestry(self, frame: str) -> list[str]:
        """Return a frame, its parent, and so on."""
        frames = [frame]
        while frames[-1] in self.edges and self.edges[frames[-1]].parent not in frames:
            frames.append(self.edges[frames[-1]].parent)
        return frames

    def connects(self, one: str, other: str) -> bool:
        """Whether two frames are in one tree."""
        return self.ancestry(one)[-1] == self.ancestry(other)[-1]


class Survey:
    """A bag's `streams` that a sensor could read, and why each `unused` topic is of no use."""

    def __init__(self, path: Path) -> None:
        self.unused: dict[str, str] = {}
        #: By the namespace of their topics, which is "" for /tf, the frames in tf.
        self.edges: dict[str, dict[str, Edge]] = {}
        with BagReader(path) as bag:
            self.types = dict(bag.topics)
            counts = Counter(topic.name for topic in bag.topics)
            for name, kind in bag.topics:
                if why := _why_unreadable(name, kind, counts[name]):
                    self.unused[name] = why
            wanted = [name for name in self.types if name not in self.unused]
            streams = {n: Stream(n, self.types[n]) for n in wanted if self.types[n] not in TF_TYPES}
            for topic, _, received, message in bag.messages(wanted) if wanted else ():
                if topic in streams:
                    streams[topic].add(message, received)
                else:
                    self._add_transforms(topic, message)
        self.warnings: list[str] = bag.warnings
        self.streams = [stream for stream in streams.values() if stream.frames]
        for stream in (stream for stream in streams.values() if not stream.frames):
            lack = "fix" if stream.kind == "NavSatFix" else "detection"
            self.unused[stream.topic] = f"it has no {lack if stream.times else 'readable message'}"

    def tf(self, namespace: str) -> Tf:
        """Return what a robot with this `tf_namespace` sees."""
        edges, tree = self.edges.get("", {}) | self.edges.get(namespace, {}), TfTree()
        for edge in edges.values():
            for stamped in edge.first:
                with suppress(ValueError):
                    tree.add(stamped, edge.is_static)
        return Tf(edges, tree)

    def _add_transforms(self, topic: str, message: Any) -> None:
        namespace, _, ending = topic.rpartition("/")
        edges = self.edges.setdefault(namespace, {})
        for stamped in message.transforms:
            parent, child = (
                strip_slash(stamped.header.frame_id),
                strip_slash(stamped.child_frame_id),
            )
            if parent and child and parent != child:
                edge = edges.setdefault(child, Edge(parent, ending == "tf_static"))
                if len(edge.first) < _MAX_KEPT:
                    edge.stamps.append(nanoseconds(stamped.header.stamp))
                    edge.first.append(stamped)


def is_world_frame(frame: str) -> bool:
    """Whether a frame's name says that it is fixed to the world, as in REP 105."""
    return frame.endswith(("map", "odom", "world"))


def speeds(message: Any) -> tuple[float, float, float]:
    """Return the forward speed, the turn rate and the sideways speed in a message's twist."""
    twist = getattr(message.twist, "twist", message.twist)
    found = twist.linear.x, twist.angular.z, twist.linear.y
    return found if math.hypot(*found) < 1e6 else (0.0, 0.0, 0.0)


def _is_valid_fix(message: Any) -> bool:
    in_range = abs(message.latitude) <= 90 and abs(message.longitude) <= 180
    return has_fix(message) and bool(in_range)


def _why_unreadable(name: str, kind: str, types: int) -> str | None:
    """Return why no sensor can read a topic, or None if one can. `types` counts its types."""
    if not is_topic_name(name):
        return "ROS 2 does not allow its name"
    if not name.startswith("/"):
        return "its name is not absolute"
    if types > 1:
        return "it has more than one type"
    if kind in TF_TYPES:
        return None if name.endswith(("/tf", "/tf_static")) else "it is not named tf or tf_static"
    if kind == "geometry_msgs/msg/Twist":
        return "it has no stamp; a TwistStamped or an Odometry is needed"
    if kind.startswith("ddf_fusion/"):
        return "it belongs to a team that has a scenario already"
    return None if kind in MESSAGE_QUANTITIES or kind == GYRO else "no sensor reads this type"

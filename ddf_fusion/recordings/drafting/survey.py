"""Reads a bag into streams: one for each topic, and one for each frame in tf."""

from collections import Counter
from pathlib import Path
from typing import Any

from ddf_fusion.interfaces.sensors.feed import TF_TYPES
from ddf_fusion.interfaces.tf.tree import strip_slash
from ddf_fusion.recordings.bags.reader import BagReader
from ddf_fusion.recordings.drafting.frames import Edge, Tf
from ddf_fusion.recordings.drafting.range_fields import RADIO, RangeFields
from ddf_fusion.recordings.drafting.streams import PLAIN_FIELDS, SCAN_KINDS, TF_FRAME, Stream
from ddf_fusion.scenario.format.truth import TRUTH_TYPES
from ddf_fusion.scenario.format.wiring import GYRO, MESSAGE_QUANTITIES, is_topic_name

_KNOWN = {*MESSAGE_QUANTITIES, *TRUTH_TYPES, *PLAIN_FIELDS, *TF_TYPES, GYRO}
# The packages whose other types hold nothing that a sensor measures.
_STOCK = (
    *("sensor_msgs", "visualization_msgs", "diagnostic_msgs", "rcl_interfaces", "rosgraph_msgs"),
    *("nav_msgs", "nav2_msgs", "map_msgs", "action", "dynamic_reconfigure", "rosbag2_interfaces"),
    *("std_msgs/msg/String", "std_msgs/msg/Bool", "lifecycle_msgs", "bond"),
)
_UNKNOWN_TYPE = "a sensor can read this type only if you name its 'fields'"


class Survey:
    """All of a bag's `topics`, of which `streams` are those that hold something a sensor reads."""

    def __init__(self, path: Path) -> None:
        #: By the namespace of their topics, which is "" for /tf, the frames in tf.
        self.edges: dict[str, dict[str, Edge]] = {}
        with BagReader(path) as bag:
            self.topics = {name: Stream(name, kind) for name, kind in bag.topics}
            counts = Counter(topic.name for topic in bag.topics)
            for name, kind in bag.topics:
                self.topics[name].reject(_why_unreadable(name, kind, counts[name]))
            wanted = [stream for stream in self.topics.values() if not stream.why_unused]
            names = [stream.topic for stream in wanted]
            for topic, _, received, message in bag.messages(names) if names else ():
                self._add(self.topics[topic], message, received)
        self.warnings: list[str] = bag.warnings
        self.streams = [stream for stream in wanted if stream.frames]
        for stream in (stream for stream in wanted if not stream.frames):
            lacks = dict.fromkeys(SCAN_KINDS, "detection") | {"NavSatFix": "fix", "Range": "return"}
            lack = lacks.get(stream.kind) if stream.times else None
            stream.reject(f"it has no {lack or 'readable message'}")

    @property
    def moving_frames(self) -> list[Stream]:
        """The frames that move against their parents."""
        return [e.stream for edges in self.edges.values() for e in edges.values() if e.changes]

    @property
    def frame_names(self) -> set[str]:
        """Every frame that the bag names."""
        links = [edge.stream for edges in self.edges.values() for edge in edges.values()]
        return {s.frame for s in (*self.streams, *links)} | {s.topic for s in links}

    def tf(self, namespace: str) -> Tf:
        """Return what a robot with this `tf_namespace` sees."""
        return Tf(self.edges.get("", {}) | self.edges.get(namespace, {}))

    def _add(self, stream: Stream, message: Any, received: float) -> None:
        if stream.type in TF_TYPES:
            stream.use()
            self._add_transforms(stream.topic, message, received)
            return
        if stream.type not in _KNOWN and stream.fields is None:
            stream.fields = RangeFields.find(message, stream.topic)
            stream.why_unused = "" if stream.fields else _UNKNOWN_TYPE
        if not stream.why_unused:
            stream.add(message, received)

    def _add_transforms(self, topic: str, message: Any, received: float) -> None:
        namespace, _, ending = topic.rpartition("/")
        edges = self.edges.setdefault(namespace, {})
        for stamped in message.transforms:
            parent, child = map(strip_slash, (stamped.header.frame_id, stamped.child_frame_id))
            if parent and child and parent != child:
                if child not in edges:
                    edges[child] = Edge(Stream(child, TF_FRAME), ending == "tf_static")
                edges[child].stream.add(stamped, received)


def _why_unreadable(name: str, kind: str, types: int) -> str:
    """Return why no sensor can read a topic, or "" if one may. `types` counts its types."""
    if not is_topic_name(name):
        return "ROS 2 does not allow its name"
    if not name.startswith("/"):
        return "its name is not absolute"
    if types > 1:
        return "it has more than one type"
    if kind in TF_TYPES:
        return "" if name.endswith(("/tf", "/tf_static")) else "it is not named tf or tf_static"
    if kind in _KNOWN:
        return ""
    if kind == "geometry_msgs/msg/Twist":
        return "it has no stamp, and is usually a command; a TwistStamped or an Odometry is needed"
    if kind.startswith("ddf_fusion/"):
        return "it belongs to a team that has a scenario already"
    if kind.startswith(_STOCK):
        return "no sensor reads this type"
    is_ranging = RADIO.search(name + kind) or "range" in kind.lower()
    return "" if is_ranging else _UNKNOWN_TYPE

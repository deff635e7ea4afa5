"""Chooses the topics that tell one robot how it moves and where it is."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.interfaces.tf.tree import nanoseconds
from ddf_fusion.recordings.drafting.survey import Stream, Tf, is_world_frame
from ddf_fusion.scenario.format.wiring import BODY_FRAME

POSE_KINDS = ("PoseWithCovarianceStamped", "PoseStamped")
_BASE = re.compile(r"(.*[/_])?base_(link|footprint)")
_COMMAND = re.compile(r"cmd|command|teleop|joy|setpoint|reference|desired")
_FILTERED = re.compile(r"filtered|ekf|ukf|fused|combined|global|local\b")
_OWN_POSE = re.compile(
    r"mcl|locali[sz]|slam|ekf|ukf|ndt|(robot|current|tracked|base|local_position)[_/]pose"
    r"|^/pose(_stamped|_with_covariance)?$"
)
_IGNORED_TOPICS = {
    r"ground_?truth|/gt[_/]|/truth": "it is ground truth, which a real robot lacks",
    r"goal|initial_?pose|set_pose|clicked_point|lookahead|waypoint|carrot|staging_pose": (
        "it is a goal or a command, not a measurement"
    ),
    r"/odometry/gps$|/gps/filtered$": "it is derived from the satellite fixes",
    r"/tracks/": "it is a tracker's output",
}


@dataclass
class Platform:
    """One robot's own sensors. `rest` are its other topics, which may be detections."""

    name: str
    tf: Tf
    rest: list[Stream]
    #: By topic, why it is not used. All the robots of a bag share this table.
    unused: dict[str, str]
    body: str = BODY_FRAME
    wheels: Stream | None = None
    gyro: Stream | None = None
    localizer: Stream | None = None
    fix: Stream | None = None
    #: The frame that it is localised in, by `localizer` or else on tf.
    world: str | None = None
    #: Its odometry's frame, and the frame of its body that hangs from that in tf.
    odom: str | None = None
    base: str | None = None

    @property
    def has_pose(self) -> bool:
        """Whether any sensor measures its motion or its pose."""
        return bool(self.wheels or self.world or self.fix)

    @property
    def is_commanded(self) -> bool:
        """Whether commands have to stand in for its odometry."""
        return self.wheels is not None and bool(_COMMAND.search(self.wheels.topic))

    @property
    def body_keys(self) -> dict[str, str]:
        """The scenario key that names its body frame, unless that is the default."""
        return {} if self.body == BODY_FRAME else {"frame": self.body}

    def choose(self, namespace: str) -> None:
        """Pick the localizer, the wheels, the gyro and the satellite fix out of `rest`."""
        for pattern, why in _IGNORED_TOPICS.items():
            self.unused.update({s.topic: why for s in self.rest if re.search(pattern, s.topic)})
        self._take(lambda stream: stream.topic in self.unused)
        moving = self._take(lambda s: s.kind == "Odometry" or s.kind.startswith("Twist"))
        moving.sort(key=_rank)
        self._find_body(moving, namespace)
        poses = self._take(
            lambda s: s.kind in POSE_KINDS and _OWN_POSE.search(s.topic.removeprefix(namespace))
        )
        self._find_world(poses + [s for s in moving if s.kind == "Odometry"])
        self.wheels = self._best(moving, lambda s: self._wheels_fault(s, moving))
        self.gyro = self._best(self._take(lambda s: s.kind == "Imu"), self._gyro_fault)
        self.fix = self._best(self._take(lambda s: s.kind == "NavSatFix"), lambda _: None)
        if self.localizer is not None:
            self.unused.pop(self.localizer.topic, None)

    def is_on_body(self, frame: str) -> bool:
        """Whether a frame moves with the robot, as far as tf tells."""
        return not {self.body, self.base}.isdisjoint(self.tf.ancestry(frame))

    def mounting(self, frame: str, stream: Stream) -> list[float] | None:
        """Return where a frame is on the body, or None if tf cannot tell."""
        frames = Frames(self.name, self.tf.tree)
        for message in stream.messages[:: 1 + len(stream.messages) // 10]:
            with suppress(TransformUnavailable):
                stamp = nanoseconds(message.header.stamp)
                return list(map(float, frames.on_body(self.body, frame or self.body, stamp).origin))
        return None

    def _take(self, wanted: Callable[[Stream], object]) -> list[Stream]:
        taken = [stream for stream in self.rest if wanted(stream)]
        self.rest = [stream for stream in self.rest if not wanted(stream)]
        return taken

    def _best(self, streams: list[Stream], fault: Callable[[Stream], str | None]) -> Stream | None:
        best = None
        for stream in streams:
            duplicate = best and f"{best.topic} gives the same information, and is used instead"
            if why := fault(stream) or duplicate:
                self.unused[stream.topic] = why
            else:
                best = stream
                self.unused.pop(stream.topic, None)
        return best

    def _find_body(self, moving: list[Stream], namespace: str) -> None:
        named = [s.body_frame for s in moving if s.kind == "Odometry"]
        in_tf = sorted((f for f in self.tf.edges if _BASE.fullmatch(f)), key=len)
        prefix = namespace.rpartition("/")[2]
        mine = [f for f in in_tf if prefix and re.match(rf"(.*/)?{prefix}[/_]", f)]
        stock = [f for f in in_tf if f.startswith("base_")]
        candidates = [  # The likeliest come first.
            *filter(_BASE.fullmatch, named),
            *mine,
            *stock,
            *(() if prefix else in_tf),
            *named,
            *(s.frame for s in moving if s.kind != "Odometry" and not is_world_frame(s.frame)),
        ]
        self.body = next(filter(None, candidates), self.body)
        line = self.tf.ancestry(self.body)[:-1]
        driven = [f for f in line if not self.tf.edges[f].is_static]
        if driven:
            self.base, self.odom = driven[0], self.tf.edges[driven[0]].parent

    def _find_world(self, poses: list[Stream]) -> None:
        """Choose the localizer among the robot's poses, or else look for map to odom in tf."""
        placed = [s for s in poses if self._is_world(s)]
        placed.sort(key=lambda s: (not s.topic.endswith("amcl_pose"), s.kind == "PoseStamped"))
        self.localizer = next(iter(placed), None)
        if self.localizer is not None:
            self.world = self.localizer.frame
        elif self.odom in self.tf.edges and self.base:
            above = self.tf.ancestry(self.odom)[:-1]
            corrected = [self.tf.edges[f] for f in above if not self.tf.edges[f].is_static]
            self.world = corrected[0].parent if corrected else None
        for stream in poses:
            self.unused[stream.topic] = (
                f"{self.localizer.topic} is the localiser, and two would count the same data twice"
                if self.localizer
                else "it is not in a map's frame"
            )

    def _is_world(self, stream: Stream) -> bool:
        """Whether it is a localiser's pose. Odometry in `world` is a simulator's truth instead."""
        if stream.kind == "Odometry":
            return bool(re.search(r"(^|[/_])map$", stream.frame))
        frame = stream.frame
        return bool(frame) and "odom" not in frame and not self.is_on_body(frame)

    def _wheels_fault(self, stream: Stream, others: list[Stream]) -> str | None:
        if not stream.has_speed and (any(s.has_speed for s in others) or _has_moved(stream)):
            return "its twist is always zero"
        frame = stream.body_frame
        if self.mounting(frame, stream) is None:
            return f"tf does not connect the frame of its twist, {frame}, to {self.body}"
        return None

    def _gyro_fault(self, stream: Stream) -> str | None:
        if self.wheels is None:
            return "a gyro needs odometry to go with it"
        if _FILTERED.search(self.wheels.topic):
            return f"{self.wheels.topic} is filtered, and probably contains it"
        if stream.messages[0].angular_velocity_covariance[0] == -1:
            return "it has no angular velocity"
        if self.mounting(stream.frame, stream) is None:
            return f"tf does not connect its frame, {stream.frame}, to {self.body}"
        return None


def _rank(stream: Stream) -> tuple[object, ...]:
    """Sort key: measured before commanded, wheels before others, and raw before filtered."""
    topic = stream.topic
    is_other = bool(re.search(r"gps|gnss|fix|visual|vio|camera|zed|laser|lidar|rf2o|icp", topic))
    is_command, in_map = bool(_COMMAND.search(topic)), stream.frame.endswith("map")
    is_filtered = bool(_FILTERED.search(topic)) or in_map
    return is_command, is_other, is_filtered, stream.kind != "Odometry", in_map, len(topic)


def _has_moved(stream: Stream) -> bool:
    if stream.kind != "Odometry":
        return False
    first, last = (stream.messages[end].pose.pose.position for end in (0, -1))
    return bool(abs(first.x - last.x) + abs(first.y - last.y) > 0.1)

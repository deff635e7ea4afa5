"""One robot of a bag, and the choice of the streams that say how it moves and where it is."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import TypeVar

from ddf_fusion.interfaces.tf.transform import IDENTITY, Transform
from ddf_fusion.recordings.drafting import names
from ddf_fusion.recordings.drafting.frames import Tf, is_world_frame
from ddf_fusion.recordings.drafting.gyro import Gyro, examine_gyro
from ddf_fusion.recordings.drafting.namespaces import BASE
from ddf_fusion.recordings.drafting.odometry import Odometry, Unusable, examine, rank
from ddf_fusion.recordings.drafting.streams import POSE_KINDS, TF_FRAME, Stream
from ddf_fusion.recordings.drafting.text import Entry
from ddf_fusion.recordings.drafting.trajectories import Trajectory
from ddf_fusion.scenario.format.wiring import BODY_FRAME, is_optical

# A localiser corrects the odometry before the robot has driven this many metres.
_MAX_UNCORRECTED = 2.0
# Odometry has to last for this share of the longest.
_MIN_SHARE = 0.3
T = TypeVar("T")


@dataclass(eq=False)
class Robot:
    """`streams` are those of its topics that have not been given a purpose yet."""

    name: str
    namespace: str
    tf: Tf
    streams: list[Stream]
    body: str = BODY_FRAME
    #: The frame of its body that hangs from its odometry's frame in tf.
    base: str | None = None
    odometry: Odometry | None = None
    gyro: Gyro | None = None
    #: Its pose in a map. On tf, this is the link that corrects the odometry.
    localizer: Stream | None = None
    #: Its position alone, as a satellite fix or in a map.
    fix: Stream | None = None
    truth: Stream | None = None
    #: The name of its variable in the scenario, if it has one.
    variable: str = ""

    @property
    def has_pose(self) -> bool:
        """Whether any sensor measures its heading, or the changes of that."""
        return bool(self.odometry or self.localizer)

    @property
    def path(self) -> Trajectory | None:
        """The poses of its body, in any frame."""
        if self.odometry:
            return self.odometry.path
        return self.localised(self.localizer.frame) if self.localizer else None

    @property
    def is_spatial(self) -> bool:
        """Whether it flies or climbs."""
        if self.odometry:
            return self.odometry.is_spatial
        return self.path is not None and self.path.climbs

    @property
    def body_keys(self) -> dict[str, str]:
        """The scenario key that names its body frame, unless that is the default."""
        is_mounted = self.odometry is not None and "mount" in self.odometry.keys
        return {} if self.body == BODY_FRAME or is_mounted else {"frame": self.body}

    def is_on_body(self, frame: str) -> bool:
        """Whether a frame moves with the robot, as far as tf tells."""
        return not {self.body, self.base}.isdisjoint(self.tf.ancestry(frame))

    def mounting(self, frame: str) -> Transform | None:
        """Return where a frame is on the body, or None if tf cannot tell."""
        return self.tf.mounting(self.name, self.body, frame)

    def antenna_keys(self, frame: str) -> dict[str, Entry]:
        """Return the key that puts a sensor's antenna at a frame, unless that is the origin."""
        mounting = self.mounting(frame) or IDENTITY
        arm = mounting.origin[: 3 if self.is_spatial else 2].round(3).tolist()
        return {"antenna": Entry(arm, "Where tf has it on the robot.")} if any(arm) else {}

    def localised(self, frame: str) -> Trajectory:
        """Return the poses that its localiser gives, in a frame."""
        assert self.localizer is not None
        if self.localizer.type == TF_FRAME:
            return self.tf.trajectory(self.localised_frame, frame)
        return self.tf.trajectory(self.localizer.frame, frame) @ self.localizer.trajectory

    @property
    def localised_frame(self) -> str:
        """The frame whose pose is read, if its localiser is on tf."""
        assert self.localizer is not None
        is_above = self.base is not None and self.localizer.topic in self.tf.ancestry(self.base)
        return self.base if self.base and is_above else self.localizer.topic

    def take(self, wanted: Callable[[Stream], object]) -> list[Stream]:
        """Remove some of `streams`, and return them."""
        taken = [stream for stream in self.streams if wanted(stream)]
        self.streams = [stream for stream in self.streams if stream not in taken]
        return taken

    def choose_odometry(self, taken: Collection[str] = ()) -> None:
        """Find the body, the odometry and any localiser. The frames `taken` are other robots'."""
        moving = self.take(lambda s: s.kind == "Odometry" or s.kind.startswith("Twist"))
        moving.sort(key=rank)
        self._find_body(moving, taken)
        poses = self.take(self._is_own_pose)
        drifting = [s for s in poses if names.POSE_ODOMETRY.search(s.topic) or "odom" in s.frame]
        on_tf = [self.tf.edges[self.base].stream] if self.base else []
        candidates = sorted([*moving, *drifting, *on_tf], key=rank)
        placed = [s for s in (*poses, *moving) if s not in drifting and self._is_in_map(s, moving)]
        self.streams += [stream for stream in placed if not stream.has_orientation]
        self._choose_localizer([stream for stream in placed if stream.has_orientation])
        self.odometry = _first_usable(candidates, lambda stream: self._examine(stream, candidates))
        self.localizer = self.localizer or self._localizer_on_tf()
        for stream in poses:
            stream.reject("it is neither in a map's frame, nor named like odometry")

    def choose_aids(self) -> None:
        """Find the gyro and the position fix."""
        imus = sorted(self.take(lambda s: s.kind == "Imu"), key=lambda s: "raw" in s.topic)
        self.gyro = _first_usable(
            imus, lambda s: examine_gyro(s, self.odometry, self.mounting(s.frame))
        )
        fixes = self.take(lambda s: s.kind in ("NavSatFix", "Odometry"))
        fixes.sort(key=lambda s: (bool(names.FILTERED.search(s.topic)), s.kind != "NavSatFix"))
        self.fix = _first_usable([self.fix, *fixes] if self.fix else fixes, lambda stream: stream)

    def _examine(self, stream: Stream, candidates: list[Stream]) -> Odometry:
        measured = [each for each in candidates if not names.COMMAND.search(each.topic)]
        if stream.duration < _MIN_SHARE * max((each.duration for each in measured), default=0):
            raise Unusable(f"it lasts only {stream.duration:.3g} s, and other odometry goes on")
        odometry = examine(stream, self.mounting(stream.body_frame))
        if not odometry.path.moves and any(each.trajectory.extent > 1 for each in measured):
            raise Unusable("it shows no motion, while other odometry does")
        return odometry

    def _is_own_pose(self, stream: Stream) -> bool:
        label = stream.topic.removeprefix(self.namespace)
        is_named = names.LOCALISER.search(label) or names.POSE_ODOMETRY.search(label)
        is_seen = self.is_on_body(stream.frame) or is_optical(stream.frame)
        return bool(stream.kind in POSE_KINDS and is_named and not is_seen)

    def _find_body(self, moving: list[Stream], taken: Collection[str]) -> None:
        named = [s.body_frame for s in moving if s.kind == "Odometry"]
        free = [f for f in self.tf.edges if not set(self.tf.ancestry(f)).intersection(taken)]
        in_tf = sorted(filter(BASE.fullmatch, free), key=len)
        mine = [frame for frame in in_tf if self.namespace and names.mention(frame, self.name) == 2]
        candidates = [  # The likeliest come first.
            *filter(BASE.fullmatch, named),
            *mine,
            *(frame for frame in in_tf if frame.startswith("base_")),
            *(() if self.namespace else in_tf),
            *(frame for frame in named if not is_world_frame(frame)),
            *(s.frame for s in moving if s.kind != "Odometry" and not is_world_frame(s.frame)),
            *(f for f in free if "odom" in self.tf.edges[f].parent and not self.namespace),
        ]
        self.body = next(filter(None, candidates), self.body)
        for frame in (frame for frame in self.tf.ancestry(self.body)[:-1] if frame in free):
            edge = self.tf.edges[frame]
            is_driven = is_world_frame(edge.parent) or edge.stream.trajectory.moves
            if is_driven and not (edge.is_static or self.base or names.TRUTH.search(edge.parent)):
                self.base = frame

    def _is_in_map(self, stream: Stream, moving: list[Stream]) -> bool:
        """Visual odometry and simulators call their own frame `world`."""
        frame = stream.frame
        if stream.kind != "Odometry":
            return stream.kind in POSE_KINDS and bool(frame)
        if names.DRIFTING.search(re.sub("odom|lidar_loc|laser_loc", "", stream.topic)):
            return False
        has_other = any(other.frame != frame for other in moving if other.kind == "Odometry")
        is_global = re.search(r"(^|[/_])(map|utm|earth)$", frame)
        return bool(is_global or (is_world_frame(frame) and "odom" not in frame and has_other))

    def _choose_localizer(self, placed: list[Stream]) -> None:
        placed.sort(key=lambda s: (not s.topic.endswith("amcl_pose"), s.kind == "PoseStamped"))
        self.localizer = next(iter(placed), None)
        for stream in placed[1:]:
            stream.reject(f"{placed[0].topic} is the localiser, and two would count data twice")

    def _localizer_on_tf(self) -> Stream | None:
        """Return the link from a map to the odometry's frame, or straight to the body."""
        if self.base is None or self.odometry is None:
            return None
        own, *above = (self.tf.edges[frame] for frame in self.tf.ancestry(self.base)[:-1])
        if own.changes and own.parent.endswith("map") and own.stream is not self.odometry.stream:
            return own.stream if own.parent != self.odometry.stream.frame else None
        is_early = self.odometry.path.extent < _MAX_UNCORRECTED
        for edge in (edge for edge in above if not edge.is_static):
            if edge.changes or (is_early and edge.stream.rows("pose")[:, 1:7].any()):
                return edge.stream
        return None


def _first_usable(streams: Iterable[Stream], examined: Callable[[Stream], T]) -> T | None:
    """Return the result for the first stream that passes, and give the others their reasons."""
    best, name = None, ""
    for stream in streams:
        if best is not None:
            stream.reject(f"{name} gives the same information, and is used instead")
            continue
        try:
            best, name = examined(stream), stream.topic
        except Unusable as reason:
            stream.reject(str(reason))
    return best

"""The tf frames that one robot sees over a whole bag, and what the names of frames say."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.interfaces.tf.transform import IDENTITY, Transform
from ddf_fusion.interfaces.tf.tree import TfTree
from ddf_fusion.recordings.drafting.streams import Stream
from ddf_fusion.recordings.drafting.trajectories import Trajectory

_WORLD = re.compile(
    r"(^|[/_])(map|odom|world|utm|earth|enu|global|origin|vicon|mocap|optitrack)"
    r"(_?(frame|combined|enu|\d+))?$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Edge:
    """A frame's link to its parent. `is_static` says that it came on tf_static."""

    stream: Stream
    is_static: bool

    @property
    def parent(self) -> str:
        """The frame that it usually hangs from."""
        return self.stream.frame

    @cached_property
    def changes(self) -> bool:
        """Whether it ever differs. In ROS 1, fixed links are repeated on /tf."""
        rows = self.stream.rows("pose")
        return bool(not self.is_static and len(rows) and np.ptp(rows[:, 1:], axis=0).max() > 1e-9)


class Tf:
    """`edges` has each frame's link to its parent."""

    def __init__(self, edges: dict[str, Edge]) -> None:
        self.edges, self._first = edges, TfTree()
        for edge in edges.values():
            with suppress(ValueError):
                self._first.add(edge.stream.first, is_static=True)

    def ancestry(self, frame: str) -> list[str]:
        """Return a frame, its parent, and so on."""
        frames = [frame]
        while frames[-1] in self.edges and self.edges[frames[-1]].parent not in frames:
            frames.append(self.edges[frames[-1]].parent)
        return frames

    def connects(self, one: str, other: str) -> bool:
        """Whether two frames are in one tree."""
        return self.ancestry(one)[-1] == self.ancestry(other)[-1]

    def mounting(self, robot: str, body: str, frame: str) -> Transform | None:
        """Return a frame's first pose on the body, as a sensor would look it up, if it can."""
        with suppress(TransformUnavailable):
            return Frames(robot, self._first).on_body(body, frame or body, 0)
        return None

    def trajectory(self, frame: str, reference: str) -> Trajectory:
        """Return the pose of a frame in another. Frames in two trees are taken to coincide."""
        lines = self.ancestry(frame), self.ancestry(reference)
        poses = [Trajectory.fixed(IDENTITY)] * 2
        for side, line in enumerate(lines if self.connects(frame, reference) else ()):
            for edge in (self.edges[each] for each in line if each not in lines[1 - side]):
                link = edge.stream.trajectory
                poses[side] = (link if edge.changes else link[:1]) @ poses[side]
        return poses[1].inverse() @ poses[0]


def is_world_frame(frame: str) -> bool:
    """Whether a frame's name says that it is fixed to the world, as in REP 105."""
    return bool(_WORLD.search(frame))

"""Works out where a detector looks from, and whether what it sees is a teammate."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.tf.transform import IDENTITY, OPTICAL
from ddf_fusion.recordings.drafting.frames import is_world_frame
from ddf_fusion.recordings.drafting.matching import OTHER_PATH, SAME_PATH, clear_best, identify
from ddf_fusion.recordings.drafting.odometry import Unusable
from ddf_fusion.recordings.drafting.placement import Placement
from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.streams import SCAN_KINDS, Stream
from ddf_fusion.recordings.drafting.text import Entry
from ddf_fusion.recordings.drafting.trajectories import Trajectory, shape_mismatch, windows
from ddf_fusion.scenario.format.wiring import is_optical

# A sighting's distance may differ by this many metres from that of the teammate's origin.
_MAX_OFFSET = 0.6
_OPTICAL_MOUNT = [0, 0, 0, -1.5708, 0, -1.5708]


@dataclass(frozen=True)
class Viewpoint:
    """The robot that has a detector, and the sensor's keys that say where that looks from."""

    robot: Robot
    keys: dict[str, Any]
    #: The pose of the messages' frame on the body or, if there is no `pose`, in the common frame.
    place: Trajectory = field(default_factory=lambda: Trajectory.fixed(IDENTITY))
    #: What the user has to settle before the sensor can be used.
    edit: str = ""

    @property
    def is_on_body(self) -> bool:
        """Whether it moves with the robot."""
        return "pose" in self.keys

    def seen(self, rows: Array) -> Trajectory:
        """Return rows of time, x, y and z as points on the body, or in the common frame."""
        return self.place @ Trajectory.of_rows(rows[:, :4])


class Viewpoints:
    """Places detectors, given the robots that have a pose."""

    def __init__(self, driven: list[Robot], placement: Placement, warnings: list[str]) -> None:
        self._driven, self._placement, self._warnings = driven, placement, warnings

    def of(self, stream: Stream, holder: Robot) -> Viewpoint:
        """Return the viewpoint of a stream among a robot's topics, or raise `Unusable`."""
        frame, common, tf = stream.frame, self._placement.frame, holder.tf
        odom = tf.edges[holder.base].parent if holder.base else None
        if holder.has_pose and frame and (holder.is_on_body(frame) or frame == odom != common):
            return _on_body(stream, holder)
        if frame and tf.connects(frame, common):
            return Viewpoint(holder, {"model": "position"}, tf.trajectory(frame, common))
        if is_world_frame(frame) and self._placement.datum:
            raise Unusable(f"nothing says where its frame, {frame}, lies against the fixes")
        if is_world_frame(frame):
            raise Unusable(f"tf does not connect its frame, {frame}, to the common one, {common}")
        if holder.has_pose:
            return _on_body(stream, holder)
        if not self._driven:
            return self._fixed(stream, holder)
        views = [_on_body(stream, robot) for robot in self._driven]
        best = clear_best({i: self._misfit(stream, v) for i, v in enumerate(views)}, SAME_PATH)
        if best is not None:
            return views[best]
        edit = "nothing says which robot has it; take it in there"
        edit = f"{edit}, and {views[0].edit}" if views[0].edit else edit
        return Viewpoint(views[0].robot, views[0].keys, views[0].place, edit)

    def _fixed(self, stream: Stream, holder: Robot) -> Viewpoint:
        """With no robot to relate it to, a sensor may as well stand at the origin."""
        cause = _why_unplaced(stream.frame)
        keys = {"model": "position", "mount": Entry([0] * 6, "x, y, z, roll, pitch and yaw.")}
        place = Trajectory.fixed(OPTICAL if is_optical(stream.frame) else IDENTITY)
        if self._placement.starts:
            return Viewpoint(holder, keys, place, f"{cause}, so set its sensor's mount")
        self._warnings.append(f"the sensor of {stream.topic} is put at the origin, as {cause}")
        return Viewpoint(holder, keys, place)

    def teammate(self, text: str, view: Viewpoint, rows: Array) -> Robot | None:
        """Return the robot that a target is, by the text that names it and by its positions."""
        others = [r for r in self._driven if not (view.is_on_body and r is view.robot)]
        return identify(text, others, partial(self._mismatch, view, view.seen(rows)))

    def _mismatch(self, view: Viewpoint, seen: Trajectory, other: Robot) -> float | None:
        own, path, placed = view.robot.path, other.path, self._placement.paths
        if path is None or not len(seen):
            return None
        if not view.is_on_body or own is None:
            return shape_mismatch(path, seen)
        mismatch = shape_mismatch(path, own @ seen)
        if other in placed and view.robot in placed:
            apart = placed[other].at(seen.times).points - placed[view.robot].at(seen.times).points
            misses = abs(abs(apart) - abs(seen.points))
            if np.isfinite(misses).any() and np.nanmedian(misses) > _MAX_OFFSET:
                return max(OTHER_PATH, mismatch or 0.0)
        return mismatch

    def _misfit(self, stream: Stream, view: Viewpoint) -> float | None:
        """From the right robot, a target stands still or moves as a teammate does."""
        found = []
        for rows in targets_in(stream).values():
            seen, path = view.seen(rows), view.robot.path
            assert path is not None
            in_world = path @ seen
            parts = [p for p in windows(in_world.times, 15.0) if len(in_world) == len(seen)]
            ratios = [in_world.points[p].std() / max(seen.points[p].std(), 0.01) for p in parts]
            others = (self._mismatch(view, seen, r) for r in self._driven if r is not view.robot)
            found += [m for m in (*others, float(np.median(ratios or [1]))) if m is not None]
        return min(found, default=None)


def targets_in(stream: Stream) -> dict[str, Array]:
    """Return the positions of each target that a stream tells apart, by its id if it has one."""
    if stream.kind not in SCAN_KINDS:
        return {"": stream.rows("pose")}
    named = (name for name in stream.ids("detection") if name)
    rows = {name: stream.rows("detection", name) for name in named}
    return {n: r for n, r in rows.items() if stream.repeats[n] <= 0.02 * len(r) and len(r)}


def _on_body(stream: Stream, robot: Robot) -> Viewpoint:
    frame = stream.frame
    keys: dict[str, Any] = {"model": "body_position", "pose": robot.variable, **robot.body_keys}
    if frame and robot.tf.connects(frame, robot.body):
        return Viewpoint(robot, keys, robot.tf.trajectory(frame, robot.body))
    if frame and (mounting := robot.mounting(frame)) is not None:
        return Viewpoint(robot, keys, Trajectory.fixed(mounting))
    rows = [stream.rows("detection", name, is_scan=True) for name in stream.ids("detection")]
    points = np.vstack([stream.rows("pose")[:, :4], *rows])[:, 1:]
    # A camera's z is the depth, so it is positive, and mostly the largest coordinate.
    is_depth = len(points) and np.mean(points[:, 2] > abs(points[:, :2]).max(axis=1)) > 0.8
    mount = _OPTICAL_MOUNT if is_depth and not is_optical(frame) else [0] * 6
    keys["mount"] = Entry(mount, "x, y, z, roll, pitch and yaw on the robot.")
    place = Trajectory.fixed(OPTICAL if is_depth or is_optical(frame) else IDENTITY)
    return Viewpoint(robot, keys, place, f"{_why_unplaced(frame)}, so set its sensor's mount")


def _why_unplaced(frame: str) -> str:
    return f"tf does not place its frame, {frame}" if frame else "it names no frame"

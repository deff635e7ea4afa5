"""Divides a bag's streams among its robots, and finds those that are motion capture."""

import re
from functools import partial

import numpy as np

from ddf_fusion.recordings.drafting import names, namespaces
from ddf_fusion.recordings.drafting.frames import is_world_frame
from ddf_fusion.recordings.drafting.matching import (
    OTHER_PATH,
    SAME_PATH,
    identify,
    named_in,
    path_mismatch,
)
from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.streams import POSE_KINDS, TF_FRAME, Stream
from ddf_fusion.recordings.drafting.survey import Survey
from ddf_fusion.recordings.drafting.text import identifier, unique
from ddf_fusion.scenario.format.truth import TRUTH_TYPES

# A pose in the world that comes at least this often, in Hz, is taken for motion capture.
_CAPTURE_RATE = 45.0


class Team:
    """The `robots` of a bag. One with no namespace also has the topics that belong to no other.

    `truths` is the motion capture of whatever is not a robot.
    """

    def __init__(self, survey: Survey) -> None:
        for pattern, why in names.NOT_MEASURED.items():
            for stream in (s for s in survey.streams if re.search(pattern, s.topic)):
                stream.reject(why)
        usable = [stream for stream in survey.streams if not stream.why_unused]
        captured = [stream for stream in usable if names.TRUTH.search(stream.topic)]
        self.truths = [stream for stream in captured if stream.type in TRUTH_TYPES]
        for stream in (stream for stream in captured if stream not in self.truths):
            stream.reject("it is ground truth, but not a pose to score against")
        self.robots: list[Robot] = []
        spaces = namespaces.robots(survey, [s for s in usable if s not in captured])
        for space, streams in spaces.items():
            name = unique(identifier(space, "robot"), [robot.name for robot in self.robots])
            self.robots.append(Robot(name, space, survey.tf(space), streams))
        root, *others = self.robots
        if len(others) == 1 and not any(map(namespaces.is_own, root.streams)):
            others[0].streams += self.robots.pop(0).streams
        for robot in others:
            robot.choose_odometry()
        if root in self.robots:
            self._choose_root(root, others)
        self._find_poses_in_world(survey)
        for robot in self.robots:
            robot.choose_aids()

    @property
    def driven(self) -> list[Robot]:
        """The robots that have a pose."""
        return [robot for robot in self.robots if robot.has_pose]

    def _choose_root(self, root: Robot, others: list[Robot]) -> None:
        """Give the other robots what is theirs, and see whether the rest is a robot too."""
        for stream in list(root.streams):
            if (owner := _owner(stream, others)) is not None:
                root.streams.remove(stream)
                owner.streams.append(stream)
        bodies = {frame for robot in others for frame in (robot.body, robot.base) if frame}
        root.choose_odometry(taken=bodies)

    def _find_poses_in_world(self, survey: Survey) -> None:
        """Match motion capture, and any other pose in a world frame, with the robots' paths."""
        driven = self.driven
        links = {r.tf.edges[f].stream for r in driven for f in r.tf.ancestry(r.body)[:-1]}
        on_tf = [s for s in survey.moving_frames if s not in links and _is_in_world(s)]
        self.truths += [s for s in on_tf if names.TRUTH.search(f"{s.frame} {s.topic}")]
        if not driven:  # With nothing else to estimate, its bodies are the targets.
            if all(s.kind in ("Range", "Imu") for robot in self.robots for s in robot.streams):
                self.robots[0].streams += self.truths
                self.truths = []
            return
        loose = [s for robot in self.robots for s in robot.streams if _is_in_world(s)]
        for stream in dict.fromkeys([*self.truths, *loose, *on_tf]):
            robot = identify(stream.topic, driven, partial(path_mismatch, stream))
            # Of any other pose, a name alone may only say which robot saw it.
            if robot and (stream in self.truths or path_mismatch(stream, robot) is not None):
                self._assign(stream, robot)
        # A robot that stands still can be matched only by elimination.
        left = [robot for robot in driven if robot.truth is None]
        fitting = [
            (s, r) for s in self.truths for r in left if (path_mismatch(s, r) or 0) < OTHER_PATH
        ]
        if len(fitting) == 1:
            self._assign(*fitting[0])
        for stream in self.truths:
            stream.reject(_why_unmatched(stream, driven))

    def _assign(self, stream: Stream, robot: Robot) -> None:
        _give(stream, robot, is_truth=stream in self.truths)
        for streams in (self.truths, *(each.streams for each in self.robots)):
            if stream in streams:
                streams.remove(stream)


def _owner(stream: Stream, robots: list[Robot]) -> Robot | None:
    """Return the robot that carries the sensor of a topic outside every robot's namespace."""
    if stream.kind in ("Imu", "NavSatFix"):
        carriers = [r for r in robots if r.base and r.is_on_body(stream.frame)]
        by_data = identify(stream.topic, robots, partial(path_mismatch, stream))
        return carriers[0] if len(carriers) == 1 else by_data
    if stream.kind == "Range" or _is_in_world(stream) or namespaces.is_own(stream):
        return None
    carriers = [robot for robot in robots if robot.is_on_body(stream.frame)]
    carriers = carriers if len(carriers) == 1 else named_in(stream.frame, robots)
    return carriers[0] if len(carriers) == 1 else None


def _is_in_world(stream: Stream) -> bool:
    is_pose = stream.kind in (*POSE_KINDS, "PointStamped", TF_FRAME)
    return is_pose and is_world_frame(stream.frame) and "odom" not in stream.frame


def _give(stream: Stream, robot: Robot, is_truth: bool) -> None:
    """Make a stream that follows a robot its truth, its localiser or its position fix."""
    if robot.odometry and not is_truth and stream.frame == robot.odometry.stream.frame:
        stream.reject(f"it is in the frame of {robot.odometry.stream.topic}, and repeats that")
    elif is_truth or stream.rate >= _CAPTURE_RATE:
        if robot.truth:
            stream.reject(f"{robot.truth.topic} is the truth of {robot.name} already")
        robot.truth = robot.truth or stream
    elif other := robot.localizer or robot.fix:
        stream.reject(f"{other.topic} places {robot.name} already, and may contain it")
    elif stream.has_orientation:
        robot.localizer = stream
    else:
        robot.fix = stream


def _why_unmatched(stream: Stream, robots: list[Robot]) -> str:
    _, across, up = (
        np.ptp(stream.trajectory.positions, axis=0) if len(stream.trajectory) else [0] * 3
    )
    if up > max(0.5, 5 * across) and not any(robot.is_spatial for robot in robots):
        return "it is ground truth with y up; have the motion capture stream z up"
    misfits = [path_mismatch(stream, robot) for robot in robots]
    if all(misfit is not None and misfit >= SAME_PATH for misfit in misfits):
        return "it is ground truth, but its path is that of no robot"
    return "it is ground truth, but neither its name nor its path says whose; name it as a 'truth'"

"""The path that a robot's odometry alone gives, in a frame that never jumps.

A pose is [x, y, z, yaw], with the yaw unwrapped, and a velocity is a control of `xyz_yaw`. Poses
are differenced, and speeds checked, by the classes that do so for the filter.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.linearisation.frame_jumps import JumpFilter, PoseSample
from ddf_fusion.fusion.linearisation.odometry import HOLD, can_integrate
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.fusion.types.readings import OdometryReading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.fusion.validation.speeds import SpeedGate, Spike
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.unicycle import helix, helix_control

# Seconds of the path that are kept, beyond two steps.
_MEMORY = 2 * HOLD
# A velocity is trusted for this many seconds. Beyond that the robot could be doing anything.
_TRUSTED = 0.25


class PathPoint(NamedTuple):
    """A pose on the path, and the velocity with which the robot leaves it."""

    time: float
    pose: Array
    velocity: Array
    #: The variances of the distance and the turn that gaps and jumps have added since the start.
    doubt: Array


class DeadReckoning(ABC):
    """`add` takes the values of one source's measurements, in order of time."""

    def __init__(self, source: OdometrySource, timeline: Timeline) -> None:
        self._source, self._timeline = source, timeline
        self._scales = source.scaling(4)
        self._points: list[PathPoint] = []

    @abstractmethod
    def add(self, time: float, value: Array) -> bool:
        """Take a measurement, and return whether it is believed. If not, the robot coasts."""

    @property
    def has_begun(self) -> bool:
        """Whether any measurement has been believed."""
        return bool(self._points)

    def at(self, time: float) -> PathPoint:
        """Return the path at any time, once it has begun."""
        index = bisect_right(self._points, time, key=attrgetter("time"))
        if not index:
            first = self._points[0]
            doubt = first.doubt - self._unobserved(first.time - time)
            return PathPoint(time, first.pose, np.zeros(4), doubt)
        return self._moved(self._points[index - 1], time)

    def as_predicted(self, step_time: float) -> PathPoint:
        """Return the pose that a filter with this much of the odometry has for a step."""
        return self.at(step_time)

    def _moved(self, point: PathPoint, time: float) -> PathPoint:
        age = time - point.time
        pose = point.pose + helix(point.pose[3], point.velocity.tolist(), min(age, HOLD))
        return PathPoint(time, pose, point.velocity, point.doubt + self._unobserved(age - _TRUSTED))

    def _unobserved(self, seconds: float) -> Array:
        variances: Array = np.square(np.multiply(self._source.top_speeds, max(0.0, seconds)))
        return variances

    def _extend(self, time: float, velocity: Array) -> None:
        """Coast to a time, and leave it at a new velocity."""
        start = PathPoint(time, np.zeros(4), velocity, np.zeros(2))
        self._append((self.at(time) if self._points else start)._replace(velocity=velocity))

    def _append(self, point: PathPoint) -> None:
        points = self._points
        points.append(point)
        while len(points) > 2 and points[1].time < point.time - _MEMORY - 2 * self._timeline.dt:
            del points[0]


class FromSpeeds(DeadReckoning):
    """Holds each [speed, turn rate, speed left] until the next."""

    def __init__(self, source: OdometrySource, timeline: Timeline) -> None:
        super().__init__(source, timeline)
        self._gate = SpeedGate(source, Ledger())  # The agent reports what is wrong.

    def add(self, time: float, value: Array) -> bool:
        try:
            self._gate.check(OdometryReading(self._source, time, 0.0, value[:, None], None))
        except Spike:
            return False
        self._extend(time + self._source.delay, np.append(value, (0, 0))[:4] * self._scales)
        return True


class FromPoses(DeadReckoning):
    """Joins the changes of a pose in a drifting frame, less the jumps of that frame."""

    def __init__(self, source: OdometrySource, timeline: Timeline) -> None:
        super().__init__(source, timeline)
        self._jumps = JumpFilter(source, max(HOLD, 1.5 * timeline.dt), lambda *_: None)

    def add(self, time: float, value: Array) -> bool:
        jumps, points = self._jumps, self._points
        sample = PoseSample.of(time, value.tolist())
        for arc in jumps.add(sample):
            velocity, last = self._scales * arc.velocity, points[-1]
            points[-1] = last._replace(velocity=velocity)
            pose = last.pose + helix(last.pose[3], velocity.tolist(), arc.duration)
            self._append(
                PathPoint(arc.stop.time, pose, velocity, last.doubt + np.square(arc.doubt))
            )
        if jumps.latest is sample and jumps.velocity is None and jumps.waiting is None:
            self._extend(time, np.zeros(4))
        assert jumps.latest is not None
        return jumps.waiting is None and time - jumps.latest.time < _TRUSTED

    def as_predicted(self, step_time: float) -> PathPoint:
        """The filter has the motion of whole steps only, and repeats the last that it has."""
        timeline, newest = self._timeline, self._points[-1].time
        if newest >= step_time or not can_integrate(timeline.dt):
            return self.at(step_time)
        end = timeline.time(timeline.latest(newest))
        start, stop = self.at(end - timeline.dt), self.at(end)
        velocity = helix_control(start.pose[3], (stop.pose - start.pose).tolist(), timeline.dt)
        pose = self._moved(stop._replace(velocity=np.array(velocity)), step_time).pose
        return self.at(step_time)._replace(pose=pose)

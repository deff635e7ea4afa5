"""A robot's pose in the common frame, at the rate of its odometry.

With the estimate x, P of the step at time s, and the dead-reckoned path o, the pose at time t is

    x(t) = x o(s)^-1 o(t),    P(t) = F P F' + Q |t - s| + D,

where F is the Jacobian of that lever arm, Q the process noise, and D what gaps and jumps add.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ddf_fusion.errors import Notice, RejectedInput
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.sources import OdometrySource, PoseOdometrySource
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.fusion.types.variables import unobserved_motion
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.navigation.dead_reckoning import (
    DeadReckoning,
    FromPoses,
    FromSpeeds,
    PathPoint,
)
from ddf_fusion.interfaces.navigation.map_to_odom import odom_in_map
from ddf_fusion.interfaces.navigation.tilts import TiltEstimate
from ddf_fusion.interfaces.navigation.twists import TwistEstimator
from ddf_fusion.interfaces.sensors.odometry_poses import Details, OdometrySample
from ddf_fusion.models.angles import wrap
from ddf_fusion.models.poses import LEVEL, PoseGeometry, turned

#: The variance of an axis that is not estimated. Zero would read as certainty, and ROS's poses and
#: twists have no mark for "unknown".
UNKNOWN = 1e6
# After this many messages in a row that are older than the newest, that one's stamp was wrong.
_MAX_OUT_OF_ORDER = 3
# The range of a stamp, in seconds, which also bounds the values.
_MAX_VALUE = 2.0**31
# In a twist: the forward speed, the turn rate and the sideways speed.
_PLANAR_AXES = [0, 5, 1]


class FusedState(NamedTuple):
    """The state of the robot's pose, its tilt if that is known, and its twist in the body frame."""

    mean: Array
    covariance: Array
    tilt: TiltEstimate | None
    twist: Array
    twist_covariance: Array


def is_usable(source: OdometrySource, sample: OdometrySample) -> bool:
    """Whether a sample is of this source and well formed. The agent reports one that is not."""
    given = sample.measurement
    return (
        (given.robot, given.sensor, given.target) == source.key
        and given.value.size in source.given_sizes
        and math.hypot(*given.value.tolist()) < _MAX_VALUE
        and 0 <= given.time < _MAX_VALUE
    )


class FusedOdometry:
    """`update` takes each estimate of the pose, and `add` each usable sample of its odometry."""

    def __init__(
        self, source: OdometrySource, timeline: Timeline, report: Callable[[RejectedInput], None]
    ) -> None:
        self._source, self._timeline, self._report = source, timeline, report
        self._motion = source.operands[0].motion
        self._geometry = PoseGeometry(self._motion.size - 1)
        self._axes = [*range(self._geometry.dimensions), 3]
        self._gives_poses = isinstance(source, PoseOdometrySource)
        self._estimate: tuple[float, Array, Array] | None = None
        self._restart()

    def _restart(self) -> None:
        kind = FromPoses if self._gives_poses else FromSpeeds
        self._path: DeadReckoning = kind(self._source, self._timeline)
        self._at_estimate: PathPoint | None = None
        self._twists = TwistEstimator(self._source, self._warn_of_twist)
        self._twist = np.zeros(6), UNKNOWN * np.eye(6)
        self._out_of_order, self._believed = 0, -math.inf
        self.newest: OdometrySample | None = None
        #: Whether the newest sample is in doubt, as at a jump, so that the last velocity is used.
        self.is_coasting = False

    def update(self, time: float, mean: Array, covariance: Array) -> None:
        """Take the estimate of a step, which the filter has made from the samples so far."""
        self._estimate = time, mean, covariance
        self._at_estimate = self._path.as_predicted(time) if self._path.has_begun else None

    def add(self, sample: OdometrySample) -> bool:
        """Take a sample, and return whether it is the newest, which `state` then describes."""
        time = sample.measurement.time
        if self.newest is not None and time <= self.newest.measurement.time:
            self._out_of_order += time < self.newest.measurement.time
            if self._out_of_order < _MAX_OUT_OF_ORDER:
                return False
            self._restart()
        self.newest, self._out_of_order = sample, 0
        self.is_coasting = not self._path.add(time, sample.measurement.value)
        if not self.is_coasting:
            self._believed = time
        return True

    def state(self) -> FusedState | None:
        """Return the state at the newest sample's time. Call it once for each sample."""
        if self.newest is None or (pose := self._pose()) is None:
            return None
        value, details = self._newest_reading()[1], self.newest.details()
        tilt = (value[3], value[4]) if len(value) == 6 else details.tilt
        if not self.is_coasting:
            self._twist = self._twist_of(self.newest, details._replace(tilt=tilt))
        twist, covariance = self._twist
        if self.is_coasting:
            covariance = covariance + np.diag(np.repeat(self._source.top_speeds, 3) ** 2.0)
        return FusedState(*pose, tilt and TiltEstimate(tilt), twist, covariance)

    def correction(self, frame: str) -> Array | None:
        """Return the pose of a frame in the common one, if the newest sample is a pose in it."""
        if not self._gives_poses or self.newest is None or self.newest.frame != frame:
            return None
        pose, value = self._pose(), self._newest_reading()[1]
        return None if pose is None else odom_in_map(pose[0], (*value[:3], value[-1]))

    def _newest_reading(self) -> tuple[float, list[float]]:
        assert self.newest is not None
        return self.newest.measurement.time, self.newest.measurement.value.tolist()

    def _pose(self) -> tuple[Array, Array] | None:
        if self._estimate is None or not self._path.has_begun:
            return None
        (then, mean, covariance), time = self._estimate, self._newest_reading()[0]
        if self._at_estimate is None:
            self._at_estimate = self._path.at(then)
        start, stop = self._at_estimate, self._path.at(time)
        change = turned(stop.pose - start.pose, mean[-1] - start.pose[3])[self._axes]
        jacobian, moved = self._geometry.lever_arm_jacobian(change), mean + change
        moved[-1] = wrap(moved[-1])
        coasted = np.multiply(self._source.top_speeds, time - self._believed)
        doubt = np.abs(stop.doubt - start.doubt) + coasted**2
        noise = self._motion.noise(mean, stop.velocity, abs(time - then))
        added = noise + unobserved_motion(self._motion, *doubt)
        return moved, jacobian @ covariance @ jacobian.T + added

    def _twist_of(self, sample: OdometrySample, details: Details) -> tuple[Array, Array]:
        time, own = sample.measurement.time, sample.measurement.covariance
        velocity = self._path.at(time).velocity
        if self._gives_poses:
            return self._twists.update(time, velocity, details.tilt or LEVEL, details.twist)
        # The process noise stands for the error of the speeds over a step.
        dt, variable = self._timeline.dt, self._source.operands[0]
        noise = self._motion.noise(variable.mean, velocity, dt).diagonal() / dt**2
        block, size = (
            np.diag([max(noise[:2]), noise[2], max(noise[:2])]),
            len(sample.measurement.value),
        )
        if own is not None and own.shape == (size, size) and np.isfinite(own).all():
            block[:size, :size] += own
        twist, covariance = np.zeros(6), UNKNOWN * np.eye(6)
        twist[_PLANAR_AXES], covariance[np.ix_(_PLANAR_AXES, _PLANAR_AXES)] = velocity[:3], block
        return twist, covariance

    def _warn_of_twist(self, time: float) -> None:
        detail = (
            "its twist disagrees with its poses, so fused_odometry takes its twist from those; a "
            "twist has to be in the axes of child_frame_id"
        )
        self._report(Notice(sensor_label(*self._source.sensor), "twist", time, detail))

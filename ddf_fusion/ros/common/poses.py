"""One variable of an estimate as a pose, a twist or a transform, by REP 103."""

import math

import numpy as np
from geometry_msgs.msg import Pose, PoseWithCovariance, TransformStamped, TwistWithCovariance
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header

from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.navigation.fused_odometry import UNKNOWN
from ddf_fusion.interfaces.navigation.tilts import TiltEstimate
from ddf_fusion.models.motion import MotionModel

_YAW = 5


def moments_of(estimate: Estimate, name: str) -> tuple[Array, Array]:
    """Return a variable's mean and covariance. While it is unknown, every variance is huge."""
    mean, covariance = estimate.of(name)
    return mean, covariance + UNKNOWN * (name in estimate.unknown) * np.eye(len(mean))


def pose(motion: MotionModel, mean: Array) -> Pose:
    """Return a state's pose. With no heading, its axes lie parallel to the team's."""
    message = Pose()
    for axis, row in zip("xyz", motion.position, strict=False):
        setattr(message.position, axis, float(mean[row]))
    if len(motion.angles) == 1:
        half = float(mean[motion.angles[0]]) / 2
        message.orientation.z, message.orientation.w = math.sin(half), math.cos(half)
    return message


def pose_with_covariance(
    motion: MotionModel, mean: Array, covariance: Array, tilt: TiltEstimate | None = None
) -> PoseWithCovariance:
    """Return a state's pose, with its covariance about the fixed axes of the team's frame."""
    axes = dict(enumerate(motion.position))
    if len(motion.angles) == 1:
        axes[_YAW] = motion.angles[0]
    rows = list(axes.values())
    full = _six_by_six(list(axes), covariance[rows][:, rows])
    message = pose(motion, mean)
    if tilt is not None:
        turn, angles = message.orientation, (*tilt.angles, mean[axes[_YAW]])
        turn.x, turn.y, turn.z, turn.w = Rotation.from_euler("xyz", angles).as_quat().tolist()
        full.reshape(6, 6)[[3, 4], [3, 4]] = tilt.variance
    return PoseWithCovariance(pose=message, covariance=full)


def twist_with_covariance(
    motion: MotionModel, mean: Array, covariance: Array
) -> TwistWithCovariance:
    """Return a state's velocity in the frame of its own `pose`."""
    jacobian = np.eye(len(mean))[list(motion.velocity)]
    velocity = jacobian @ mean
    if len(motion.angles) == 1 and len(jacobian) >= 2:
        heading = motion.angles[0]
        cos, sin = math.cos(mean[heading]), math.sin(mean[heading])
        jacobian[:2] = np.array([[cos, sin], [-sin, cos]]) @ jacobian[:2]
        velocity = jacobian @ mean
        jacobian[:2, heading] = velocity[1], -velocity[0]
    full = _six_by_six(list(range(len(jacobian))), jacobian @ covariance @ jacobian.T)
    message = TwistWithCovariance(covariance=full)
    for axis, value in zip("xyz", velocity.tolist(), strict=False):
        setattr(message.twist.linear, axis, value)
    return message


def twist(values: Array, covariance: Array) -> TwistWithCovariance:
    """Return a linear and an angular velocity, with their covariance."""
    message = TwistWithCovariance(covariance=covariance.ravel())
    linear, angular = message.twist.linear, message.twist.angular
    linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = values.tolist()
    return message


def transform(header: Header, child: str, child_pose: Pose) -> TransformStamped:
    """Return the transform that puts the frame `child` at a pose in the header's frame."""
    message = TransformStamped(header=header, child_frame_id=child)
    origin, position = message.transform.translation, child_pose.position
    origin.x, origin.y, origin.z = position.x, position.y, position.z
    message.transform.rotation = child_pose.orientation
    return message


def _six_by_six(axes: list[int], block: Array) -> Array:
    full = UNKNOWN * np.eye(6)
    full[np.ix_(axes, axes)] = block
    return full.ravel()

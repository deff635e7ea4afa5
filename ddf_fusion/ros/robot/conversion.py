"""What a robot publishes, as ROS messages."""

import math
from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from ddf_fusion import msg
from ddf_fusion.fusion.data import Estimate, Message
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import pool_wire, topics, wire
from ddf_fusion.scenario.scenario import Scenario


def stamp(seconds: float) -> Time:
    """Return a time as a stamp."""
    whole = math.floor(seconds)
    carry, nanoseconds = divmod(round((seconds - whole) * 1e9), 10**9)
    return Time(sec=whole + carry, nanosec=nanoseconds)


def header(scenario: Scenario, seconds: float) -> Header:
    """Return a header in the team's frame."""
    return Header(stamp=stamp(seconds), frame_id=scenario.frame)


def sub_graph(message: Message) -> Any:
    """Encode a message to a neighbour."""
    return _sub_graph(wire.to_fields(message))


def pool(message: Message) -> Any:
    """Encode a message to a neighbour under the rule `pooled`."""
    fields = pool_wire.to_fields(message)
    fields["summaries"] = _sub_graph(fields["summaries"])
    fields["checkpoints"] = [msg.Checkpoint(**each) for each in fields["checkpoints"]]
    return msg.Pool(**fields)


def estimate_message(scenario: Scenario, estimate: Estimate, whole: bool = True) -> Any:
    """Encode a joint estimate. Unless it is `whole`, its covariance is left empty and unformed."""
    return msg.Estimate(
        header=header(scenario, estimate.time),
        step=estimate.step,
        robot=estimate.robot,
        variables=list(estimate.scope.names),
        sizes=list(estimate.scope.sizes),
        mean=_doubles(estimate.mean),
        covariance=_doubles(estimate.covariance) if whole else [],
        deflation=estimate.deflation,
    )


def odometry(scenario: Scenario, estimate: Estimate, name: str) -> Odometry:
    """Encode one variable. With no heading its child frame lies parallel to the team's."""
    motion, (mean, covariance) = scenario.variables[name].motion, estimate.of(name)
    message = Odometry(header=header(scenario, estimate.time), child_frame_id=topics.token(name))
    pose, twist = message.pose, message.twist
    pose_axes = dict(enumerate(motion.position))
    turn = np.eye(len(motion.velocity))
    if len(motion.angles) == 1:
        heading, pose_axes[5] = float(mean[motion.angles[0]]), motion.angles[0]
        pose.pose.orientation.z, pose.pose.orientation.w = (
            math.sin(heading / 2),
            math.cos(heading / 2),
        )
        if len(turn) >= 2:
            turn[:2, :2] = [
                [math.cos(heading), math.sin(heading)],
                [-math.sin(heading), math.cos(heading)],
            ]
    for axis, row in zip("xyz", motion.position, strict=False):
        setattr(pose.pose.position, axis, float(mean[row]))
    rows, moving = list(pose_axes.values()), list(motion.velocity)
    pose.covariance = _six_by_six(list(pose_axes), covariance[rows][:, rows])
    for axis, value in zip("xyz", turn.dot(mean[moving]).tolist(), strict=False):
        setattr(twist.twist.linear, axis, value)
    twist.covariance = _six_by_six(
        list(range(len(moving))), turn @ covariance[moving][:, moving] @ turn.T
    )
    return message


def _sub_graph(fields: dict[str, Any]) -> Any:
    return msg.SubGraph(**fields | {"factors": [msg.Factor(**f) for f in fields["factors"]]})


def _doubles(numbers: Array) -> "array[float]":
    """rclpy copies this as one block, where it would take a list number by number."""
    return array("d", numbers.astype(float, copy=False).tobytes())


def _six_by_six(axes: list[int], block: Array) -> Array:
    full = np.zeros((6, 6))
    full[np.ix_(axes, axes)] = block
    return full.ravel()

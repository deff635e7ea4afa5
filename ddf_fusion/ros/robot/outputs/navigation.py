"""A robot's own pose, in and out, as Nav2 and rviz expect it of a localiser."""

from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped

from ddf_fusion.errors import InputError, Notice, RejectedInput
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.interfaces.navigation import MapToOdom, initial_pose
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.interfaces.tf.tree import strip_slash
from ddf_fusion.ros.common import conversion, poses, qos
from ddf_fusion.ros.robot.outputs.tf_broadcaster import Broadcaster
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode


class Navigation:
    """Publishes `fused_pose` and the transform to `odom_frame`, and listens to `initialpose`.

    It does nothing for a robot that has no pose of its own, or several.
    """

    def __init__(self, node: AgentNode, frames: Frames) -> None:
        self._node, scenario = node, node.scenario
        own = scenario.odometry_of(node.robot)
        driven = [source for source in own if source.operands[0].motion.pose_geometry]
        self._odom = strip_slash(node.settings.odom_frame)
        if len(driven) != 1:
            if self._odom:
                raise InputError(
                    f"parameter odom_frame: {node.robot} needs exactly one pose that its odometry "
                    f"drives, and has {len(driven)}"
                )
            self._pose = None
            return
        self._pose = driven[0].operands[0]
        body = scenario.robots[node.robot].sensors[driven[0].key.sensor].wiring.frame
        if self._odom in (body, strip_slash(scenario.frame)):
            raise InputError(
                f"parameter odom_frame: {self._odom!r} must lie between the scenario's frame and "
                "the robot's body"
            )
        self._correction = MapToOdom(frames, self._odom, body)
        self._tf = Broadcaster(node, "odom_frame") if self._odom else None
        kind, names = PoseWithCovarianceStamped, node.names
        self._publisher = node.create_publisher(kind, names.own("fused_pose"), qos.LATEST)
        if not node.settings.lockstep:
            on_click = node.guarded(self._on_initial_pose)
            node.create_subscription(kind, names.own("initialpose"), on_click, qos.BEST_EFFORT)

    def publish(self, estimate: Estimate) -> None:
        """Publish one step."""
        if self._pose is None:
            return
        header = conversion.header(self._node.scenario, estimate.time)
        pose = poses.pose_with_covariance(
            self._pose.motion, *poses.moments_of(estimate, self._pose.name)
        )
        self._publisher.publish(PoseWithCovarianceStamped(header=header, pose=pose))
        if self._tf is None:
            return
        if self._pose.name in estimate.unknown:  # A transform has no covariance to say so with.
            self._correction.reset()
            return
        try:
            offset = self._correction.update(estimate.time, estimate.of(self._pose.name)[0])
        except TransformUnavailable as reason:
            detail = f"nothing is broadcast, since the odometry has {reason}"
            self._node.ledger.record(Notice("odom_frame", "frame", estimate.time, detail))
            return
        if offset is not None:
            header.stamp = conversion.stamp(estimate.time + self._node.settings.transform_tolerance)
            pose = poses.pose(self._pose.motion, offset)
            self._tf.send([poses.transform(header, self._odom, pose)])

    def _on_initial_pose(self, message: Any) -> None:
        assert self._pose is not None
        node = self._node
        try:
            mean, covariance = initial_pose(message, node.scenario.frame)
        except ValueError as error:
            stamp = seconds(message.header.stamp)
            raise RejectedInput("initialpose", "frame", stamp, str(error)) from None
        node.tick()
        node.scheduler.place(self._pose.name, mean, covariance)

"""A robot's own pose, in and out, as Nav2, rviz and autopilots expect it of a localiser."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Header

from ddf_fusion.errors import InputError, Notice, RejectedInput
from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.sources import PoseOdometrySource
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.navigation.fused_odometry import (
    UNKNOWN,
    FusedOdometry,
    FusedState,
    is_usable,
)
from ddf_fusion.interfaces.navigation.initial_pose import initial_pose
from ddf_fusion.interfaces.navigation.map_to_odom import MapToOdom
from ddf_fusion.interfaces.navigation.post_dating import PostDatedTransform
from ddf_fusion.interfaces.navigation.tilts import RecentTilts, TiltEstimate
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.interfaces.sensors.odometry_poses import OdometrySample
from ddf_fusion.interfaces.tf.frames import Frames, TransformUnavailable
from ddf_fusion.interfaces.tf.tree import strip_slash
from ddf_fusion.interfaces.topics import FUSED_ODOMETRY
from ddf_fusion.models.poses import SPATIAL
from ddf_fusion.ros.common import conversion, poses, qos
from ddf_fusion.ros.robot.outputs.tf_broadcaster import Broadcaster
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode

# The fewest seconds between two looks at whether map to odom has to be sent again.
_MIN_RENEWAL = 0.01


class Navigation:
    """Publishes `fused_pose`, `fused_odometry` and `map` to `odom`, and listens to `initialpose`.

    It does nothing for a robot that has no pose of its own, or several.
    """

    def __init__(self, node: AgentNode, frames: Frames) -> None:
        self._node, scenario = node, node.scenario
        own = scenario.odometry_of(node.robot)
        driven = [source for source in own if source.operands[0].motion.pose_geometry]
        self._odom = strip_slash(node.settings.odom_frame)
        #: Whether `fused_odometry` had a subscriber at the last step.
        self.is_streaming = False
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
        self._source, self._body = driven[0], body
        self._tilts = RecentTilts(self._source.top_speeds[1])
        self._fused: FusedOdometry | None = None
        self._estimate: Estimate | None = None
        self._correction = MapToOdom(frames, self._odom, body, scenario.dt)
        tolerance = node.settings.transform_tolerance
        # A step is reported at most a second and a step after its time.
        self._offset = PostDatedTransform(tolerance, lifetime=2 * scenario.dt + 1)
        self._tf = Broadcaster(node, "odom_frame") if self._odom else None
        kind, names = PoseWithCovarianceStamped, node.names
        self._publisher = node.create_publisher(kind, names.own("fused_pose"), qos.LATEST)
        self._stream = node.create_publisher(Odometry, names.own(FUSED_ODOMETRY), qos.OUTPUT)
        if not node.settings.lockstep:
            on_click = node.guarded(self._on_initial_pose)
            node.create_subscription(kind, names.own("initialpose"), on_click, qos.BEST_EFFORT)
            if self._odom and tolerance > 0:
                node.create_timer(max(tolerance / 4, _MIN_RENEWAL), node.guarded(self._renew))

    def tilts_at(self, time: float) -> dict[str, TiltEstimate]:
        """Return the tilt of the robot's pose under its name, if that is spatial and has one."""
        tilt = None if self._pose is None else self._tilts.at(time)
        return {} if self._pose is None or tilt is None else {self._pose.name: tilt}

    def publish(self, estimate: Estimate, tilts: Mapping[str, TiltEstimate]) -> None:
        """Publish one step."""
        if self._pose is None:
            return
        node, name, self._estimate = self._node, self._pose.name, estimate
        header, moments = (
            conversion.header(node.scenario, estimate.time),
            poses.moments_of(estimate, name),
        )
        pose = poses.pose_with_covariance(self._pose.motion, *moments, tilts.get(name))
        self._publisher.publish(PoseWithCovarianceStamped(header=header, pose=pose))
        self.is_streaming = bool(self._stream.get_subscription_count())
        if self.is_streaming or (self._odom and isinstance(self._source, PoseOdometrySource)):
            timeline = node.scenario.timeline
            self._fused = self._fused or FusedOdometry(self._source, timeline, node.ledger.record)
            self._fused.update(estimate.time, *moments)
        else:
            self._fused = None
        if self._tf is None:
            return
        if name in estimate.unknown:  # A transform has no covariance to say so with.
            self._correction.reset()
            self._broadcast(estimate.time, None)
            return
        offset = self._offset_from_odometry()
        try:
            if offset is None:
                offset = self._correction.update(estimate.time, moments[0])
            else:
                self._correction.reset()
        except TransformUnavailable as reason:
            detail = f"nothing is broadcast, since the odometry has {reason}"
            node.ledger.record(Notice("odom_frame", "frame", estimate.time, detail))
        self._broadcast(estimate.time, offset)

    def follow(self, sample: OdometrySample) -> None:
        """Take one message of odometry."""
        if self._pose is None:
            return
        fused, is_spatial = self._fused, self._pose.motion.pose_geometry is SPATIAL
        if not ((fused or is_spatial) and is_usable(self._source, sample)):
            return
        time, value = sample.measurement.time, sample.measurement.value
        if is_spatial and len(value) == 6:
            self._tilts.add(time, (value[3], value[4]))
        if fused is None or not fused.add(sample):
            return
        if self.is_streaming and (state := fused.state()) is not None:
            self._stream.publish(self._odometry(sample.stamp, state))
        if fused.is_coasting and self._odom:  # Its frame may have jumped.
            self._broadcast(time, self._offset_from_odometry())

    def _odometry(self, stamp: int, state: FusedState) -> Odometry:
        assert self._pose is not None
        whole, nanoseconds = divmod(stamp, 10**9)
        time = Time(sec=whole, nanosec=nanoseconds)
        return Odometry(
            header=Header(stamp=time, frame_id=self._node.scenario.frame),
            child_frame_id=self._body,
            pose=poses.pose_with_covariance(
                self._pose.motion, state.mean, state.covariance, state.tilt
            ),
            twist=poses.twist(state.twist, state.twist_covariance),
        )

    def _offset_from_odometry(self) -> Array | None:
        """If the odometry's own poses are in `odom`, they show its jumps sooner than tf would."""
        fused, estimate = self._fused, self._estimate
        if fused is None or fused.newest is None or estimate is None:
            return None
        is_fresh = abs(estimate.time - fused.newest.measurement.time) <= HOLD
        is_known = self._source.target not in estimate.unknown
        return fused.correction(self._odom) if is_fresh and is_known else None

    def _broadcast(self, time: float, offset: Array | None) -> None:
        if offset is None:
            self._offset.value = None
        else:
            self._send(self._offset.update(time, offset, self._node.now()))

    def _renew(self) -> None:
        if (stamp := self._offset.renew(self._node.now())) is not None:
            self._send(stamp)

    def _send(self, stamp: float) -> None:
        offset = self._offset.value
        if offset is not None and self._tf is not None and self._pose is not None:
            header = conversion.header(self._node.scenario, stamp)
            pose = poses.pose(self._pose.motion, offset)
            self._tf.send([poses.transform(header, self._odom, pose)])

    def _on_initial_pose(self, message: Any) -> None:
        assert self._pose is not None
        node, pose = self._node, self._pose
        node.tick()
        present = pose.mean, UNKNOWN * np.eye(pose.motion.size)
        if self._estimate is not None:
            present = self._estimate.of(pose.name)
        try:
            mean, covariance = initial_pose(message, node.scenario.frame, present)
        except ValueError as error:
            stamp = seconds(message.header.stamp)
            raise RejectedInput("initialpose", "frame", stamp, str(error)) from None
        node.scheduler.place(pose.name, mean, covariance)

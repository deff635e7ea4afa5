"""Publishes a robot's estimate in each of its forms."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from ddf_fusion import msg
from ddf_fusion.errors import InputError
from ddf_fusion.evaluation.beliefs import belief_of, marginal_of
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.navigation.tilts import TiltEstimate
from ddf_fusion.reporting.view.robot import RobotView
from ddf_fusion.reporting.view.shapes import Shape
from ddf_fusion.ros.common import conversion, poses, qos
from ddf_fusion.ros.common.markers import MarkerPublisher
from ddf_fusion.ros.robot.outputs.budget import PublishBudget
from ddf_fusion.ros.robot.outputs.tf_broadcaster import Broadcaster
from ddf_fusion.ros.robot.outputs.tracks import TrackOutputs
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode
from ddf_fusion.scenario.scenario import Scenario

# Under `pooled`, a robot with more states than this is large. Their joint covariance takes 80 kB.
_LARGE = 100
# The part of a step that a large robot gives to each of the estimate, tracks, tf and markers.
_SHARE = 0.15


class Outputs:
    """Each message is built only if it has a subscriber. Only one needs the joint covariance.

    A large robot leaves that covariance out of its bag, and skips what it has no time to publish.
    """

    def __init__(self, node: AgentNode, robot: str) -> None:
        self._node = node
        self._robot = robot
        scenario, own, settings = node.scenario, node.names.own, node.settings
        self._estimate = node.create_publisher(msg.Estimate, own("estimate"), node.sending)
        self._integrity = node.create_publisher(
            DiagnosticArray, own(topics.INTEGRITY), node.sending
        )
        self._deflation = node.create_publisher(Float64, own("deflation"), qos.OUTPUT)
        self._tf = Broadcaster(node, "broadcast_targets") if settings.broadcast_targets else None
        self._publishers: dict[str, Any] = {}
        self._markers = MarkerPublisher(node, robot, len(self._tracked(scenario)))
        self._members = TrackOutputs(node) if scenario.groups else None
        self._follow(scenario)

    def _tracked(self, scenario: Scenario) -> list[str]:
        names = scenario.robots[self._robot].scope.names
        return [name for name in names if name in scenario.targets or name in scenario.poses]

    def _follow(self, scenario: Scenario) -> None:
        """Have a topic for each variable, of which an open team's change with its members."""
        node, robot, self._scenario = self._node, self._robot, scenario
        self._is_large = not scenario.rule.is_dense and scenario.robots[robot].scope.size > _LARGE
        is_thinned = self._is_large and not node.settings.lockstep
        seconds = _SHARE * scenario.dt if is_thinned else math.inf
        self._joint = PublishBudget([self._estimate], seconds)
        old = self._publishers
        # rclpy would add each track's QoS events to its wait set, at more cost than the filter's.
        self._publishers = {
            name: old.pop(name, None)
            or node.create_publisher(
                Odometry,
                node.names.own(topics.track(name)),
                qos.OUTPUT,
                event_callbacks=qos.NO_EVENTS,
            )
            for name in self._tracked(scenario)
        }
        for publisher in old.values():
            node.destroy_publisher(publisher)
        self._tracks = PublishBudget(self._publishers.items(), seconds)
        self._frames = {
            name: topics.track_frame(robot, name)
            for name in self._publishers
            if self._tf and name in scenario.targets and scenario.variables[name].motion.position
        }
        for sensor in scenario.robots[robot].sensors.values():
            for frame in set(self._frames.values()) & set(sensor.wiring.target_frames.values()):
                raise InputError(
                    f"parameter broadcast_targets: a sensor reads the frame {frame!r}, which is "
                    "this robot's own estimate; name the detector's frame in target_frames"
                )
        self._broadcast = PublishBudget(self._frames.items(), seconds)
        self._view = RobotView(scenario, robot, self._markers.viewport)
        self._drawn = PublishBudget(self._view.keys, seconds)

    def publish(self, estimate: Estimate, tilts: Mapping[str, TiltEstimate]) -> None:
        """Publish one step. A centralized agent's estimate is cut down to the robot's variables."""
        if (scenario := self._node.scenario) is not self._scenario:
            self._follow(scenario)
        if scenario.fusion == "centralized":
            estimate = scenario.part_for(self._robot, estimate)
        if self._members is not None:
            self._members.publish(estimate)
        if self._node.settings.lockstep or self._integrity.get_subscription_count():
            self._integrity.publish(conversion.integrity_message(scenario, estimate))
        self._publish_joint(estimate)
        for name, publisher in self._tracks.turns():
            if publisher.get_subscription_count():
                child, tilt = self._frames.get(name, ""), tilts.get(name)
                publisher.publish(conversion.odometry(scenario, estimate, name, child, tilt))
        if self._tf is not None:
            self._tf.send(self._transforms(estimate))
        if self._deflation.get_subscription_count():
            self._deflation.publish(Float64(data=estimate.deflation))
        self._markers.offer(estimate.time, lambda: self._picture(estimate))

    def _picture(self, estimate: Estimate) -> Iterator[tuple[str | None, Iterable[Shape]]]:
        scenario, view, agent = self._scenario, self._view, self._node.scheduler.agent
        if agent is None and scenario.open is not None:  # It has been switched off.
            return
        posed = scenario.poses.intersection(view.keys)
        belief = belief_of(scenario, estimate, posed, agent)
        yield None, view.surroundings(belief)
        for name in self._drawn.turns():
            marginal = marginal_of(scenario, estimate, name)
            yield name, view.variable(name, marginal, belief.links) if marginal else ()

    def _transforms(self, estimate: Estimate) -> Iterator[TransformStamped]:
        header = conversion.header(self._scenario, estimate.time)
        for name, frame in self._broadcast.turns():
            if name not in estimate.unknown:
                pose = poses.pose(self._scenario.variables[name].motion, estimate.of(name)[0])
                yield poses.transform(header, frame, pose)

    def _publish_joint(self, estimate: Estimate) -> None:
        """In lockstep it is latched for a monitor that discovery may have yet to find."""
        node, message = self._node, None
        for publisher in self._joint.turns():
            if node.settings.lockstep or publisher.get_subscription_count():
                message = conversion.estimate_message(self._scenario, estimate)
                publisher.publish(message)
        if node.recorder is not None:
            if message is None or self._is_large:
                message = conversion.estimate_message(self._scenario, estimate, not self._is_large)
            node.record(topics.of_robot(self._robot, "estimate"), message)

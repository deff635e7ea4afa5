"""Publishes a robot's estimate in each of its forms."""

from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from ddf_fusion import msg
from ddf_fusion.fusion.data import Estimate
from ddf_fusion.interfaces import topics
from ddf_fusion.ros.robot import conversion, markers, qos
from ddf_fusion.ros.robot.base_node import BaseNode


class Outputs:
    """The joint estimate always; tracks, deflation and markers while somebody listens."""

    def __init__(self, node: BaseNode, robot: str) -> None:
        self._node = node
        self._robot = robot
        scenario = self._scenario = node.scenario
        self._estimate = node.create_publisher(
            msg.Estimate, topics.of_robot(robot, "estimate"), node.sending
        )
        self._deflation = node.create_publisher(
            Float64, topics.of_robot(robot, "deflation"), qos.OUTPUT
        )
        self._tracks = {
            name: node.create_publisher(Odometry, topics.track(robot, name), qos.OUTPUT)
            for name in scenario.robots[robot].scope.names
            if name in scenario.targets or name in scenario.poses
        }
        self._markers, self._painter = markers.MarkerFeed(node), markers.Painter(scenario)

    def publish(self, estimate: Estimate) -> None:
        """Publish one step. A centralized agent's estimate is cut down to the robot's variables."""
        scenario = self._scenario
        if scenario.fusion == "centralized":
            estimate = estimate.marginal(self._robot, scenario.robots[self._robot].scope)
        message = conversion.estimate_message(scenario, estimate)
        self._estimate.publish(message)
        self._node.record(self._estimate.topic, message)
        for name, publisher in self._tracks.items():
            if publisher.get_subscription_count():
                publisher.publish(conversion.odometry(scenario, estimate, name))
        if self._deflation.get_subscription_count():
            self._deflation.publish(Float64(data=estimate.deflation))
        self._markers.offer(lambda: self._painter.estimates(estimate))

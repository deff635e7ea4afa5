"""One robot: an agent, wired to its sensors, its neighbours and its user."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from std_srvs.srv import Trigger

from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.interfaces import topics
from ddf_fusion.ros.common import conversion, qos
from ddf_fusion.ros.robot.links import Links
from ddf_fusion.ros.robot.outputs.estimates import Outputs
from ddf_fusion.ros.robot.outputs.navigation import Navigation
from ddf_fusion.ros.robot.sensors import Sensors
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode
from ddf_fusion.ros.robot.team_topic import TeamTopic


class RobotNode(AgentNode):
    """`__init__` makes all the state. `create_topics` runs again after a change of network."""

    def __init__(self, robot: str | None, arguments: Sequence[str], is_alone: bool = True) -> None:
        super().__init__(robot, arguments, is_alone)
        self._links = TeamTopic(self) if self.scenario.open else Links(self, self.neighbours)
        self._sensors = Sensors(self)
        self._health: list[Any] = []
        self.create_topics()
        for name in self.unused_overrides():
            self.complain(f"the parameter {name} has no effect: no such topic or policy is in use")

    def create_topics(self) -> None:
        """Make every topic, service and timer."""
        self.connect(self)
        self._sensors.listen()
        self._outputs = Outputs(self, self.robot)
        self._navigation = Navigation(self, self._sensors.frames)
        self._sensors.on_odometry = self._navigation.follow
        self.every(1.0, self._publish_health)
        for name, at_start in (("reset", False), ("reset_to_start", True)):
            service = self.names.own(name)
            self.create_service(Trigger, service, partial(self._on_reset, at_start))
        self.start_recording()
        if not self.settings.lockstep:
            if isinstance(self._links, Links):
                self.every(1.0, self._links.probe_clocks)
            self.follow_clock()

    def connect(self, carrier: Node) -> None:
        """Put the links on this node or on another, which then repeats the diagnostics."""
        self._links.connect(carrier)
        health = self.name_on(carrier, topics.DIAGNOSTICS)
        kept = [] if carrier is self else self._health[:1]
        self._health = [*kept, carrier.create_publisher(DiagnosticArray, health, qos.OUTPUT)]

    def send(self, message: Message) -> None:
        self._links.send(message)

    def publish(self, estimate: Estimate) -> None:
        tilts = self._navigation.tilts_at(estimate.time)
        self._navigation.publish(estimate, tilts)
        self._outputs.publish(estimate, tilts)
        self._sensors.wake_on_odometry(self._navigation.is_streaming)

    def _on_reset(
        self, at_start: bool, request: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        self.guarded(self.scheduler.finish_step)()
        self.scheduler.reset(at_start)
        self.guarded(self.tick)()
        response.success, response.message = True, f"{self.robot} starts again from its priors"
        self.get_logger().info(response.message)
        return response

    def _publish_health(self) -> None:
        statuses = self.diagnostics.statuses(self.scheduler.agent, self.complaints)
        header = conversion.header(self.scenario, self.now())
        for publisher in self._health:
            publisher.publish(DiagnosticArray(header=header, status=statuses))

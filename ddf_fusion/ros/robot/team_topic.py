"""The one topic on which all the robots of an open team talk."""

from functools import partial
from typing import Any

from rclpy.node import Node

from ddf_fusion import msg
from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.types.ledger import link_label
from ddf_fusion.fusion.types.messages import EVERYONE, Message
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.wire.broadcast import from_broadcast
from ddf_fusion.ros.common import conversion, qos
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode


class TeamTopic:
    """Takes the place of `Links`. ROS discovery connects whoever uses the topic.

    A simulated team in lockstep may lose nothing, so its robots also have a reliable topic. They
    keep the usual one for any robot that a user starts beside them.
    """

    def __init__(self, node: AgentNode) -> None:
        roster = node.team.open
        assert roster is not None
        self._node, self._topic = node, topics.team(roster.name)
        self._profiles = {self._topic: qos.TEAM}
        self._simulated: set[str] = set()
        if node.settings.lockstep:
            self._profiles[f"{self._topic}/lockstep"] = qos.LOCKSTEP_TEAM
            self._simulated = {robot for robot, spans in roster.running.items() if spans}
        self._subscriptions: list[Any] = []
        self._publishers: list[Any] = []

    def connect(self, carrier: Node) -> None:
        """Put the topic on the robot's own node or on another."""
        node = self._node
        for subscription in self._subscriptions:
            node.destroy_subscription(subscription)
        for publisher in self._publishers:
            node.destroy_publisher(publisher)
        self._subscriptions, self._publishers = [], []
        for topic, profile in self._profiles.items():
            name, receive = node.name_on(carrier, topic), partial(self._on_message, topic)
            self._subscriptions.append(
                carrier.create_subscription(msg.Broadcast, name, node.guarded(receive), profile)
            )
            self._publishers.append(carrier.create_publisher(msg.Broadcast, name, profile))

    def send(self, message: Message) -> None:
        """Publish a message."""
        sent = conversion.broadcast_message(message)
        for publisher in self._publishers:
            publisher.publish(sent)
        self._node.record(self._topic, sent)

    def _on_message(self, topic: str, heard: Any) -> None:
        node = self._node
        is_copy = topic == self._topic and heard.sender in self._simulated
        if is_copy or heard.receiver not in (EVERYONE, node.robot):
            return
        if heard.sender != node.robot:
            node.on_input(self._topic, heard)
        try:
            message = from_broadcast(heard)
        except ValueError as error:
            raise RejectedInput(link_label("a stranger"), "size", node.now(), str(error)) from None
        node.scheduler.give(message)
        node.tick_within_step()

"""A robot's topics to and from its neighbours: fusion messages, and round trips for the clocks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rclpy.node import Node

from ddf_fusion import msg
from ddf_fusion.errors import Notice, RejectedInput
from ddf_fusion.fusion.network.clock_offset import tolerated_offset
from ddf_fusion.fusion.types.ledger import link_label
from ddf_fusion.fusion.types.messages import Fingerprint, Message
from ddf_fusion.fusion.validation.messages import describe_mismatch
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.ros.common import conversion, qos
from ddf_fusion.ros.common.link_formats import link_format
from ddf_fusion.ros.robot.links.redundant_sender import RedundantSender
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode


class Links:
    """Outlives the topics that it makes, so that they can be made again on another network."""

    def __init__(self, node: AgentNode, neighbours: Sequence[str]) -> None:
        self._node = node
        self._format = link_format(node.scenario)
        self._neighbours = neighbours
        self._hearing: list[Any] = []
        self._sending: dict[str, Any] = {}
        self._copies: RedundantSender | None = None

    def connect(self, carrier: Node) -> None:
        """Put the topics on the robot's own node or on another."""
        node, robot = self._node, self._node.robot
        if self._copies is not None:
            self._copies.close()
        if node.scenario.rule.sends_measurements and not node.settings.lockstep:
            self._copies = RedundantSender(node)
        for subscription in self._hearing:
            node.destroy_subscription(subscription)
        for publisher in self._sending.values():
            node.destroy_publisher(publisher)
        self._hearing, self._sending = [], {}

        def pair(kind: type, name: Callable[[str, str], str], handle: Any, profile: Any) -> None:
            for other in self._neighbours:
                heard, sent = name(other, robot), name(robot, other)
                callback = node.guarded(partial(handle, other, heard))
                self._hearing.append(
                    carrier.create_subscription(
                        kind, node.name_on(carrier, heard), callback, profile
                    )
                )
                self._sending[sent] = carrier.create_publisher(
                    kind, node.name_on(carrier, sent), profile
                )

        pair(self._format.kind, topics.link, self._on_message, node.listening)
        if not node.settings.lockstep:
            pair(msg.ClockProbe, topics.link_clock, self._on_probe, qos.BEST_EFFORT)

    def send(self, message: Message) -> None:
        """Publish a message to its receiver."""
        sent, topic = self._format.encode(message), topics.link(message.sender, message.receiver)
        self._sending[topic].publish(sent)
        self._node.record(topic, sent)
        if self._copies is not None:
            self._copies.offer(message, self._sending[topic], sent)

    def ask_the_time(self) -> None:
        """Begin a round trip with each neighbour."""
        for neighbour in self._neighbours if self._node.scheduler.agent is not None else ():
            self._probe(neighbour, asked=conversion.stamp(self._node.now()))

    def _on_message(self, neighbour: str, topic: str, heard: Any) -> None:
        if self._copies is not None and self._copies.is_copy(neighbour, heard):
            return
        node, graph = self._node, self._format.heading(heard)
        node.arrived(topic, heard)
        label, time = link_label(neighbour), node.scenario.timeline.time(graph.step)
        if graph.sender != neighbour:
            raise RejectedInput(label, "sender", time, f"it says it is from {graph.sender[:80]!r}")
        try:
            message = self._format.decode(heard, node.robot)
        except ValueError as error:
            raise RejectedInput(label, "size", time, str(error)) from None
        node.scheduler.give(message)
        node.tick()  # If that completed the step, its deadline need not wake us.

    def _on_probe(self, neighbour: str, topic: str, probe: Any) -> None:
        node, now, agent = self._node, self._node.now(), self._node.scheduler.agent
        theirs, ours = Fingerprint(*map(int, probe.fingerprint)), node.scenario.fingerprint
        if theirs != ours:  # If its rule has another message type, nothing else of it gets here.
            raise RejectedInput(
                link_label(neighbour), "scenario", now, describe_mismatch(theirs, ours)
            )
        if agent is None or node.latest is None:  # The clock has not started.
            return
        if not probe.is_answer:
            self._probe(
                neighbour, asked=probe.asked, answered=conversion.stamp(now), is_answer=True
            )
            return
        shared = (node.scenario.variables[n] for n in agent.role.links[neighbour].common.names)
        tolerance = tolerated_offset(node.latest, shared, node.scenario.dt)
        times = seconds(probe.asked), seconds(probe.answered), now
        if problem := agent.links[neighbour].clock.add_round_trip(*times, tolerance):
            node.ledger.record(Notice(link_label(neighbour), "clock", now, problem))

    def _probe(self, neighbour: str, **fields: Any) -> None:
        self._sending[topics.link_clock(self._node.robot, neighbour)].publish(
            msg.ClockProbe(fingerprint=list(self._node.scenario.fingerprint), **fields)
        )

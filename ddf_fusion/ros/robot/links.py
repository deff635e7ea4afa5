"""A robot's topics to and from its neighbours: fusion messages, backlog and clock probes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rclpy.node import Node

from ddf_fusion import msg
from ddf_fusion.errors import Notice, RejectedInput
from ddf_fusion.fusion.network.clock_offset import tolerated_offset
from ddf_fusion.fusion.network.link_health import LOSSY
from ddf_fusion.fusion.types.ledger import link_label
from ddf_fusion.fusion.types.messages import Fingerprint, Message
from ddf_fusion.fusion.validation.messages import describe_mismatch
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.interfaces.wire.traffic import numbers_in
from ddf_fusion.ros.common import conversion, qos
from ddf_fusion.ros.common.base_node import set_timer
from ddf_fusion.ros.common.conversion import LinkFormat, link_format
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode

# A message with more numbers goes once, as its size may be the cause of the loss.
_MAX_NUMBERS = 400
# When the copy goes, as a fraction of dt: after a short fade, and before a relay stops waiting.
_DELAY = 0.05
# With shorter steps than this the next message comes soon enough, and a copy only adds to the load.
_MIN_DT = 0.02


class Links:
    """Owns the link topics, and can create them again after a change of network."""

    def __init__(self, node: AgentNode, neighbours: Sequence[str]) -> None:
        self._node = node
        self._format = link_format(node.scenario)
        self._neighbours = neighbours
        self._subscriptions: list[Any] = []
        self._publishers: dict[str, Any] = {}
        self._topics = {other: topics.link(node.robot, other) for other in neighbours}
        self._copies: RedundantSender | None = None

    def connect(self, carrier: Node) -> None:
        """Put the topics on the robot's own node or on another."""
        node, robot = self._node, self._node.robot
        if self._copies is not None:
            self._copies.close()
        is_slow = node.scenario.dt >= _MIN_DT and not node.settings.lockstep
        if node.scenario.rule.sends_measurements and is_slow:
            self._copies = RedundantSender(node)
        for subscription in self._subscriptions:
            node.destroy_subscription(subscription)
        for publisher in self._publishers.values():
            node.destroy_publisher(publisher)
        self._subscriptions, self._publishers = [], {}

        def pair(kind: type, name: Callable[[str, str], str], handle: Any, profile: Any) -> None:
            for other in self._neighbours:
                heard, sent = name(other, robot), name(robot, other)
                callback = node.guarded(partial(handle, other, heard))
                inbound, outbound = node.name_on(carrier, heard), node.name_on(carrier, sent)
                subscription = carrier.create_subscription(kind, inbound, callback, profile)
                self._subscriptions.append(subscription)
                self._publishers[sent] = carrier.create_publisher(kind, outbound, profile)

        pair(self._format.kind, topics.link, self._on_message, node.listening)
        if node.scenario.rule.sends_measurements:
            profile = qos.LOCKSTEP_BURSTS if node.settings.lockstep else qos.BEST_EFFORT
            pair(msg.Backlog, topics.link_backlog, self._on_backlog, profile)
        if not node.settings.lockstep:
            pair(msg.ClockProbe, topics.link_clock, self._on_probe, qos.BEST_EFFORT)

    def send(self, message: Message) -> None:
        """Publish a message to its receiver."""
        if not message.is_backlog:
            publisher = self._publish(
                self._topics[message.receiver], sent := self._format.encode(message)
            )
            if self._copies is not None:
                self._copies.offer(message, publisher, sent)
        for part in conversion.BACKLOG.encode(message):
            self._publish(topics.link_backlog(message.sender, message.receiver), part)

    def probe_clocks(self) -> None:
        """Send each neighbour a clock probe, whose round trip measures the clock offset."""
        for neighbour in self._neighbours if self._node.scheduler.agent is not None else ():
            self._probe(neighbour, asked=conversion.stamp(self._node.now()))

    def _publish(self, topic: str, sent: Any) -> Any:
        self._publishers[topic].publish(sent)
        self._node.record(topic, sent)
        return self._publishers[topic]

    def _on_message(self, neighbour: str, topic: str, heard: Any) -> None:
        if self._copies is None or not self._copies.is_copy(neighbour, heard):
            self._receive(neighbour, topic, heard, self._format)

    def _on_backlog(self, neighbour: str, topic: str, heard: Any) -> None:
        self._receive(neighbour, topic, heard, conversion.BACKLOG)

    def _receive(self, neighbour: str, topic: str, heard: Any, form: LinkFormat) -> None:
        node, graph = self._node, form.heading(heard)
        node.on_input(topic, heard)
        label, time = link_label(neighbour), node.scenario.timeline.time(graph.step)
        if graph.sender != neighbour:
            raise RejectedInput(label, "sender", time, f"it says it is from {graph.sender[:80]!r}")
        try:
            message = form.decode(heard, node.robot)
        except ValueError as error:
            raise RejectedInput(label, "size", time, str(error)) from None
        node.scheduler.give(message)
        node.tick_within_step()  # If that completed the step, its deadline need not wake us.

    def _on_probe(self, neighbour: str, topic: str, probe: Any) -> None:
        node, now, agent = self._node, self._node.now(), self._node.scheduler.agent
        theirs, ours = Fingerprint(*map(int, probe.fingerprint)), node.scenario.fingerprint
        if theirs != ours:  # If its rule has another message type, nothing else of it gets here.
            detail = describe_mismatch(theirs, ours)
            raise RejectedInput(link_label(neighbour), "scenario", now, detail)
        if agent is None or node.latest is None:  # The clock has not started.
            return
        if not probe.is_answer:
            answered = conversion.stamp(now)
            self._probe(neighbour, asked=probe.asked, answered=answered, is_answer=True)
            return
        shared = (node.scenario.variables[n] for n in agent.role.links[neighbour].common.names)
        tolerance = tolerated_offset(node.latest, shared, node.scenario.dt)
        times = seconds(probe.asked), seconds(probe.answered), now
        if problem := agent.links[neighbour].clock.add_round_trip(*times, tolerance):
            node.ledger.record(Notice(link_label(neighbour), "clock", now, problem))

    def _probe(self, neighbour: str, **fields: Any) -> None:
        self._publishers[topics.link_clock(self._node.robot, neighbour)].publish(
            msg.ClockProbe(fingerprint=list(self._node.scenario.fingerprint), **fields)
        )


class RedundantSender:
    """Sends a small Pool message twice over a lossy link, and recognises neighbours' copies.

    The rule repeats a lost reading only at the next step, and those delays add up along a route.
    """

    def __init__(self, node: AgentNode) -> None:
        self._node = node
        self._due: dict[str, tuple[Any, Any]] = {}
        self._last: dict[str, Any] = {}
        self._timer = node.every(1.0, node.guarded(self._send))
        self._timer.cancel()

    def offer(self, message: Message, publisher: Any, sent: Any) -> None:
        """Schedule a copy of what was just `sent`, if it is small and the link is lossy."""
        agent = self._node.scheduler.agent
        assert agent is not None
        link = agent.links[message.receiver]
        if link.is_silent(agent.step) or link.loss(agent.step) < LOSSY:
            return
        if numbers_in(message) <= _MAX_NUMBERS:
            if not self._due:
                set_timer(self._timer, _DELAY * self._node.scenario.dt)
            self._due[message.receiver] = publisher, sent

    def is_copy(self, neighbour: str, heard: Any) -> bool:
        """Remember a message, and return whether it equals the neighbour's previous one."""
        last, self._last[neighbour] = self._last.get(neighbour), heard
        return last is not None and last.summaries.step == heard.summaries.step and heard == last

    def close(self) -> None:
        """Send no more, as the publishers are about to go."""
        self._node.destroy_timer(self._timer)

    def _send(self) -> None:
        self._timer.cancel()
        due, self._due = self._due, {}
        for publisher, sent in due.values():
            publisher.publish(sent)

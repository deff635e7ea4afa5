"""One robot: an agent, wired to its sensors and its neighbours."""

import traceback
from collections.abc import Callable, Sequence
from functools import partial
from time import thread_time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from ddf_fusion import msg
from ddf_fusion.errors import InputError, RejectedInput
from ddf_fusion.fusion.data import Estimate, Measurement, Message
from ddf_fusion.fusion.health import Ledger
from ddf_fusion.fusion.intake import link_label
from ddf_fusion.interfaces import topics, wire
from ddf_fusion.interfaces.inputs import StandardInput, readings_of, seconds, standard_inputs
from ddf_fusion.ros.robot import conversion, qos
from ddf_fusion.ros.robot.base_node import BaseNode, set_timer
from ddf_fusion.ros.robot.diagnostics import Diagnostics
from ddf_fusion.ros.robot.outputs import Outputs
from ddf_fusion.ros.robot.pacing import Pacer, Timing
from ddf_fusion.scenario.agents import make_agent

_STANDARD = {
    t.__name__: t for t in (PointStamped, PoseWithCovarianceStamped, TwistStamped, Odometry)
}


class RobotNode(BaseNode):
    """Hears only its own sensors and its neighbours, but for the baseline `centralized`."""

    def __init__(self, robot: str | None, arguments: Sequence[str]) -> None:
        named = {}
        if robot is not None:
            named = {
                "namespace": topics.token(robot),
                "parameter_overrides": [Parameter("robot", value=robot)],
            }
        super().__init__(
            topics.ROBOT_NODE, ("robot", "lag", "wait", "deadline", "record"), arguments, **named
        )
        settings, scenario = self.settings, self.scenario
        self._robot = settings.robot
        neighbours = list(make_agent(scenario, self._robot).links)
        timing = Timing.of(scenario, settings.wait, settings.deadline, settings.lag)
        self._ledger = Ledger(self._on_rejection)
        self._pacer = Pacer(scenario, self._robot, timing, self._ledger, self._send, self._report)
        self._diagnostics = Diagnostics(self._robot, neighbours, self._ledger)
        self._busy = 0.0
        self._heard = list(scenario.robots) if scenario.fusion == "centralized" else [self._robot]
        self._batches: dict[str, list[Measurement]] = {}
        self._neighbours = neighbours
        self._hearing: list[Any] = []
        self._links: dict[str, Any] = {}
        self._health: list[Any] = []
        self.join()

    def join(self) -> None:
        """Make every topic, service and timer. After a change of network, this is called again."""
        self.connect(self)
        self._listen_to_sensors()
        self._outputs = Outputs(self, self._robot)
        self.every(1.0, self._publish_health)
        self.create_service(Trigger, topics.of_robot(self._robot, "reset"), self._on_reset)
        self.start_recording()
        if not self.settings.lockstep:
            self._follow_the_clock()

    def _follow_the_clock(self) -> None:
        """Tick by a timer on the wall clock, and by each move of a simulated one."""
        tick = self._guarded(self._tick)
        self._timer = self.every(self.scenario.dt / 10, tick)
        wake = self.create_guard_condition(tick)
        any_move = JumpThreshold(
            min_forward=Duration(nanoseconds=1), min_backward=Duration(nanoseconds=-1)
        )
        # The callback lasts as long as its handle.
        self._on_move = self.get_clock().create_jump_callback(
            any_move, post_callback=lambda _: wake.trigger()
        )

    def connect(self, carrier: Node) -> None:
        """Put the links on this node or on another, which then repeats the diagnostics."""
        for subscription in self._hearing:
            self.destroy_subscription(subscription)
        for publisher in self._links.values():
            self.destroy_publisher(publisher)
        self._hearing, self._links = [], {}
        for n in self._neighbours:
            heard, sent = topics.link(n, self._robot), topics.link(self._robot, n)
            handle = partial(self._on_sub_graph, n)
            self._hearing.append(self._subscribe(msg.SubGraph, heard, handle, carrier))
            self._links[n] = carrier.create_publisher(
                msg.SubGraph, self._name_on(carrier, sent), self.listening
            )
        health = self._name_on(carrier, topics.DIAGNOSTICS)
        kept = [] if carrier is self else self._health[:1]
        self._health = [*kept, carrier.create_publisher(DiagnosticArray, health, qos.OUTPUT)]

    def _name_on(self, carrier: Node, topic: str) -> str:
        """Another node does not have this one's remappings."""
        return topic if carrier is self else str(self.resolve_topic_name(topic))

    def _listen_to_sensors(self) -> None:
        for robot in self._heard:
            self._subscribe(
                msg.Measurements,
                topics.of_robot(robot, "measurements"),
                partial(self._on_batch, robot),
            )
        if self.settings.lockstep:  # The simulator is then the only source.
            return
        for standard in standard_inputs(self.scenario, self._heard):
            kind = _STANDARD[standard.message.rsplit("/", 1)[1]]
            self._subscribe(kind, standard.topic, partial(self._on_standard, standard))

    def _subscribe(
        self, kind: type, topic: str, handle: Callable[[Any], None], carrier: Node | None = None
    ) -> Any:
        def receive(message: Any) -> None:
            self.record(topic, message)
            self._tick()  # So that the input is judged against the present time.
            handle(message)
            if kind is msg.SubGraph:
                self._tick()  # If that completed the step, its deadline need not wake us.

        carrier = carrier or self
        name = self._name_on(carrier, topic)
        return carrier.create_subscription(kind, name, self._guarded(receive), self.listening)

    def _guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """Time a callback, and see to it that the node outlives whatever goes wrong in it."""

        def guarded(*arguments: Any) -> None:
            start = thread_time()
            try:
                callback(*arguments)
            except RejectedInput as rejection:
                self._ledger.record(rejection)
            except Exception as error:
                if self.settings.lockstep or isinstance(error, InputError):
                    raise
                detail = f"starting afresh after {traceback.format_exc()}"
                self._ledger.record(RejectedInput("filter", "failure", self.now(), detail))
                self._pacer.reset()
            self._busy += thread_time() - start

        return guarded

    def _tick(self) -> None:
        if not self.settings.lockstep:
            now = self.now()
            due = now + self._pacer.tick(now)
            simulated = self.get_clock().ros_time_is_active
            set_timer(self._timer, 1.0 if simulated else due - self.now())

    def _on_batch(self, robot: str, batch: Any) -> None:
        if not self.settings.lockstep:
            for measurement in readings_of(batch, robot):
                self._pacer.give(measurement)
            return
        self._batches[robot] = list(readings_of(batch, robot))
        if len(self._batches) == len(self._heard):
            measurements = [m for heard in self._heard for m in self._batches.pop(heard)]
            self._pacer.take_step(
                self.scenario.timeline.nearest(seconds(batch.stamp)), measurements
            )

    def _on_standard(self, standard: StandardInput, message: Any) -> None:
        self._pacer.give(standard.convert(message))

    def _on_sub_graph(self, neighbour: str, graph: Any) -> None:
        label, time = link_label(neighbour), self.scenario.timeline.time(graph.step)
        if graph.sender != neighbour:
            raise RejectedInput(label, "sender", time, f"it says it is from {graph.sender[:80]!r}")
        try:
            message = wire.from_sub_graph(graph, self._robot)
        except ValueError as error:
            raise RejectedInput(label, "size", time, str(error)) from None
        self._pacer.give(message)

    def _on_reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._guarded(self._pacer.finish_step)()
        self._pacer.reset()
        self._guarded(self._tick)()
        response.success, response.message = True, f"{self._robot} starts again from its priors"
        self.get_logger().info(response.message)
        return response

    def _on_rejection(self, rejection: RejectedInput) -> None:
        self._diagnostics.note(rejection)
        self.warn((rejection.source, rejection.cause), str(rejection))

    def _send(self, message: Message) -> None:
        graph, publisher = conversion.sub_graph(message), self._links[message.receiver]
        publisher.publish(graph)
        self.record(topics.link(self._robot, message.receiver), graph)

    def _report(self, estimate: Estimate) -> None:
        self._outputs.publish(estimate)
        self._diagnostics.step_seconds.append(self._busy)
        self._busy = 0.0

    def _publish_health(self) -> None:
        statuses = self._diagnostics.statuses(self._pacer.agent, self.complaints)
        header = conversion.header(self.scenario, self.now())
        for publisher in self._health:
            publisher.publish(DiagnosticArray(header=header, status=statuses))

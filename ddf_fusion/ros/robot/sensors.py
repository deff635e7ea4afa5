"""A robot's sensor topics."""

from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry

from ddf_fusion import msg
from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.data import Measurement
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.inputs import (
    StandardInput,
    readings_of,
    seconds,
    standard_inputs,
    with_stamp,
)
from ddf_fusion.ros.robot.paced_node import PacedNode

_STANDARD = {
    t.__name__: t for t in (PointStamped, PoseWithCovarianceStamped, TwistStamped, Odometry)
}


class Sensors:
    """A robot hears only its own sensors, but for the baseline `centralized`."""

    def __init__(self, node: PacedNode) -> None:
        self._node = node
        scenario = node.scenario
        self._heard = list(scenario.robots) if scenario.fusion == "centralized" else [node.robot]
        self._batches: dict[str, list[Measurement]] = {}

    def listen(self) -> None:
        """Subscribe. In lockstep the simulator is the only source, and it sets the steps."""
        lockstep = self._node.settings.lockstep
        for robot in self._heard:
            handle = partial(self._on_step if lockstep else self._on_batch, robot)
            self._subscribe(msg.Measurements, topics.of_robot(robot, "measurements"), handle)
        for standard in () if lockstep else standard_inputs(self._node.scenario, self._heard):
            kind = _STANDARD[standard.message.rsplit("/", 1)[1]]
            self._subscribe(kind, standard.topic, partial(self._on_standard, standard))

    def _subscribe(self, kind: type, topic: str, handle: Callable[[Any], None]) -> None:
        node = self._node

        def receive(message: Any) -> None:
            node.arrived(topic, message)
            handle(message)

        node.create_subscription(kind, topic, node.guarded(receive), node.listening)

    def _on_step(self, robot: str, batch: Any) -> None:
        self._batches[robot] = list(readings_of(batch, robot))
        if len(self._batches) == len(self._heard):
            measurements = [m for heard in self._heard for m in self._batches.pop(heard)]
            step = self._node.scenario.timeline.nearest(seconds(batch.stamp))
            self._node.pacer.take_step(step, measurements)

    def _on_batch(self, robot: str, batch: Any) -> None:
        if batch.robot not in ("", robot):
            detail = f"they say that they are from {batch.robot[:80]!r}"
            raise RejectedInput(f"measurements of {robot}", "sender", self._node.now(), detail)
        for measurement in readings_of(batch, robot):
            self._give(measurement)

    def _on_standard(self, standard: StandardInput, message: Any) -> None:
        self._give(standard.convert(message))

    def _give(self, measurement: Measurement) -> None:
        node = self._node
        is_known = (
            measurement.robot,
            measurement.sensor,
            measurement.target,
        ) in node.scenario.sources
        if is_known and not measurement.time and (notice := with_stamp(measurement, node.now())):
            node.ledger.record(notice)
        node.pacer.give(measurement)

"""Subscribes to a robot's sensor topics, and to the transforms of their frames."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from ddf_fusion import msg
from ddf_fusion.errors import InputError, RejectedInput
from ddf_fusion.fusion.open_team.agent import OpenAgent
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import Source, TeammateSource
from ddf_fusion.interfaces.sensors.feed import TF, SensorFeed
from ddf_fusion.interfaces.sensors.inputs import (
    is_unstamped,
    no_stamp_notice,
    readings_of,
    seconds,
    time_of,
)
from ddf_fusion.interfaces.sensors.odometry_poses import OdometrySample
from ddf_fusion.interfaces.tf.frames import Frames
from ddf_fusion.interfaces.tf.tree import TfTree, nanoseconds, strip_slash
from ddf_fusion.interfaces.topics import FUSED_ODOMETRY
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.conversion import message_type
from ddf_fusion.ros.dds.executor import Polled
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode
from ddf_fusion.ros.robot.stepping.radio_range import SimulatedRadio
from ddf_fusion.simulation.radio import RadioRange

# Seconds for which a message waits for its transform, and for which transforms outlast the lag.
_WAIT = 0.5
_MEMORY = 10.0


class Sensors:
    """Subscribes to the robot's own sensors, or under the rule `centralized` to every robot's."""

    def __init__(self, node: AgentNode) -> None:
        self._node = node
        scenario = node.scenario
        self._heard = list(scenario.robots) if scenario.fusion == "centralized" else [node.robot]
        self._batches: dict[str, list[Measurement]] = {}
        #: Is given each message of odometry, after the agent.
        self.on_odometry: Callable[[OdometrySample], None] = lambda _: None
        self._driving = {source.key.sensor for source in scenario.odometry_of(node.robot)}
        try:
            self._tf_type, absence = message_type(TF), None
        except InputError:
            self._tf_type = None
            absence = "tf needs the ROS package tf2_msgs, which is not installed"
        memory = _MEMORY + (node.settings.lag or scenario.lag) + 3 * scenario.dt
        frames = {robot: Frames(robot, TfTree(memory), absence) for robot in self._heard}
        #: The robot's own view of tf.
        self.frames = frames[node.robot]
        self._odom = strip_slash(node.settings.odom_frame)
        self._feeds = [
            SensorFeed(
                scenario,
                robot,
                node.scheduler.give,
                node.ledger.record,
                frames[robot],
                node.names.resolve,
                needs_tf=bool(self._odom),
                follow=lambda sample: self.on_odometry(sample),
                source_of=self._source_of,
            )
            for robot in (() if node.settings.lockstep else self._heard)
        ]
        if absence and any(feed.tags for feed in self._feeds):
            raise InputError(f"a sensor has target_frames, and {absence}")

    def listen(self) -> None:
        """Subscribe. In lockstep the simulator is the only source, and it sets the steps."""
        node = self._node
        radio = RadioRange.of(node.team) if node.settings.lockstep else None
        self._radio = None if radio is None else SimulatedRadio(node, radio)
        self._odometry_groups: list[Polled] = []
        for robot in self._heard:
            topic = node.names.resolve(robot, "measurements")
            if node.settings.lockstep:
                self._subscribe(msg.Measurements, topic, partial(self._on_step, robot))
            else:
                polled = self._odometry_group()
                handle = partial(self._on_batch, robot, polled)
                self._subscribe(msg.Measurements, topic, handle, polled)
        for feed in self._feeds:
            tags = [each for inputs in feed.tags.values() for each in inputs]
            for topic, is_static in self._transform_topics(feed) if self._tf_type else ():
                receive = node.guarded(partial(self._on_transforms, feed, topic))
                profile = qos.LATCHED if is_static else qos.BEST_EFFORT
                group = None
                if not is_static and all(tag.is_odometry for tag in tags):
                    group = self._odometry_group() if tags else Polled()
                node.create_subscription(
                    self._tf_type, topic, receive, profile, callback_group=group
                )
            for topic, kind in feed.subscriptions:
                self._check_not_own_output(topic)
                group = self._odometry_group() if topic in feed.odometry_topics else None
                handle = partial(self._on_standard, feed, topic, group)
                self._subscribe(message_type(kind), topic, handle, group)
        self._retry_timer = node.every(_WAIT / 2, node.guarded(self._retry))

    def wake_on_odometry(self, is_urgent: bool) -> None:
        """Say whether odometry is to be taken as it comes, or may wait for the next step."""
        for group in self._odometry_groups:
            group.is_urgent = is_urgent

    def _source_of(self, sensor: TeammateSource, teammate: str) -> Source | None:
        agent = self._node.scheduler.agent
        return agent.source_of(sensor, teammate) if isinstance(agent, OpenAgent) else None

    def _odometry_group(self) -> Polled:
        self._odometry_groups.append(Polled())
        return self._odometry_groups[-1]

    def _check_not_own_output(self, topic: str) -> None:
        node = self._node
        if node.resolve_topic_name(topic) == node.resolve_topic_name(
            node.names.own(FUSED_ODOMETRY)
        ):
            raise InputError(
                f"a sensor reads {topic}, which is this robot's own {FUSED_ODOMETRY}; give the "
                "sensor its driver's topic, or remap one of the two"
            )

    def _follow_batch(self, batch: Any, readings: list[Measurement]) -> None:
        for fields, reading in zip(batch.readings, readings, strict=True):
            if reading.sensor in self._driving:
                stamp = nanoseconds(fields.stamp) or round(reading.time * 1e9)
                self.on_odometry(OdometrySample(reading, stamp))

    def _transform_topics(self, feed: SensorFeed) -> list[tuple[str, bool]]:
        """Nav2's remapping `/tf:=tf` makes two topics one, and a tag on it must count only once."""
        topics = feed.transform_topics
        own_last = sorted(topics, key=lambda name: topics[name].is_own)
        distinct = {self._node.resolve_topic_name(name): name for name in own_last}
        return [(name, topics[name].is_static) for name in distinct.values()]

    def _subscribe(
        self, kind: type, topic: str, handle: Callable[[Any], None], group: Polled | None = None
    ) -> None:
        node = self._node

        def receive(message: Any) -> None:
            node.on_input(topic, message)
            handle(message)

        node.create_subscription(
            kind, topic, node.guarded(receive), node.listening, callback_group=group
        )

    def _on_step(self, robot: str, batch: Any) -> None:
        self._batches[robot] = list(readings_of(batch, robot))
        self._follow_batch(batch, self._batches[robot])
        if len(self._batches) == len(self._heard):
            measurements = [m for heard in self._heard for m in self._batches.pop(heard)]
            step = self._node.scenario.timeline.nearest(seconds(batch.stamp))
            take_step = partial(self._node.scheduler.take_simulated_step, step, measurements)
            if self._radio is None:
                take_step()
            else:
                self._radio.when_known(step, take_step)

    def _on_batch(self, robot: str, group: Polled, batch: Any) -> None:
        node, now = self._node, self._node.now()
        if batch.robot not in ("", robot):
            detail = f"their field `robot` is {batch.robot[:80]!r}; make it {robot!r} or empty"
            raise RejectedInput(f"measurements of {robot}", "sender", now, detail)
        readings = list(readings_of(batch, robot))
        for reading in readings:
            key = robot, reading.sensor, reading.target
            is_known = key in node.scenario.sources or key in node.scenario.detectors
            if (is_known or node.scenario.open) and is_unstamped(reading.time, now):
                reading.time, group.is_active = now, False
                node.ledger.record(no_stamp_notice(reading))
            node.scheduler.give(reading)
        self._follow_batch(batch, readings)

    def _on_standard(
        self, feed: SensorFeed, topic: str, group: Polled | None, message: Any
    ) -> None:
        if group is not None and not time_of(message):
            group.is_active = False  # The time of its arrival stands in for its stamp.
        feed.take(topic, message, self._node.now(), time.monotonic() + _WAIT)
        self._schedule_retry()

    def _on_transforms(self, feed: SensorFeed, topic: str, message: Any) -> None:
        # Our own estimate must not come back to us as part of a measurement.
        if self._odom and all(
            strip_slash(t.child_frame_id) == self._odom for t in message.transforms
        ):
            return
        self._node.record(topic, message)
        tags = feed.take_transforms(topic, message)
        if tags or feed.is_waiting:
            self._node.tick_if_overdue()
            for tag in tags:
                feed.take_tag(tag, self._node.now(), time.monotonic() + _WAIT)
            self._retry()

    def _retry(self) -> None:
        for feed in self._feeds:
            feed.retry(time.monotonic())
        self._schedule_retry()

    def _schedule_retry(self) -> None:
        """Run the timer only while a message waits for a transform."""
        if not any(feed.is_waiting for feed in self._feeds):
            self._retry_timer.cancel()
        elif self._retry_timer.is_canceled():
            self._retry_timer.reset()

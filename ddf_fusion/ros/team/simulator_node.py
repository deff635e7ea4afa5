"""Publishes the truth and each robot's measurements, from a simulation or from a recording."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from geometry_msgs.msg import TransformStamped
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Int64

from ddf_fusion import msg
from ddf_fusion.errors import InputError, RunFailed
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import topics
from ddf_fusion.interfaces.sensors.feed import TF
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.recordings.prepared import load_measurements
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.base_node import BaseNode, set_timer
from ddf_fusion.ros.common.conversion import message_type, stamp
from ddf_fusion.ros.team import conversion
from ddf_fusion.simulation.world import World, gaussian_noise

#: A step, its measurements, its true state if that is known, and the members of groups.
Frame = tuple[int, list[Measurement], Array | None, dict[str, Array]]

# The clock is this part of dt ahead of the step, so that a robot which follows it takes that step.
_CLOCK_LEAD = 0.25


class SimulatorNode(BaseNode):
    """In lockstep, a step goes out once the monitor has finished the last; else by the clock."""

    def __init__(self, arguments: Sequence[str]) -> None:
        super().__init__("simulator", ("steps", "seed", "speed", "log", "prepared"), arguments)
        if self.settings.log and not self.settings.lockstep:
            raise InputError("a log is played only in lockstep; use `ros2 bag play` for real time")
        self._batches = {
            robot: self.create_publisher(
                msg.Measurements, topics.of_robot(robot, "measurements"), self.sending
            )
            for robot in self.scenario.robots
        }
        # A robot that a user adds to an open team is a deployed one, and so needs a clock.
        self._clock_topic = None
        if self.scenario.open is not None and self.settings.lockstep:
            self._clock_topic = self.create_publisher(Clock, topics.CLOCK, qos.OUTPUT)
        self._truth = self.create_publisher(msg.Truth, topics.TRUTH, self.sending)
        self._announce_frame()
        self._frames = self._recorded() if self.settings.log else self._simulated()
        self._next = next(self._frames, None)
        self._published = 0
        self._epoch = 0.0
        self._timer = self.every(0.01, self._publish)
        if self.settings.lockstep:
            self.create_subscription(Int64, topics.PROGRESS, self._on_progress, qos.LOCKSTEP)

    def _announce_frame(self) -> None:
        """rviz warns of a fixed frame that no transform names. Where rviz is, tf2_msgs is too."""
        try:
            kind = message_type(TF)
        except InputError:
            return
        origin = TransformStamped(child_frame_id=f"{self.scenario.frame}_origin")
        origin.header.frame_id = self.scenario.frame
        self.create_publisher(kind, "/tf_static", qos.LATCHED).publish(kind(transforms=[origin]))

    def _simulated(self) -> Iterator[Frame]:
        scenario = self.scenario
        first = 0 if self.settings.lockstep else max(0, scenario.timeline.latest(self.now()) + 1)
        # The truth is drawn from the priors at the step where they hold.
        start = first if scenario.prior_step(first) is None else 0
        world = World(scenario, gaussian_noise(self.settings.seed), start)
        for step in count(start):
            if step >= first:
                yield (
                    step,
                    world.measure(self._added()),
                    world.truth(scenario.scope)[:, 0],
                    world.members,
                )
            world.advance()

    def _added(self) -> list[str]:
        """Return the robots of an open team that only a user starts, and whose nodes are there."""
        roster = self.scenario.open
        spare = (robot for robot in self._batches if roster and not roster.running[robot])
        return [robot for robot in spare if self._batches[robot].get_subscription_count()]

    def _recorded(self) -> Iterator[Frame]:
        if self.settings.prepared:
            recording = load_measurements(Path(self.settings.prepared), self.scenario)
        else:
            recording = open_recording(Path(self.settings.log), self.scenario)
        for step, measurements in enumerate(recording.by_step()):
            yield step, measurements, None, {}

    def _publish(self) -> None:
        self._timer.cancel()
        if self._next is None:
            return
        step, measurements, state, members = self._next
        seconds = self.scenario.timeline.time(step)
        if not self.settings.lockstep and self.now() < seconds:
            set_timer(self._timer, min(seconds - self.now(), self.scenario.dt))
            return
        by_robot = defaultdict(list)
        for measurement in measurements:
            by_robot[measurement.robot].append(measurement)
        for robot, publisher in self._batches.items():
            publisher.publish(conversion.batch(robot, seconds, by_robot[robot]))
        if self._clock_topic is not None:
            due = seconds + _CLOCK_LEAD * self.scenario.dt
            self._clock_topic.publish(Clock(clock=stamp(due)))
        self._published += 1
        self._next = None if self._published == self.settings.steps else next(self._frames, None)
        if self.settings.lockstep or self._truth.get_subscription_count():
            is_last = self._next is None
            self._truth.publish(conversion.truth(self.scenario, step, is_last, state, members))
        if not self.settings.lockstep:
            set_timer(self._timer, min(seconds - self.now(), 0.0) + self.scenario.dt)

    def _on_progress(self, progress: Any) -> None:
        if self._published <= 1 and (progress.data > 0 or self.count_publishers(topics.TRUTH) > 1):
            raise RunFailed("another team is running in this ROS domain; set ROS_DOMAIN_ID")
        if progress.data != self._published - 1:
            return
        if progress.data == 0:  # Real time counts from when every node has been found.
            self._epoch = time.monotonic()
        speed = self.settings.speed
        due = self._epoch + self._published * self.scenario.dt / speed if speed else 0.0
        if due > time.monotonic():
            set_timer(self._timer, due - time.monotonic())
        else:
            self._publish()

"""A node that runs one agent by the ROS clock, and survives exceptions in its callbacks."""

import math
import traceback
from abc import abstractmethod
from collections.abc import Callable, Sequence
from time import thread_time
from typing import Any

from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter

from ddf_fusion.errors import InputError, RejectedInput
from ddf_fusion.fusion.agent import CATCH_UP_SHARE, LEAD
from ddf_fusion.fusion.open_team.agent import OpenAgent
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.interfaces import topics
from ddf_fusion.ros.common.base_node import BaseNode, set_timer
from ddf_fusion.ros.robot.stepping.diagnostics import Diagnostics
from ddf_fusion.ros.robot.stepping.pose_store import PoseStore, pose_file
from ddf_fusion.ros.robot.stepping.scheduler import StepScheduler, Timing
from ddf_fusion.ros.robot.stepping.topic_names import TopicNames
from ddf_fusion.ros.starting.first_start import is_respawn, note_start
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.members import with_teammates

_PARAMETERS = (
    "robot",
    "lag",
    "wait",
    "deadline",
    "record",
    "at_start",
    "broadcast_targets",
    "odom_frame",
    "transform_tolerance",
    "view",
)
# A deployed robot catches up in its idle time, in slices of this many seconds between which it
# takes input. If it has no idle time, it still gives that this fraction of each step.
_SLICE, _MIN_CATCH_UP_SHARE = 0.003, 0.02


class AgentNode(BaseNode):
    """Has the `scheduler` that takes the input, and the `ledger` that counts rejected input."""

    def __init__(self, robot: str | None, arguments: Sequence[str], is_alone: bool = True) -> None:
        """A robot that shares its process keeps /ROBOT, since a process has only one namespace."""
        named = {}
        if robot is not None:
            named = {
                "namespace": topics.token(robot),
                "parameter_overrides": [Parameter("robot", value=robot)],
            }
        super().__init__(topics.ROBOT_NODE, _PARAMETERS, arguments, **named)
        settings, scenario = self.settings, self.scenario
        self.robot: str = settings.robot
        #: The scenario as it was loaded. In an open team, `scenario` has only the present members.
        self.team = scenario
        self._members: object = None
        if scenario.open is not None:
            self.robot = self.robot or self._name_by_namespace()
            self.scenario = with_teammates(scenario, self.robot, {})
        self.neighbours = list(make_agent(scenario, self.robot).links)
        self.names = TopicNames(self, self.robot, is_fixed=settings.lockstep or not is_alone)
        self.ledger = Ledger(self._on_rejection)
        self.diagnostics = Diagnostics(
            self.robot, self.neighbours, self.ledger, self.settings.lockstep
        )
        self.latest: Estimate | None = None
        file = None if settings.lockstep else pose_file(self.scenario, self.robot)
        pose_store = PoseStore(
            self.scenario, self.ledger, file, self.get_clock().ros_time_is_active
        )
        timing = Timing.of(scenario, settings.wait, settings.deadline, settings.lag)
        share = CATCH_UP_SHARE if settings.lockstep else _MIN_CATCH_UP_SHARE
        self.scheduler = StepScheduler(
            scenario, self.robot, timing, self.ledger, self.send, self._report, pose_store, share
        )
        if settings.at_start and not is_respawn():
            self.scheduler.reset(at_start=True)
        note_start()
        self._busy, self._ticked = 0.0, -math.inf

    @abstractmethod
    def send(self, message: Message) -> None:
        """Publish a message to a neighbour."""

    @abstractmethod
    def publish(self, estimate: Estimate) -> None:
        """Publish a step's estimate."""

    def follow_clock(self) -> None:
        """Tick by a timer on the wall clock, and by each move of a simulated one."""
        self._timer = self.every(self.scenario.dt / 10, self.guarded(self.tick))
        self._idle = self.every(_SLICE / 10, self.guarded(self._catch_up))
        self._idle.cancel()
        any_move = JumpThreshold(
            min_forward=Duration(nanoseconds=1), min_backward=Duration(nanoseconds=-1)
        )
        # The callback lasts as long as its handle.
        self._on_move = self.get_clock().create_jump_callback(
            any_move, post_callback=lambda _: set_timer(self._timer, 0.0)
        )

    def tick(self) -> None:
        """Do all that is due."""
        if not self.settings.lockstep:
            now = self._ticked = self.now()
            due = now + self.scheduler.tick(now)
            wait = 1.0 if self.get_clock().ros_time_is_active else due - self.now()
            set_timer(self._timer, wait)
            if self.scheduler.catch_up(0.0) and self._idle.is_canceled():
                self._idle.reset()

    def tick_if_overdue(self) -> None:
        """Catch up after a stall or a jump of the clock, so that input does not seem early.

        Otherwise the step is left to the timer, which runs once all queued input has been taken.
        """
        if not 0 <= self.now() - self._ticked < self.scenario.dt + LEAD / 2:
            self.tick()

    def tick_within_step(self) -> None:
        """Do what a neighbour's message has made due. A new step is left to the timer."""
        if not self.scheduler.is_step_due(self.now()):
            self.tick()

    def record(self, topic: str, message: Any, seconds: float | None = None) -> None:
        """Add a message to the bag, under the name that it would have without a namespace."""
        for name in self.names.in_bag(topic) if self.recorder is not None else ():
            super().record(name, message, seconds)

    def on_input(self, topic: str, message: Any) -> None:
        """Record an input, and prepare for it."""
        self.record(topic, message)
        self.tick_if_overdue()

    def guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """Wrap a callback, to time it and to reset the filter after an unexpected exception."""

        def guarded(*arguments: Any) -> None:
            start = thread_time()
            try:
                callback(*arguments)
            except RejectedInput as rejection:
                self.ledger.record(rejection)
            except Exception as error:
                if self.settings.lockstep or isinstance(error, InputError):
                    raise
                detail = f"starting afresh after {traceback.format_exc()}"
                self.ledger.record(RejectedInput("filter", "failure", self.now(), detail))
                self.scheduler.reset()
            self._busy += thread_time() - start

        return guarded

    def name_on(self, carrier: Node, topic: str) -> str:
        """Return a topic's name for another node, which does not have this one's remappings."""
        return topic if carrier is self else str(self.resolve_topic_name(topic))

    def _name_by_namespace(self) -> str:
        if not (name := str(self.get_namespace()).strip("/").replace("/", "_")):
            raise InputError(
                "a robot of an open team needs a name; start the node in a namespace, or set the "
                "parameter robot"
            )
        return name

    def _catch_up(self) -> None:
        if not self.scheduler.catch_up(min(_SLICE, self.scenario.dt / 10)):
            self._idle.cancel()

    def _on_rejection(self, rejection: RejectedInput) -> None:
        self.diagnostics.note(rejection)
        self.warn((rejection.source, rejection.cause), str(rejection))

    def _report(self, estimate: Estimate) -> None:
        self.latest, agent = estimate, self.scheduler.agent
        if isinstance(agent, OpenAgent) and agent.team is not self._members:
            self._members = team = agent.team
            poses = {name: run.member.pose for name, run in team.runs.items()}
            self.scenario = with_teammates(self.team, self.robot, poses)
        self.publish(estimate)
        self.diagnostics.step_seconds.append(self._busy)
        self._busy = 0.0

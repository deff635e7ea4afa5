"""Drives one agent by a clock that may be absent, late or jumping."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ddf_fusion.errors import InputError, RejectedInput
from ddf_fusion.fusion.agent import CATCH_UP_SHARE, Agent
from ddf_fusion.fusion.open_team.agent import OpenAgent
from ddf_fusion.fusion.types.context import QUEUE_LIMIT
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.timeline import CALENDAR_CLOCK, SAME_INSTANT
from ddf_fusion.graph.linalg import Array
from ddf_fusion.ros.robot.stepping.pose_store import PoseStore
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.format.schema import MAX_LAG_STEPS
from ddf_fusion.scenario.members import with_teammates
from ddf_fusion.scenario.scenario import Scenario

# Steps that are at most this many seconds overdue are all taken, since a busy computer delays any
# process that much. Beyond it the robot is too slow, and skips to the present.
_JITTER = 0.035
# Finding the pose of a robot that joins is a burst of work. So for the first of these many seconds
# after a change of members, steps may be overdue by the second, if the lag allows.
_JOINING, _JOINING_JITTER = 10.0, 1.0


@dataclass(frozen=True)
class Timing:
    """A step is taken `wait` after its time, and reported at most `deadline` after that."""

    wait: float
    deadline: float
    lag: float

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        wait: float | None = None,
        deadline: float | None = None,
        lag: float | None = None,
    ) -> "Timing":
        """Fill in the defaults."""
        if lag is not None and lag > MAX_LAG_STEPS * scenario.dt:
            raise InputError(
                f"parameter lag: {lag:g} s is more than {MAX_LAG_STEPS} steps, which is the limit"
            )
        if wait is not None and wait > 1.0:
            raise InputError(
                f"parameter wait: {wait:g} s is more than 1 s; to allow for a slow sensor, raise "
                "`lag` instead"
            )
        return cls(
            min(0.2 * scenario.dt, 1.0) if wait is None else wait,
            min(0.6 * scenario.dt if deadline is None else deadline, scenario.dt),
            scenario.lag if lag is None else lag,
        )


class StepScheduler:
    """Takes each step when it is due, sends what is ready, and reports once per step.

    Halfway to the deadline, messages that still await a neighbour go out anyway. The estimate
    goes out when every neighbour has been heard, or at the deadline. In lockstep, `take_step`
    stands in for `tick`, and there is no deadline.

    Under `pooled` with cycles, the agent is `patient`, as `Agent.outbox` explains, for the first
    third of the time to the deadline.
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: str,
        timing: Timing,
        ledger: Ledger,
        send: Callable[[Message], None],
        report: Callable[[Estimate], None],
        pose_store: PoseStore | None = None,
        catch_up_share: float = CATCH_UP_SHARE,
    ) -> None:
        #: None until the clock runs.
        self.agent: Agent | None = None
        #: In a simulated team, the neighbours that nothing goes to or comes from in this step.
        self.out_of_range: set[str] = set()
        self._scenario = scenario
        self._robot = robot
        self._timing = timing
        self._ledger = ledger
        self._send = send
        # By neighbour, the step of the last message to it.
        self._last_sent: dict[str, int] = {}
        self._report = report
        self._pose_store = pose_store or PoseStore(scenario, ledger)
        self._catch_up_share = catch_up_share
        self._has_jumped = self._is_at_start = False
        # By pose, the mean and covariance that it is to be given at the first step.
        self._placements: dict[str, tuple[Array, Array]] = {}
        self._held: deque[Measurement | Message] = deque()
        self._latest = 0.0
        self._sent = self._reported = self._is_patient = False
        # For an open team in lockstep, the teammates that are switched on.
        self._running: set[str] | None = None
        # An open team's members, and the time of the step at which they last changed.
        self._members: object = None
        self._changed = -math.inf
        is_listed = scenario.rule.sends_measurements and scenario.open is None
        has_detours = is_listed and scenario.topology.cycle
        self._patience = timing.deadline / 3 if has_detours else 0.0

    def tick(self, now: float) -> float:
        """Do all that is due at a ROS time, and return the seconds until something next is."""
        timeline, timing = self._scenario.timeline, self._timing
        self._notice_jump(now)
        step = timeline.latest(now - timing.wait)
        if step < 0 or now <= 0:  # Simulated time reads zero until /clock comes.
            return timeline.dt / 10
        first = step if self.agent is None else self.agent.step + 1
        is_joining = 0 <= now - self._changed < _JOINING
        jitter = max(_JITTER, min(_JOINING_JITTER, timing.lag) if is_joining else 0.0)
        for due_step in range(first if (step - first) * timeline.dt <= jitter else step, step + 1):
            self.finish_step()
            self._is_patient = self._patience > 0
            self.take_step(due_step)
        assert self.agent is not None
        age = now - timing.wait - timeline.time(self.agent.step) + SAME_INSTANT
        self._is_patient &= age < self._patience
        if not self._reported:
            self._exchange(send_all=age >= timing.deadline / 2, report=age >= timing.deadline)
        if self._reported:
            due = timeline.dt
        elif self._is_patient:
            due = self._patience
        else:
            due = timing.deadline if self._sent else timing.deadline / 2
        return min(due - age, timeline.dt) + SAME_INSTANT

    def is_step_due(self, now: float) -> bool:
        """Whether a `tick` at a ROS time would begin a new step."""
        step = self._scenario.timeline.latest(now - self._timing.wait)
        return self.agent is None or step > self.agent.step

    def take_step(self, step: int, measurements: Iterable[Measurement] = ()) -> None:
        """Move to a step, with its measurements, and begin its exchange."""
        if self.agent is None:
            # A placement takes effect with the next step, and must be there before any sighting.
            start = max(0, step - bool(self._placements))
            self.agent = make_agent(
                self._scenario,
                self._robot,
                start=start,
                prior_step=self._scenario.prior_step(start),
                lag=self._timing.lag,
                ledger=self._ledger,
                poses=self._pose_store.poses(self._scenario.timeline.time(step), self._has_jumped),
                at_start=self._is_at_start,
                catch_up_share=self._catch_up_share,
            )
            self._has_jumped = self._is_at_start = False
            while self._placements:
                pose, belief = self._placements.popitem()
                self.place(pose, *belief)
        if isinstance(self.agent, OpenAgent):
            self.agent.expected = self._running and self._running - self.out_of_range
        held, self._held = self._held, deque()
        for item in (*measurements, *sorted(held, key=lambda item: isinstance(item, Message))):
            self._give(self.agent, item)
        self.agent.advance(step)
        self._sent = self._reported = False
        self._exchange(send_all=bool(self.out_of_range))

    def take_simulated_step(self, step: int, measurements: Iterable[Measurement]) -> None:
        """Take a step in lockstep, in which the robots of an open team are switched on and off."""
        if self._scenario.open is not None:
            running = set(self._scenario.running(step))
            self._running = running - {self._robot}
            if self._robot not in running:
                held = [
                    each for each in self._held if isinstance(each, Message) and each.step > step
                ]
                self._pose_store.forget()
                self.agent, self._held = None, deque(held)
                return
        self.take_step(step, measurements)

    def catch_up(self, seconds: float) -> bool:
        """Once the step has been reported, call `Agent.catch_up`."""
        return self.agent is not None and self._reported and self.agent.catch_up(seconds)

    def finish_step(self) -> None:
        """Send and report now, if that has not been done."""
        self._exchange(send_all=True, report=True)

    def give(self, item: Measurement | Message) -> None:
        """Pass a measurement or a message to the agent. Before the first step it is queued."""
        # Until an open team's step begins, it is not known who is within range.
        step = item.step if self._running is not None and isinstance(item, Message) else -1
        if self.agent is not None and step <= self.agent.step:
            self._give(self.agent, item)
            if isinstance(item, Message):
                self._exchange()
            return
        self._held.append(item)
        if len(self._held) > QUEUE_LIMIT:
            self._held.popleft()
            detail = "the clock has not started, so the oldest input is dropped; check /clock"
            self._ledger.record(RejectedInput("clock", "overflow", self._latest, detail))

    def place(self, pose: str, mean: Array, covariance: Array) -> None:
        """Set a pose's mean and covariance. Before the first step, the request is queued."""
        if self.agent is None:
            self._placements[pose] = mean, covariance
        else:
            with suppress(RejectedInput):  # The ledger has it.
                self.agent.place(pose, mean, covariance)

    def reset(self, at_start: bool = False) -> None:
        """Start again from the priors. A driven pose is kept, unless the robot is `at_start`."""
        if at_start:
            self._pose_store.forget()
            self._is_at_start, self._placements = True, self._shared_starts()
        self.agent = None
        self._held.clear()

    def _shared_starts(self) -> dict[str, tuple[Array, Array]]:
        """Return the priors of the robot's poses, where neighbours may remember them elsewhere."""
        scenario = self._scenario
        if is_shared := scenario.open is not None:
            scenario = with_teammates(scenario, self._robot, {})
        is_shared |= scenario.rule.sends_measurements and bool(scenario.topology.graph[self._robot])
        own = (s.operands[0] for s in scenario.odometry_of(self._robot))
        return {pose.name: (pose.mean, np.array(pose.covariance)) for pose in own if is_shared}

    def _notice_jump(self, now: float) -> None:
        """Wait out a small jump back in time. Reset after a large one, or a change of clock."""
        back = self._latest - now > max(self._timing.lag, 2 * self._scenario.dt)
        leap = now - self._latest > CALENDAR_CLOCK and self._scenario.start_time is None
        if self.agent is not None and (back or leap):
            detail = f"it jumped from {self._latest:.3f}, so this robot starts afresh"
            self._ledger.record(RejectedInput("clock", "jump", now, detail))
            self.reset()
            self._has_jumped = True
        self._latest = now if self.agent is None else max(self._latest, now)

    def _give(self, agent: Agent, item: Measurement | Message) -> None:
        if isinstance(item, Message) and item.broadcast and item.sender in self.out_of_range:
            return
        with suppress(RejectedInput):  # The ledger has it.
            if isinstance(item, Message):
                agent.receive(item)
            else:
                agent.observe(item)

    def _is_repeat(self, message: Message) -> bool:
        """After a reset a step is taken again, but a link carries only one message for it."""
        if message.is_backlog or message.broadcast:
            return False
        is_repeat = self._last_sent.get(message.receiver) == message.step
        self._last_sent[message.receiver] = message.step
        return is_repeat

    def _exchange(self, send_all: bool = False, report: bool = False) -> None:
        if self.agent is None or self._reported:
            return
        for message in self.agent.outbox(send_all, self._is_patient):
            if message.receiver not in self.out_of_range and not self._is_repeat(message):
                self._send(message)
        self._sent |= send_all
        if report or self.agent.awaited() <= self.out_of_range:
            self._reported = True
            estimate = self.agent.estimate()
            if isinstance(self.agent, OpenAgent) and self.agent.team is not self._members:
                self._members, self._changed = self.agent.team, estimate.time
            self._pose_store.note(estimate)
            self._report(estimate)

"""Measures a robot's cost: states held, numbers and bytes sent, and processor time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from time import thread_time
from typing import Any, cast

from ddf_fusion.errors import InputError
from ddf_fusion.evaluation.step_data import simulate_steps
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.interfaces.wire.cdr import type_store
from ddf_fusion.interfaces.wire.traffic import numbers_in, serialised_size
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.loading import homogeneous, with_overrides
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team

_MAX_HOMOGENEOUS_WORK = 2e8
_MAX_CYCLE = 1000


@dataclass(frozen=True)
class Cost:
    """One robot's cost. Numbers and bytes are means per step, and the time is the median step's.

    Bytes are counted by serialising, and are NaN where the package `rosbags` is unusable.
    """

    states: float
    numbers: float
    bytes: float
    seconds: float


def measure_cost(
    scenario: Scenario, faults: Faults | None = None, periods: int = 20
) -> dict[str, Cost]:
    """Measure the cost over some send periods of simulated data, after a warm-up."""
    team = Team(
        scenario,
        faults,
        build=lambda *a, **options: cast(Agent, _MeteredAgent(make_agent(*a, **options))),
    )
    meters: dict[str, _MeteredAgent] = {}
    cycle, cycles = scenario.rule.traffic_cycle(
        scenario.timeline, scenario.send_every, scenario.summary_every
    )
    cycle = min(cycle, max(scenario.send_every, _MAX_CYCLE))
    warm_up = cycles * cycle
    steps = cycle * max(1, periods // cycle)
    warm_up = max(warm_up, steps)
    for step, data in enumerate(simulate_steps(scenario, warm_up + steps)):
        meters |= {robot: cast(_MeteredAgent, agent) for robot, agent in team.agents.items()}
        for meter in set(meters.values()):
            meter.begin_step(reset=step == warm_up)
        team.step(step, data.measurements)
    can_serialise = _can_serialise()
    return {
        robot: Cost(
            meter.role.scope.size,
            sum(map(numbers_in, meter.messages)) / steps,
            sum(map(serialised_size, meter.messages)) / steps if can_serialise else math.nan,
            median(meter.seconds),
        )
        for robot, meter in meters.items()
    }


def _can_serialise() -> bool:
    try:
        type_store()
    except InputError:
        return False
    return True


def homogeneous_cost(scenario: Scenario) -> dict[str, Cost]:
    """Measure the same team holding every variable, or nothing if that would take minutes.

    Nor is there such a baseline for groups, or for robots that hold each other's poses. It is the
    baseline of sending beliefs, so `federated` is used in place of a rule that sends none.
    """
    is_large = len(scenario.robots) * scenario.scope.size**3 > _MAX_HOMOGENEOUS_WORK
    shares_poses = any(len(scenario.topology.holders[pose]) > 1 for pose in scenario.odometry)
    if is_large or scenario.groups or shares_poses or scenario.open:
        return {}
    if not scenario.rule.sends_beliefs:
        scenario = with_overrides(scenario, fusion="federated")
    return measure_cost(homogeneous(scenario))


class _MeteredAgent:
    """A proxy for an agent, which times its calls and keeps the messages that it sends."""

    def __init__(self, agent: Agent) -> None:
        self.role, self.sensors = agent.role, agent.sensors
        self.seconds = [0.0]
        self.messages: list[Message] = []
        self.advance = self._timed(agent.advance)
        self.observe = self._timed(agent.observe)
        self.receive = self._timed(agent.receive)
        self.estimate = self._timed(agent.estimate)
        self._outbox = self._timed(agent.outbox)

    def begin_step(self, reset: bool) -> None:
        if reset:
            self.seconds, self.messages = [], []
        self.seconds.append(0.0)

    def outbox(self, deadline: bool) -> list[Message]:
        messages: list[Message] = self._outbox(deadline)
        self.messages += messages
        return messages

    def _timed(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            start = thread_time()
            result = method(*arguments)
            self.seconds[-1] += thread_time() - start
            return result

        return timed

"""Every robot's agent in one process."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.health.sensors import SensorHealth
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.fusion.types.messages import EVERYONE
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Arrival, Faults, Network


class Team:
    """Steps the agents as their nodes would.

        team = Team(scenario)
        estimates = team.step(0, measurements)

    `agents` maps each robot to its agent; under `centralized` they all have the same one. In an
    open team it has the robots that are running, which start and stop as its roster says.
    """

    def __init__(
        self,
        scenario: Scenario,
        faults: Faults | None = None,
        columns: int = 1,
        build: Callable[..., Agent] = make_agent,
    ) -> None:
        self.scenario = scenario
        self.columns = columns
        self.ledger = Ledger()
        self._build = build
        self._network = Network(scenario, faults or Faults())
        self._central = scenario.fusion == "centralized"
        #: The health of every sensor that has run, by robot and name.
        self.sensors: dict[tuple[str, str], SensorHealth] = {}
        if self._central:
            central = self._agent(next(iter(scenario.robots)), 0)
            self.agents = dict.fromkeys(scenario.robots, central)
        else:
            self.agents = {robot: self._agent(robot, 0) for robot in scenario.running(0)}
        #: Each agent once, though several robots may have the same one.
        self.distinct = list(dict.fromkeys(self.agents.values()))

    def restart(self, robot: str, step: int) -> None:
        """Replace a robot's agent with a new one that begins at `step`."""
        self.agents[robot] = self._agent(robot, step)
        self.distinct = list(self.agents.values())

    def step(
        self,
        step: int,
        measurements: Iterable[Measurement],
        truth: Mapping[str, Array] | None = None,
    ) -> list[Estimate]:
        """Predict, measure, exchange messages, and return each robot's estimate.

        `truth` has the true positions, which say who is within the scenario's radio range.
        """
        if self.scenario.open is not None:
            running, old = self.scenario.running(step), self.agents
            self.agents = {robot: old.get(robot) or self._agent(robot, step) for robot in running}
            self.distinct = list(self.agents.values())
        for measurement in measurements:
            if (agent := self.agents.get(measurement.robot)) is not None:
                with suppress(RejectedInput):  # The ledger has it.
                    agent.observe(measurement)
        for agent in self.distinct:
            agent.advance(step)
        arrivals = self._network.begin_step(step, truth or {})
        for deadline in (False, True):
            arrivals += [copy for agent in self.distinct for copy in self._send(agent, deadline)]
            self._deliver(deque(arrivals))
            arrivals = []
        if not self._central:
            return [agent.estimate() for agent in self.distinct]
        whole = self.distinct[0].estimate()
        return [self.scenario.part_for(robot, whole) for robot in self.scenario.robots]

    def _agent(self, robot: str, start: int) -> Agent:
        options = {"start": start, "columns": self.columns, "ledger": self.ledger}
        if self.scenario.open is not None:  # A run is then the same each time.
            options["instance"] = ""
        agent = self._build(self.scenario, robot, **options)
        self.sensors |= agent.sensors
        return agent

    def _send(self, agent: Agent, deadline: bool = False) -> list[Arrival]:
        arrivals = []
        for sent in agent.outbox(deadline):
            others = (robot for robot in self.agents if robot != sent.sender)
            for receiver in others if sent.receiver == EVERYONE else [sent.receiver]:
                arrivals += self._network.transmit(sent, receiver)
        return arrivals

    def _deliver(self, arrivals: deque[Arrival]) -> None:
        while arrivals:
            robot, message = arrivals.popleft()
            if (receiver := self.agents.get(robot)) is not None:
                with suppress(RejectedInput):
                    receiver.receive(message)
                arrivals += self._send(receiver)


def step_alone(agent: Agent, step: int, measurements: Iterable[Measurement]) -> Estimate:
    """Step an agent that has no neighbours, such as the centralized one."""
    agent.advance(step - 1)
    for measurement in measurements:
        with suppress(RejectedInput):
            agent.observe(measurement)
    agent.advance(step)
    return agent.estimate()

"""A robot's factor graph through the stages of one filtering step."""

from dataclasses import replace

from ddf_fusion.evaluation.step_data import simulate_steps
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.transition import next_name
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.team import Team


def filtering_stages(scenario: Scenario, robot: str, step: int) -> dict[str, FactorGraph]:
    """Simulate up to `step`, and return the graphs on the way to the next, under their titles."""
    if robot in scenario.robots and not scenario.robots[robot].scope.size:
        location = scenario.location / "robots" / robot
        raise location.error("it holds only groups, which have no graph")
    if scenario.open is not None:
        raise scenario.location.error("an open team's robots have one joint factor, and no graph")
    team = Team(scenario)
    for earlier, data in enumerate(simulate_steps(scenario, step + 1)):
        team.step(earlier, data.measurements)
    agent = team.agents[robot]
    fused = agent.graph()
    propagator = Propagator(replace(agent.role, variables=scenario.all_variables))
    extended = fused.extend(propagator.transition(fused.scope, step, step + 1, fused.moments()))
    past = [name for name in fused.scope.names if next_name(name) in extended.scope]
    agent.advance(step + 1)
    is_conservative = scenario.fusion == "channel_filter"
    last = "after conservative filtering" if is_conservative else "as the rule keeps it"
    return {
        f"1. step {step}, measured and fused": fused,
        "2. with the next step added": extended,
        "3. with the past marginalised": extended.eliminate(past),
        f"4. {last}": agent.graph(),
    }

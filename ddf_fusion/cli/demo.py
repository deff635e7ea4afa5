"""Show chain4 at work: on ROS 2 nodes where there is ROS, and in one process elsewhere."""

import time
from argparse import ArgumentParser, Namespace

from ddf_fusion.cli import options as common
from ddf_fusion.evaluation.referee import Referee
from ddf_fusion.reporting.tables import live_table, score_table
from ddf_fusion.reporting.terminal import LiveTable, show, warn
from ddf_fusion.ros.starting.layout import Run, team_nodes
from ddf_fusion.ros.starting.processes import missing_ros, run_nodes
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    common.add(parser, "--steps")


def run(options: Namespace) -> None:
    """Run the command."""
    scenario = load_scenario("chain4")
    steps = options.steps or scenario.steps
    if reason := missing_ros():
        warn([f"{reason}. The same agents run in one process instead."], "note")
        _in_one_process(scenario, steps)
    else:
        warn(
            [f"starting {len(scenario.robots)} robots, a simulator and a monitor on ROS 2"], "note"
        )
        run_nodes(team_nodes(scenario, Run(steps=steps), warn))


def _in_one_process(scenario: Scenario, steps: int) -> None:
    world, team = World(scenario, gaussian_noise(0)), Team(scenario)
    referee, live = Referee(scenario), LiveTable()
    try:
        for step in range(steps):
            measurements, state = world.measure(), world.truth(scenario.scope)[:, 0]
            estimates = team.step(step, measurements)
            referee.judge(step, measurements, estimates, scenario.positions(state), state)
            live.update(lambda: live_table(referee))
            world.advance()
            time.sleep(scenario.dt)
    finally:
        live.close()
    show(score_table(referee.scoreboard))

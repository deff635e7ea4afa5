"""Whether every drone of `swarm` is found, and whether the covariances are honest."""

from collections.abc import Iterator

import numpy as np

from ddf_fusion.evaluation.metrics import nees, nees_bounds
from ddf_fusion.evaluation.parallel import in_parallel
from ddf_fusion.graph.linalg import Array
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.team import step_alone
from ddf_fusion.simulation.world import World, gaussian_noise

RUNS = 100


def fly(scenario: Scenario, number: int) -> Array:
    """Return each step's NEES and number of unknown drones, in a run that `simulate` has too."""
    world = World(scenario, gaussian_noise(np.random.SeedSequence(0, spawn_key=(number,))))
    agent, rows = make_central_agent(scenario), []
    for step in range(scenario.steps):
        estimate = step_alone(agent, step, world.measure())
        error = scenario.error(scenario.scope, estimate.mean, world.truth(scenario.scope)[:, 0])
        rows.append((nees(error, estimate.covariance), len(estimate.unknown)))
        world.advance()
    return np.array(rows)


def run() -> Iterator[Table]:
    """With no loss every drone has the centralized estimate, so one filter stands for the five."""
    scenario = load_scenario("swarm")
    scores, unknown = np.array(list(in_parallel(fly, scenario, range(RUNS)))).transpose(2, 0, 1)
    mean, (low, high) = scores.mean(axis=0), nees_bounds(scenario.scope.size, RUNS)
    seconds = (unknown > 0).sum(axis=1) * scenario.dt
    row = {
        "runs with all found": str((unknown[:, -1] == 0).sum()),
        "median time (s)": f"{np.median(seconds):.1f}",
        "longest (s)": f"{seconds.max():.1f}",
        "mean NEES": f"{mean.mean():.2f}",
        "95 % bounds": f"{low:.2f} to {high:.2f}",
        "steps inside": f"{np.mean((low <= mean) & (mean <= high)):.0%}",
        "above": f"{np.mean(mean > high):.0%}",
        "highest": f"{mean.max():.2f}",
    }
    yield Table(f"swarm: NEES of all 20 states, over {RUNS} runs", [row])

"""100,000 steps over bad links: memory, and every covariance's smallest eigenvalue."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise

STEPS = 100_000


def endure(rule: str) -> dict[str, str]:
    """Run chain4, in a process of its own so that the peak memory is this run's."""
    scenario = load_scenario("chain4", fusion=rule)
    world = World(scenario, gaussian_noise(0))
    team = Team(scenario, Faults(loss=0.3, repeat=0.05, delay=0.05))
    row, least = {"rule": rule}, np.inf
    for step in range(STEPS):
        for estimate in team.step(step, world.measure()):
            least = np.minimum(least, np.linalg.eigvalsh(estimate.covariance)[0])
        world.advance()
        if step + 1 in (STEPS // 100, STEPS // 10, STEPS):
            row[f"MB at {step + 1}"] = (
                f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.1f}"
            )
    return row | {"smallest eigenvalue": f"{least:.2e}"}


def run() -> Iterator[Table]:
    """Run two rules at a time."""
    with ProcessPoolExecutor(2, get_context("forkserver"), max_tasks_per_child=1) as pool:
        rows = list(pool.map(endure, ("pooled", "channel_filter", "federated")))
    yield Table("Endurance", rows, "30 % of messages lost, 5 % repeated and 5 % delayed.")

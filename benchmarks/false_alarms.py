"""How often the integrity monitor alarms while a single robot's sensors are healthy."""

from collections.abc import Iterator

from benchmarks.single_robots import SINGLE_ROBOTS
from ddf_fusion.evaluation.parallel import in_parallel
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise

RUNS, SECONDS = 10, 900


def drive(scenario: Scenario, seed: int) -> tuple[int, int]:
    """Return how many times the pose became suspect, and how many kinds of warning there were."""
    world, team = World(scenario, gaussian_noise(seed)), Team(scenario)
    alarms, was_suspect = 0, False
    for step in range(round(SECONDS / scenario.dt)):
        if step:
            world.advance()
        is_suspect = any(estimate.suspect for estimate in team.step(step, world.measure()))
        alarms, was_suspect = alarms + (is_suspect and not was_suspect), is_suspect
    return alarms, len(team.ledger.summary())


def run() -> Iterator[Table]:
    """One row for each robot."""
    rows = []
    for number, (name, document) in enumerate(SINGLE_ROBOTS.items()):
        seeds = range(number * RUNS, (number + 1) * RUNS)
        alarms, warnings = zip(*in_parallel(drive, load_scenario(document), seeds), strict=True)
        counts = {"alarms": str(sum(alarms)), "warnings": str(sum(warnings))}
        rows.append({"robot": name, "hours": f"{RUNS * SECONDS / 3600:g}", **counts})
    yield Table("False alarms in healthy driving", rows)

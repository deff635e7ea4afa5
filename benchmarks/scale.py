"""One robot's time, memory and bytes as its team grows, and as it holds more targets."""

import tracemalloc
from collections.abc import Iterator

from benchmarks.teams import chain, recorded_inputs, seconds_a_step
from ddf_fusion.evaluation.tables import Table
from ddf_fusion.recordings.wire import serialised_size
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.loading import homogeneous, load_scenario
from ddf_fusion.scenario.scenario import Scenario

RULES = ("channel_filter", "federated")


def measure(label: str, scenario: Scenario, steps: int, rounds: int) -> dict[str, str]:
    """Measure the robot in the middle. Memory is the peak that its agent allocates."""
    robot = f"r{len(scenario.robots) // 2}"
    inputs, sent = recorded_inputs(scenario, robot, steps)
    seconds = min(seconds_a_step(make_agent(scenario, robot), inputs) for _ in range(rounds))
    agent = make_agent(scenario, robot)
    tracemalloc.start()
    seconds_a_step(agent, inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "estimator": label,
        "robots": str(len(scenario.robots)),
        "states": str(agent.role.scope.size),
        "time (ms)": f"{1e3 * seconds:.3f}",
        "memory (kB)": f"{peak / 1e3:.0f}",
        "bytes sent": f"{sum(map(serialised_size, sent)) / steps:.0f}",
    }


def run() -> Iterator[Table]:
    """A homogeneous team of 400 would need over 100 GB here, so that baseline stops at 40."""
    sizes = (4, 40, 400)
    rows = [
        measure(rule, load_scenario(chain(n), fusion=rule), 40, 15) for rule in RULES for n in sizes
    ]
    rows += [measure("homogeneous", homogeneous(load_scenario(chain(n))), 12, 3) for n in sizes[:2]]
    rows += [
        measure(
            "centralized", load_scenario(chain(n), fusion="centralized"), 12, 1 if n > 40 else 3
        )
        for n in sizes
    ]
    yield Table("One robot's step in a chain", rows)
    rows = [measure(rule, load_scenario(chain(3, held=100), fusion=rule), 20, 3) for rule in RULES]
    yield Table("A robot that holds 100 targets, and shares 50 with each of two neighbours", rows)

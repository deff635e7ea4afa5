"""One robot's time, memory and bytes as its team grows, and as it holds more targets."""

import tracemalloc
from collections.abc import Iterator
from statistics import median

from benchmarks.robot_timer import seconds_a_step
from benchmarks.teams import chain, recorded_inputs
from ddf_fusion.interfaces.wire.traffic import serialised_size
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.loading import homogeneous, load_scenario
from ddf_fusion.scenario.scenario import Scenario

RULES = ("channel_filter", "federated", "pooled")


class Case:
    """The robot in the middle of one team, with its recorded inputs."""

    def __init__(self, label: str, scenario: Scenario, steps: int) -> None:
        self._label, self._scenario = label, scenario
        self._robot = f"r{len(scenario.robots) // 2}"
        self._inputs, self._sent = recorded_inputs(scenario, self._robot, steps)

    def seconds(self) -> float:
        """Time it once."""
        return seconds_a_step(make_agent(self._scenario, self._robot), self._inputs)

    def row(self, seconds: float) -> dict[str, str]:
        """Add its bytes, and the peak memory that its agent allocates while stepping."""
        agent = make_agent(self._scenario, self._robot)
        tracemalloc.start()
        seconds_a_step(agent, self._inputs)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return {
            "estimator": self._label,
            "robots": str(len(self._scenario.robots)),
            "states": str(agent.role.scope.size),
            "time (ms)": f"{1e3 * seconds:.3f}",
            "memory (kB)": f"{peak / 1e3:.0f}",
            "bytes sent": f"{sum(map(serialised_size, self._sent)) / len(self._inputs):.0f}",
        }


def rows(cases: list[Case], rounds: int) -> list[dict[str, str]]:
    """Time the cases in turns, and take each one's median."""
    samples = [[case.seconds() for case in cases] for _ in range(rounds)]
    return [case.row(median(sample[n] for sample in samples)) for n, case in enumerate(cases)]


def run() -> Iterator[Table]:
    """A homogeneous team of 400 does not fit in one machine's memory, so that stops at 40."""
    sizes = (4, 40, 400)
    ours = [Case(rule, load_scenario(chain(n), fusion=rule), 40) for rule in RULES for n in sizes]
    baselines = [Case("homogeneous", homogeneous(load_scenario(chain(n))), 12) for n in sizes[:2]]
    baselines += [
        Case("centralized", load_scenario(chain(n), fusion="centralized"), 12) for n in sizes
    ]
    yield Table("One robot's step in a chain", rows(ours, 25) + rows(baselines, 1))
    large = [Case(rule, load_scenario(chain(3, held=100), fusion=rule), 20) for rule in RULES]
    yield Table(
        "A robot that holds 100 targets, and shares 50 with each of two neighbours", rows(large, 3)
    )

"""Each step's measurements and truth. Simulated ones equal those of the simulator node."""

from collections.abc import Iterator
from typing import NamedTuple

from ddf_fusion.evaluation.beliefs import drawn_variables
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.world import World, gaussian_noise

# This many readings and motions take about a second to simulate. A scan costs as much as several.
_BUDGET, _SCAN_COST = 30_000, 10


class StepData(NamedTuple):
    """One step's measurements and true positions. A simulation also knows the whole true state."""

    measurements: list[Measurement]
    positions: dict[str, Array]
    state: Array | None = None


def simulate_steps(scenario: Scenario, steps: int, seed: int = 0) -> Iterator[StepData]:
    """Simulate the world alone, with no estimator, and yield the data of each step."""
    world = World(scenario, gaussian_noise(seed))
    for _ in range(steps):
        measurements, state = world.measure(), world.truth(scenario.scope)[:, 0]
        yield StepData(measurements, scenario.positions(state) | world.members, state)
        world.advance()


def preview_positions(scenario: Scenario, steps: int, seed: int) -> Iterator[Array]:
    """Yield the true positions of the targets and robots, as far ahead as is quick to simulate.

    A run with no end, which has 0 `steps`, counts as the scenario's own number.
    """
    names, per_step = drawn_variables(scenario), len(scenario.sources) + len(scenario.variables)
    affordable = 1 + _BUDGET // (1 + per_step + _SCAN_COST * len(scenario.detectors))
    for data in simulate_steps(scenario, min(steps or scenario.steps, affordable), seed):
        yield from map(data.positions.__getitem__, names)

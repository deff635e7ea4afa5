"""A simulated run's world without its team. It is the one that the simulator node publishes."""

from collections.abc import Iterator
from typing import NamedTuple

from ddf_fusion.evaluation.beliefs import drawn_variables
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.world import World, gaussian_noise

# So many readings and motions take about a second to simulate. A scan takes as long as several.
_QUICK, _SCAN = 30_000, 10


class Scene(NamedTuple):
    """One step's measurements and true positions. A simulation also knows the whole true state."""

    measurements: list[Measurement]
    positions: dict[str, Array]
    state: Array | None = None


def rehearse(scenario: Scenario, steps: int, seed: int = 0) -> Iterator[Scene]:
    """Yield the scene of each step."""
    world = World(scenario, gaussian_noise(seed))
    for _ in range(steps):
        measurements, state = world.measure(), world.truth(scenario.scope)[:, 0]
        yield Scene(measurements, scenario.positions(state) | world.members, state)
        world.advance()


def places_ahead(scenario: Scenario, steps: int, seed: int) -> Iterator[Array]:
    """Yield where the targets and robots will truly be, as far ahead as is quick to work out.

    A run with no end, which has 0 `steps`, counts as the scenario's own number.
    """
    names, per_step = drawn_variables(scenario), len(scenario.sources) + len(scenario.variables)
    affordable = 1 + _QUICK // (1 + per_step + _SCAN * len(scenario.detectors))
    for scene in rehearse(scenario, min(steps or scenario.steps, affordable), seed):
        yield from map(scene.positions.__getitem__, names)

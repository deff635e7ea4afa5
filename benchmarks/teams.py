"""Teams of any size, built like chain4, and one robot's part in a run of them."""

from collections.abc import Callable, Sequence
from statistics import median
from time import perf_counter
from typing import Any

from benchmarks.robot_timer import Inputs, seconds_a_step
from ddf_fusion.evaluation.step_data import simulate_steps
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.interfaces.wire.traffic import serialised_size
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise

_CALLS = ("observe", "advance", "outbox", "receive", "estimate")
_TARGET = {
    "model": "constant_velocity",
    "process_variance": 0.08,
    "prior": {"mean": [0] * 4, "variance": 100},
}
_BIAS = {"model": "constant", "prior": {"mean": [0, 0], "variance": 10}}


def chain(robots: int, held: int = 2) -> dict[str, Any]:
    """Each robot sees `held` targets, and shares half of them with each neighbour."""
    variables, team = {}, {}
    for number in range(robots):
        targets, bias = [f"t{number * held // 2 + n}" for n in range(held)], f"b{number}"
        variables |= dict.fromkeys(targets, _TARGET) | {bias: _BIAS}
        sensors = {
            "tracker": {
                "model": "biased_position",
                "targets": targets,
                "bias": bias,
                "variance": 3,
            },
            "landmark": {"model": "direct", "targets": [bias], "variance": 3},
        }
        team[f"r{number}"] = {"variables": [*targets, bias], "sensors": sensors}
    links = [[f"r{n}", f"r{n + 1}"] for n in range(robots - 1)]
    return {"dt": 0.1, "variables": variables, "robots": team, "links": links}


def crowd(targets: int) -> dict[str, Any]:
    """Two robots, each of which sees every target through a sensor with a bias of its own."""
    names = [f"t{n}" for n in range(targets)]
    tracker = {"model": "biased_position", "targets": names, "variance": 3}
    robots = {
        f"r{n}": {
            "variables": [*names, f"b{n}"],
            "sensors": {"tracker": tracker | {"bias": f"b{n}"}},
        }
        for n in range(2)
    }
    variables = dict.fromkeys(names, _TARGET) | {"b0": _BIAS, "b1": _BIAS}
    return {"dt": 0.1, "variables": variables, "robots": robots, "links": [["r0", "r1"]]}


def column(robots: int) -> dict[str, Any]:
    """Robots drive abreast, and each sights the two beside it at every step. The first has GPS."""
    pose = {"model": "unicycle", "process_variance": 1e-4, "velocity": [0.5, 0.0]}
    variables, team = {}, {}
    for number in range(robots):
        own = f"p{number}"
        beside = [f"p{n}" for n in (number - 1, number + 1) if 0 <= n < robots]
        variables[own] = pose | {"prior": {"mean": [0, 4 * number, 0], "variance": 0.01}}
        camera = {"pose": own, "targets": beside, "variance": [0.01, 4e-4]}
        sensors = {
            "wheels": {"model": "odometry", "targets": [own]},
            "camera": {"model": "range_bearing", **camera},
        }
        if not number:
            sensors["gps"] = {"model": "position", "targets": [own], "variance": 0.25}
        team[f"r{number}"] = {"variables": [own, *beside], "sensors": sensors}
    links = [[f"r{n}", f"r{n + 1}"] for n in range(robots - 1)]
    return {"dt": 0.1, "fusion": "pooled", "variables": variables, "robots": team, "links": links}


def recorded_inputs(
    scenario: Scenario,
    robot: str,
    steps: int,
    log: Sequence[list[Measurement]] = (),
    faults: Faults | None = None,
) -> tuple[Inputs, list[Message]]:
    """Run the team, on a `log` or a simulation. Return one agent's inputs, and what it sends."""
    world, team = World(scenario, gaussian_noise(0)), Team(scenario, faults)
    agent = team.agents[robot]
    inputs: Inputs = []
    sent: list[Message] = []
    receive, outbox = agent.receive, agent.outbox

    def tap_in(message: Message) -> None:
        inputs[-1][1].append(message)
        receive(message)

    def tap_out(deadline: bool = False) -> list[Message]:
        sent.extend(messages := outbox(deadline))
        return messages

    vars(agent).update(receive=tap_in, outbox=tap_out)
    for step in range(steps):
        measurements = log[step] if log else world.measure()
        inputs.append(([m for m in measurements if team.agents[m.robot] is agent], []))
        team.step(step, measurements)
        world.advance()
    return inputs, sent


def simulated_log(scenario: Scenario, steps: int) -> list[list[Measurement]]:
    """Return each step's measurements."""
    return [data.measurements for data in simulate_steps(scenario, steps)]


def by_call(
    scenario: Scenario, robot: str, log: Sequence[list[Measurement]], rounds: int
) -> dict[str, str]:
    """Split a robot's microseconds per step among the agent's calls, each from its best round."""
    inputs, _ = recorded_inputs(scenario, robot, len(log), log)

    def timed(method: Callable[..., object], spent: dict[str, float]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            start = perf_counter()
            result = method(*arguments)
            spent[method.__name__] += perf_counter() - start
            return result

        return call

    samples = [dict.fromkeys(_CALLS, 0.0) for _ in range(rounds)]
    for spent in samples:
        agent = make_agent(scenario, robot)
        vars(agent).update({name: timed(getattr(agent, name), spent) for name in _CALLS})
        seconds_a_step(agent, inputs)
    return {name: f"{1e6 * min(s[name] for s in samples) / len(log):.0f}" for name in _CALLS}


def usual_bytes(scenario: Scenario, robot: str, log: Sequence[list[Measurement]]) -> float:
    """Return the median of the bytes that a robot sends in each of the last ten steps."""
    sizes = [0] * len(log)
    for message in recorded_inputs(scenario, robot, len(log), log)[1]:
        sizes[message.step] += serialised_size(message)
    return median(sizes[-10:])

"""Scenarios for tests: seeded random ones, and small plain ones."""

from itertools import pairwise

import numpy as np

from ddf_fusion import Measurement
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise


def random_covariance(rng, size, scale=1.0):
    root = rng.normal(size=(size, size))
    return scale * (root @ root.T / size + 0.2 * np.eye(size))


def random_team(seed, extra_links=0, static=False, connected_holders=True):
    """A tree of 2 to 5 robots, plus `extra_links`, with random overlaps, priors and noises."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(3 if extra_links else 2, 6))
    links = [(int(rng.integers(robot)), robot) for robot in range(1, count)]
    held = [[] for _ in range(count)]
    variables = {}
    for number in range(rng.integers(2, 5)):
        holders = set(links[rng.integers(len(links))])
        for a, b in links:
            if rng.random() < 0.5 and (not connected_holders or {a, b} & holders):
                holders |= {a, b} if connected_holders else {b}
        size = 2 if static or rng.random() < 0.2 else 4
        prior = {"mean": rng.normal(size=size), "variance": random_covariance(rng, size, 30)}
        variables[f"t{number}"] = {"model": "constant", "prior": prior}
        if size == 4:
            variables[f"t{number}"] |= {
                "model": "constant_velocity",
                "process_variance": random_covariance(rng, 4, 10 ** rng.uniform(-2, 0)),
                "acceleration": rng.normal(size=2),
            }
        for robot in holders:
            held[robot].append(f"t{number}")
    robots = {}
    for robot in range(count):
        bias = f"b{robot}"
        variables[bias] = {"model": "constant", "prior": {"mean": [0, 0], "variance": 5}}
        sensors = {"own": {"model": "direct", "targets": [bias], "variance": rng.uniform(1, 20)}}
        if seen := [target for target in held[robot] if rng.random() < 0.8]:
            noise = random_covariance(rng, 2, rng.uniform(0.5, 5))
            sensors["eye"] = {
                "model": "biased_position",
                "targets": seen,
                "bias": bias,
                "variance": noise,
            }
        robots[f"r{robot}"] = {
            "variables": rng.permutation([*held[robot], bias]),
            "sensors": sensors,
        }
    spare = [(a, b) for b in range(count) for a in range(b) if (a, b) not in links]
    links += [spare[i] for i in rng.permutation(len(spare))[:extra_links]]
    names = [[f"r{a}", f"r{b}"] for a, b in links]
    return {"dt": 0.1, "variables": variables, "robots": robots, "links": names}


def watchers(count=1, **sensor):
    """Robots a, b, c in a chain, each with a position sensor `eye` on the one target `t`."""
    names = "abcdef"[:count]
    eye = {"model": "position", "targets": ["t"], "variance": 0.25, **sensor}
    prior = {"mean": [0, 0, 0, 0], "variance": 100}
    return {
        "dt": 0.1,
        "variables": {
            "t": {"model": "constant_velocity", "process_variance": 0.01, "prior": prior}
        },
        "robots": {name: {"variables": ["t"], "sensors": {"eye": eye}} for name in names},
        "links": [list(pair) for pair in pairwise(names)],
    }


def sighting(time, x, y=0.0, robot="a", covariance=None):
    return Measurement(time, robot, "eye", "t", np.array([x, y], dtype=float), covariance)


def simulated_log(scenario, steps, seed=0):
    """Return each step's measurements."""
    world, log = World(scenario, gaussian_noise(seed)), []
    for _ in range(steps):
        log.append(world.measure())
        world.advance()
    return log


def run_team(scenario, log, faults=None):
    """Return each step's estimates."""
    team = Team(scenario, faults)
    return [team.step(step, measurements) for step, measurements in enumerate(log)]


def assert_same_estimate(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found.mean, expected.mean, rtol=0, atol=tolerance)
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=0, atol=tolerance)


def ring_with_one_observer(holders):
    """Robots a to e in a ring. Only a sees t, and only `holders` hold it."""
    team = watchers(5)
    team["links"].append(["e", "a"])
    for name in "bcde":
        team["variables"][name] = {"model": "constant", "prior": {"mean": [0], "variance": 1}}
        team["robots"][name] = {"variables": ["t", name] if name in holders else [name]}
    return team

"""Random teams on radios that come and go, for tests of the replicated log."""

from itertools import combinations, permutations

import numpy as np

from ddf_fusion.simulation.network import Faults, Network
from ddf_fusion.simulation.team import Team
from support.convoy import READS


def driving_team(seed, count=None):
    """Two to four robots that drive and see each other, with random sensors, links and rates."""
    rng = np.random.default_rng(seed)
    names = [f"r{number}" for number in range(count or rng.integers(2, 5))]
    model = str(rng.choice(["range_bearing", "range", "body_position", "relative_pose"]))
    variables, robots = {}, {}
    for number, name in enumerate(names):
        variables[name] = {
            "model": "unicycle",
            "process_variance": 1e-4,
            "velocity": [rng.uniform(0.2, 1.3), rng.uniform(-0.4, 0.4)],
            "prior": {
                "mean": [9 * number, rng.uniform(-4, 4), rng.uniform(-3, 3)],
                "variance": 0.003,
            },
        }
        others = [other for other in names if other != name]
        eye = {"model": model, "pose": name, "targets": others, "variance": READS[model]}
        sensors = {"wheels": {"model": "odometry", "targets": [name]}, "eye": eye}
        if rng.random() < 0.4:
            sensors["gps"] = {"model": "position", "targets": [name], "variance": 0.25}
        robots[name] = {"variables": list(names), "sensors": sensors}
    if model == "range":
        variables["delay"] = {"model": "constant", "prior": {"mean": [0], "variance": 0.04}}
        robots["r0"]["sensors"]["eye"]["bias"] = "delay"
        robots["r0"]["variables"].append("delay")
    tree = [[names[rng.integers(index)], names[index]] for index in range(1, len(names))]
    links = "all" if rng.random() < 0.5 else tree
    return {"dt": 0.1, "fusion": "pooled", "variables": variables, "robots": robots, "links": links}


def thinned(log, seed, keep=0.3):
    """Keep all the odometry and some of the rest, which is stamped between the steps too."""
    rng = np.random.default_rng(seed)
    kept = [[m for m in step if m.sensor == "wheels" or rng.random() < keep] for step in log]
    for measurement in (m for step in kept[1:] for m in step if m.sensor != "wheels"):
        measurement.time += rng.choice([0, -0.03, 0.02])
    return kept


def bad_radio(robots, seed, until):
    """Cut links one way, both ways and around whole robots, and lose and reorder the rest."""
    rng, cuts = np.random.default_rng(seed), []
    for _ in range(rng.integers(2, 6)):
        start, robot = int(rng.integers(-10, until - 15)), rng.choice(robots)
        stop = min(until, start + int(rng.integers(15, until)))
        pairs = [
            [tuple(rng.choice(list(permutations(robots, 2))))],
            list(permutations(rng.choice(list(combinations(robots, 2))))),
            [pair for pair in permutations(robots, 2) if robot in pair],
        ][rng.integers(3)]
        cuts.append((start, stop, set(pairs)))

    def is_down(sender, receiver, step):
        return any(a <= step < b and (sender, receiver) in pairs for a, b, pairs in cuts)

    loss, delay = rng.choice([0, 0.15, 0.3]), rng.choice([0, 0.2])
    return Faults(loss=loss, repeat=0.1, delay=delay, is_down=is_down, seed=seed)


def without_the_undelivered(log, restarts, faults, robots):
    """Drop the sightings that a restart may destroy before any other robot has them."""

    def is_at_risk(step, measurement):
        return any(
            robot == measurement.robot
            and step <= when
            and (
                when - step < 25
                or any(
                    faults.is_down(*p, k)
                    for p in permutations(robots, 2)
                    for k in range(step, when)
                )
            )
            for when, robot in restarts
        )

    return [[m for m in readings if not is_at_risk(k, m)] for k, readings in enumerate(log)]


def quiet_end(log, steps):
    """Leave only odometry in the last steps, so that nothing else is in transit at the end."""
    return log[:-steps] + [[m for m in step if m.sensor == "wheels"] for step in log[-steps:]]


def isolated(robot, start, stop, **faults):
    """Cut one robot off for some steps."""
    return Faults(is_down=lambda a, b, step: robot in (a, b) and start <= step < stop, **faults)


def run(scenario, log, faults=None, restarts=(), watch=lambda team, estimates: None, **options):
    """Return the last estimates. `restarts` are pairs of a step and a robot."""
    team = Team(scenario, faults, **options)
    for step, measurements in enumerate(log):
        for robot in (robot for when, robot in restarts if when == step):
            team.restart(robot, step)
        if step == len(log) - 12:  # The last readings and summaries have to arrive.
            team._network = Network(scenario, Faults())
        estimates = team.step(step, measurements)
        watch(team, estimates)
    assert not {cause for _, cause in team.ledger.counts} - {"repeated", "outlier", "late"}
    return estimates

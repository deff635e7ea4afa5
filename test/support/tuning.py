"""Simulated recordings with known noise, and scenarios with careless guesses of it."""

from dataclasses import replace

import numpy as np

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.tuning.tuner import Tuner
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.simulation.world import World, gaussian_noise

_CAR = {"model": "constant_velocity", "acceleration_density": 0.3, "velocity_decay": 20}
_WEAVE = [{"time": 5 * n, "value": [1 - n % 3 / 3, 0.4 * (-1) ** n + 0.1]} for n in range(200)]


def linear_team(**camera):
    """Two robots see one car."""
    sensor = {"model": "position", "targets": ["car"]}
    return {
        "dt": 0.1,
        "fusion": "pooled",
        "variables": {"car": _CAR | {"prior": {"mean": [0, 1, 0, 0], "variance": 1}}},
        "robots": {
            "left": {
                "variables": ["car"],
                "sensors": {"camera": sensor | {"variance": [0.04, 0.25], **camera}},
            },
            "right": {"variables": ["car"], "sensors": {"radar": sensor | {"variance": 0.09}}},
        },
        "links": "all",
    }


def rover(wheels=None, **gps):
    """A robot weaves about, with wheels and a GPS."""
    pose = {
        "model": "unicycle",
        "process_variance": [4e-4, 4e-4, 1e-4],
        "prior": {"mean": [0, 0, 0], "variance": 0.01},
        "velocity": _WEAVE,
    }
    sensors = {
        "wheels": {"model": "odometry", "targets": ["pose"], "max_speed": 2, **(wheels or {})},
        "gps": {"model": "position", "targets": ["pose"], "variance": 0.04, **gps},
    }
    robots = {"rover": {"variables": ["pose"], "sensors": sensors}}
    return {"dt": 0.1, "fusion": "pooled", "variables": {"pose": pose}, "robots": robots}


def simulated(document, steps, seed=0):
    """Return the measurements in order of time, and each step's true states."""
    world, measurements, states = World(load_scenario(document), gaussian_noise(seed)), [], []
    for step in range(steps):
        if step:
            world.advance()
        measurements += (replace(each, value=np.ravel(each.value)) for each in world.measure())
        states.append({name: state[:, 0] for name, state in world.states.items()})
    return sorted(measurements, key=lambda each: each.time), states


def tuned(document, measurements):
    tuner = Tuner(Recording(load_scenario(document), measurements))
    tuner.run()
    return tuner.result()


def write_log(path, measurements):
    width = max(len(each.value) for each in measurements)
    lines = ["time,robot,sensor,target," + ",".join(f"z{n + 1}" for n in range(width))]
    for each in measurements:
        values = [*map(str, each.value), *[""] * (width - len(each.value))]
        lines.append(",".join([f"{each.time:.3f}", each.robot, each.sensor, each.target, *values]))
    path.write_text("\n".join(lines) + "\n")
    return path

"""A robot `a` whose pose odometry drives."""

import numpy as np

from ddf_fusion import Measurement

POSE = {
    "model": "unicycle",
    "process_variance": 1e-5,
    "prior": {"mean": [0, 0, 0], "variance": 1e-6},
}
WHEELS = {"model": "odometry", "targets": ["pose"]}


def driver(variables=None, **sensors):
    variables = {"pose": POSE, **(variables or {})}
    robot = {"variables": list(variables), "sensors": {"wheels": WHEELS, **sensors}}
    return {"dt": 0.1, "variables": variables, "robots": {"a": robot}}


def reading(time, sensor, target, *value, robot="a"):
    return Measurement(time, robot, sensor, target, np.array(value, dtype=float))


def nees(estimate, truth, name="pose"):
    mean, covariance = estimate.of(name)
    miss = mean - truth
    miss[2:] = (miss[2:] + np.pi) % (2 * np.pi) - np.pi
    return miss @ np.linalg.solve(covariance, miss)

"""A target in continuous time, seen between the steps, in plain algebra and without the package.

Every quantity is a row of coefficients on independent unit noises, so covariances are exact.
"""

import numpy as np

from ddf_fusion import Measurement
from support.kalman import H, motion

DENSITY, PRIOR, BIAS = 0.5, 10.0, 1e-4


def fast_team(count, deviation, biased=False):
    names = "abcd"[:count]
    target = {"model": "constant_velocity", "acceleration_density": DENSITY}
    variables = {"t": target | {"prior": {"mean": [0] * 4, "variance": PRIOR}}}
    robots = {}
    for name in names:
        eye = {"model": "position", "targets": ["t"], "variance": deviation**2}
        robots[name] = {"variables": ["t"], "sensors": {"eye": eye}}
        if biased:
            variables[name] = {"model": "constant", "prior": {"mean": [0, 0], "variance": BIAS}}
            robots[name]["variables"].append(name)
            eye |= {"model": "biased_position", "bias": name}
    links = [list(names[n : n + 2]) for n in range(count - 1)]
    return {"dt": 0.1, "variables": variables, "robots": robots, "links": links}


def unit_world(stamps, steps, deviation, biased=False):
    """Return the true state at each step, and each step's readings. `stamps` is by robot."""
    events = [(k / 10, "") for k in range(steps)]
    events += [(time, robot) for robot, times in stamps.items() for time in times]
    width, used = 4 + 6 * len(events) + 2 * len(stamps), 0

    def noise(root):
        nonlocal used
        used += len(root)
        return root @ np.eye(len(root), width, used - len(root))

    state, now = noise(np.sqrt(PRIOR) * np.eye(4)), 0.0
    biases = {robot: noise(np.sqrt(BIAS * biased) * np.eye(2)) for robot in stamps}
    truths, log = [], [[] for _ in range(steps)]
    for time, robot in sorted(events):
        if (h := time - now) > 1e-9:
            root = np.linalg.cholesky(DENSITY * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]]))
            state, now = motion(h) @ state + noise(np.kron(np.eye(2), root)), time
        if robot:
            value = H @ state + biases[robot] + noise(deviation * np.eye(2))
            log[int(time * 10 + 0.50001)].append(Measurement(time, robot, "eye", "t", value))
        else:
            truths.append(state)
    return truths, log


def best_estimate(truth, readings):
    """Return the conditional mean given all the readings at once, and its error's covariance."""
    basis = np.linalg.qr(np.vstack([reading.value for reading in readings]).T)[0]
    mean = truth @ basis @ basis.T
    return mean, (truth - mean) @ (truth - mean).T

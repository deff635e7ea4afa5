"""Drones on known paths. Their readings are worked out with SciPy, and not with our models."""

import numpy as np
from scipy.spatial.transform import Rotation

from ddf_fusion import Measurement

DRONE = {"model": "xyz_yaw", "process_variance": [1e-5, 1e-5, 1e-5, 1e-6]}
ANYWHERE = {"mean": [0, 0, 2, 0], "variance": [100, 100, 25, 10]}


class Flight:
    """A figure of eight that climbs and sinks, with a body that rolls, pitches and turns."""

    def __init__(self, seed, size=2.0):
        rng = np.random.default_rng(seed)
        self.centre = np.array([*rng.uniform(-4, 4, 2), rng.uniform(2, 4)])
        self.phases, self.size = rng.uniform(0, 2 * np.pi, 6), size
        self.frame = rng.uniform(-20, 20, 3), rng.uniform(-3, 3)

    def position(self, time):
        waves = np.sin(np.array([0.35, 0.7, 0.5]) * time + self.phases[:3])
        return self.centre + self.size * waves * [1, 0.5, 0.4]

    def angles(self, time):
        roll, pitch = 0.3 * np.sin(np.array([0.9, 0.6]) * time + self.phases[3:5])
        return np.array([roll, pitch, self.phases[5] + 0.25 * time])

    def rotation(self, time):
        return Rotation.from_euler("xyz", self.angles(time))

    def state(self, time):
        return np.append(self.position(time), self.angles(time)[2])

    def point(self, time, on_body):
        return self.position(time) + self.rotation(time).apply(on_body)

    def odometry(self, time, frame=None):
        """Its pose in a level frame that is shifted and turned."""
        origin, yaw = frame or self.frame
        turn = Rotation.from_euler("z", yaw)
        rotation = turn * self.rotation(time)
        return np.concatenate([turn.apply(self.position(time)) + origin, rotation.as_euler("xyz")])

    def variable(self):
        return DRONE | {"prior": {"mean": self.state(0), "variance": 1e-6}}


def drone(flight, pose="pose", **sensors):
    """The scenario of one drone `a`, which knows where it starts."""
    sensors = {"vio": {"model": "pose_odometry", "targets": [pose]}, **sensors}
    robot = {"variables": [pose], "sensors": sensors}
    return {"dt": 0.1, "variables": {pose: flight.variable()}, "robots": {"a": robot}}


def vio(time, value, robot="a", pose="pose"):
    return Measurement(time, robot, "vio", pose, np.array(value, dtype=float))


def miss(estimate, truth, name="pose"):
    """Return the error of a pose, and the same in standard deviations."""
    mean, covariance = estimate.of(name)
    error = mean - truth
    error[-1] = (error[-1] + np.pi) % (2 * np.pi) - np.pi
    return error, np.sqrt(error @ np.linalg.solve(covariance, error))


def by_step(measurements, dt=0.1):
    steps = {}
    for each in sorted(measurements, key=lambda each: each.time):
        steps.setdefault(int(each.time / dt + 0.5 + 1e-9), []).append(each)
    return [steps.get(step, []) for step in range(max(steps) + 1)]

"""Cooperative localization of planar robots by GTSAM, and by a plain NumPy Kalman filter.

Both are given every robot's data, with the odometry already averaged over each step and with each
sighting moved to its nearest step. Neither checks, tests, logs or sends anything.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import gtsam
import numpy as np

from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import OdometrySource, SourceKey
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario

# The seconds of poses that GTSAM's smoother keeps, which is our default `lag`.
_LAG = 1.0
_HUBER = 3.0


class Sighting(NamedTuple):
    """The range and bearing from one robot to another, or to a landmark's known position."""

    observer: int
    target: int | tuple[float, float]
    distance: float
    bearing: float


#: Takes a step's number, and returns one robot's pose and its covariance.
Step = Callable[[int], tuple[Array, Array]]


@dataclass(frozen=True)
class Problem:
    """The robots are numbered, and alike in their noise."""

    dt: float
    starts: Array
    start_variance: Array
    process_variance: Array
    sensor_variance: Array
    #: By step and robot, the mean speed and turn rate up to that step.
    velocities: Array
    sightings: Sequence[Sequence[Sighting]]

    @classmethod
    def of(cls, scenario: Scenario, log: Sequence[Sequence[Measurement]]) -> "Problem":
        """Prepare a log."""
        names, dt = sorted(scenario.poses), scenario.dt
        commands: list[list[tuple[float, ...]]] = [[(-math.inf, 0.0, 0.0)] for _ in names]
        sightings: list[list[Sighting]] = [[] for _ in log]
        for step, given in ((k, m) for k, measurements in enumerate(log) for m in measurements):
            source = scenario.sources[SourceKey(given.robot, given.sensor, given.target)]
            if isinstance(source, OdometrySource):
                time = given.time - scenario.timeline.start + source.delay
                commands[names.index(given.target)].append((time, *given.value * source.scales))
                continue
            (seen, observer), camera = source.operands, source
            target = names.index(seen.name) if seen.name in names else tuple(seen.mean[:2])
            sightings[step].append(Sighting(names.index(observer.name), target, *given.value))
        times = dt * (np.arange(len(log))[:, None] - np.linspace(0.05, 0.95, 10))
        tables = (np.array(sorted(each)) for each in commands)
        held = [t[np.searchsorted(t[:, 0], times) - 1, 1:].mean(axis=1) for t in tables]
        poses = [scenario.variables[name] for name in names]
        return cls(
            dt,
            np.array([pose.mean for pose in poses]),
            np.diagonal(poses[0].covariance),
            np.array(scenario.document["variables"][names[0]]["process_variance"], float),
            camera.covariance.diagonal(),
            np.stack(held, axis=1),
            sightings,
        )


def numpy_filter(problem: Problem, own: int) -> Step:
    """An extended Kalman filter of the stacked poses, with Huber's weight on each sighting."""
    count, noise = len(problem.starts), np.diag(problem.sensor_variance)
    mean, covariance = problem.starts.copy(), np.diag(np.tile(problem.start_variance, count))
    process, motion = np.diag(np.tile(problem.process_variance, count)), np.eye(3 * count)
    xs, span = 3 * np.arange(count), slice(3 * own, 3 * own + 3)

    def update(observer: int, target: int | tuple[float, float], *value: float) -> None:
        nonlocal mean, covariance
        x, y, heading = mean[observer].tolist()
        seen = mean[target].tolist() if isinstance(target, int) else target
        dx, dy = seen[0] - x, seen[1] - y
        r, jacobian = math.hypot(dx, dy), np.zeros((2, 3 * count))
        by_target = np.array([[dx / r, dy / r], [-dy / r**2, dx / r**2]])
        jacobian[:, 3 * observer : 3 * observer + 2] = -by_target
        jacobian[1, 3 * observer + 2] = -1.0
        if isinstance(target, int):
            jacobian[:, 3 * target : 3 * target + 2] = by_target
        turn = math.remainder(value[1] - math.atan2(dy, dx) + heading, math.tau)
        residual, projected = np.array([value[0] - r, turn]), jacobian.dot(covariance)
        inverse = np.linalg.inv(projected.dot(jacobian.T) + noise)
        weight = min(1.0, _HUBER / math.sqrt(residual.dot(inverse).dot(residual)))
        gain = weight * projected.T.dot(inverse)
        mean, covariance = (
            mean + gain.dot(residual).reshape(-1, 3),
            covariance - gain.dot(projected),
        )

    def step(number: int) -> tuple[Array, Array]:
        nonlocal covariance
        moved, turned = problem.dt * problem.velocities[number].T
        middle = mean[:, 2] + turned / 2
        dx, dy = moved * np.cos(middle), moved * np.sin(middle)
        mean[:] += np.array([dx, dy, turned]).T
        motion[xs, xs + 2], motion[xs + 1, xs + 2] = -dy, dx
        covariance = motion.dot(covariance).dot(motion.T) + process
        for sighting in problem.sightings[number]:
            update(*sighting)
        return mean[own], covariance[span, span]

    return step


def gtsam_smoother(problem: Problem, own: int) -> Step:
    """GTSAM's `IncrementalFixedLagSmoother`, which runs iSAM2, on `Pose2` with robust sightings."""
    count, variances = len(problem.starts), gtsam.noiseModel.Diagonal.Variances
    smoother, process = gtsam.IncrementalFixedLagSmoother(_LAG), variances(problem.process_variance)
    huber = gtsam.noiseModel.mEstimator.Huber.Create(_HUBER)
    noise = gtsam.noiseModel.Robust.Create(huber, variances(problem.sensor_variance[::-1].copy()))
    exact, landmarks = variances(np.full(2, 1e-8)), iter(range(2**40, 2**41))
    poses = [gtsam.Pose2(*start) for start in problem.starts]

    def step(number: int) -> tuple[Array, Array]:
        graph, values, first = gtsam.NonlinearFactorGraph(), gtsam.Values(), count * number
        for key, (speed, turn_rate) in enumerate(problem.dt * problem.velocities[number], first):
            if number:
                change = gtsam.Pose2.Expmap(np.array([speed, 0.0, turn_rate]))
                graph.add(gtsam.BetweenFactorPose2(key - count, key, change, process))
                values.insert(key, poses[key - first].compose(change))
            else:
                graph.add(
                    gtsam.PriorFactorPose2(key, poses[key], variances(problem.start_variance))
                )
                values.insert(key, poses[key])
        for observer, target, distance, bearing in problem.sightings[number]:
            seen = gtsam.Rot2(bearing), distance, noise
            if isinstance(target, int):
                graph.add(gtsam.BearingRangeFactorPose2(first + observer, first + target, *seen))
            else:
                values.insert(key := next(landmarks), np.array(target))
                graph.add(gtsam.PriorFactorPoint2(key, np.array(target), exact))
                graph.add(gtsam.BearingRangeFactor2D(first + observer, key, *seen))
        smoother.update(graph, values, dict.fromkeys(values.keys(), number * problem.dt))
        poses[:] = map(smoother.calculateEstimatePose2, range(first, first + count))
        pose = poses[own]
        return np.array([pose.x(), pose.y(), pose.theta()]), smoother.marginalCovariance(
            first + own
        )

    return step


PEERS = {"GTSAM": gtsam_smoother, "plain NumPy filter": numpy_filter}

"""How honest a pose, and a target seen from it, are when a localiser's poses are fused.

The robot, its localiser and the exact answer are worked out here, without the package's models.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ddf_fusion import Estimate, Measurement, load_scenario, make_agent
from ddf_fusion.graph.linalg import Array
from ddf_fusion.reporting.tables import Table

DT, TICKS = 0.1, 3
TICK = DT / TICKS
SPEEDS = np.array([0.4, 0.15])
START, PRIOR = np.array([0.0, 0.0, 3.0]), np.array([0.01, 0.01, 0.001])
#: Variances: of the odometry in one step, of the localiser's fixes at 1 Hz, and of a sighting.
PROCESS, FIX, SIGHTING = np.array([2e-5, 2e-5, 2e-6]), np.array([0.04, 0.04, 0.004]), 0.0025
TARGET = np.array([1.0, -2.0])


@dataclass
class Drive:
    """One run. The lists have an entry a step, but for `measurements`."""

    measurements: list[Measurement] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)
    #: The localiser's mean and covariance, and those of one filter of all the raw data.
    localised: list[tuple[Array, Array]] = field(default_factory=list)
    central: list[tuple[Array, Array]] = field(default_factory=list)


def scenario(model: str, odometry: bool = True, camera: bool = True) -> dict[str, Any]:
    """Return a robot that takes its localiser's poses with the sensor model `model`."""
    process = PROCESS if odometry else np.array([0.01, 0.01, 0.002])
    prior = {"mean": START.tolist(), "variance": PRIOR.tolist()}
    variables = {
        "pose": {"model": "unicycle", "process_variance": process.tolist(), "prior": prior},
        "box": {"model": "constant", "prior": {"mean": [0, 0], "variance": 100}},
    }
    sensors: dict[str, Any] = {"amcl": {"model": model, "targets": ["pose"], "variance": 1}}
    if odometry:
        sensors["wheels"] = {"model": "odometry", "targets": ["pose"]}
    if camera:
        sensors["camera"] = {
            "model": "body_position",
            "pose": "pose",
            "targets": ["box"],
            "variance": SIGHTING,
        }
    robots = {"a": {"variables": list(variables), "sensors": sensors}}
    return {"dt": DT, "variables": variables, "robots": robots}


def drive(seed: int, rate: int, steps: int) -> Drive:
    """Drive in a circle, with an EKF that takes a fix and publishes its pose at `rate` Hz."""
    random, run = np.random.default_rng(seed), Drive()
    pose = random.normal(START, np.sqrt(PRIOR))
    own = START, np.diag(PRIOR)
    joint = np.r_[START, TARGET], np.diag([*PRIOR, 100, 100])
    for tick in range(steps * TICKS + 1):
        time = tick * TICK
        if tick:
            pose = random.normal(_moved(pose), np.sqrt(PROCESS / TICKS))
            own, joint = _predicted(*own), _predicted(*joint)
        if tick and tick % round(1 / rate / TICK) == 0:
            fix, noise = random.normal(pose, np.sqrt(FIX * rate)), np.diag(FIX * rate)
            own = _updated(*own, fix - own[0], np.eye(3), noise)
            joint = _updated(*joint, fix - joint[0][:3], np.eye(3, 5), noise)
            run.measurements.append(
                Measurement(time, "a", "amcl", "pose", _wrapped(own[0]), own[1])
            )
        if tick % TICKS == 0:
            seen = random.normal(in_body(pose, TARGET), np.sqrt(SIGHTING))
            expected, turn = in_body(joint[0][:3], joint[0][3:]), _to_body(joint[0][2])
            slope = np.column_stack([-turn, (expected[1], -expected[0]), turn])
            joint = _updated(*joint, seen - expected, slope, SIGHTING * np.eye(2))
            run.measurements.append(Measurement(time, "a", "wheels", "pose", SPEEDS))
            run.measurements.append(Measurement(time, "a", "camera", "box", seen))
            run.poses.append(pose)
            run.localised.append(own)
            run.central.append(joint)
    return run


def fused(
    document: dict[str, Any], run: Drive, rule: str = "pooled", delay: float = 0.0
) -> Iterator[Estimate]:
    """Yield each step's estimate. The localiser's poses come `delay` seconds after their stamps."""
    agent = make_agent(load_scenario(document, fusion=rule), "a")
    due: dict[int, list[Measurement]] = {}
    for each in run.measurements:
        if each.sensor in document["robots"]["a"]["sensors"]:
            arrival = each.time + delay * (each.sensor == "amcl")
            due.setdefault(int(np.ceil(arrival / DT - 1e-6)), []).append(each)
    for step in range(len(run.poses)):
        agent.advance(step)
        for each in due.get(step, ()):
            agent.observe(each)
        yield agent.estimate()


def scores(mean: Array, covariance: Array, pose: Array) -> Array:
    """Return the NEES per state of the pose and of the target, and the target's squared error."""
    miss, off = _wrapped(mean[:3] - pose), mean[3:] - TARGET
    of_pose = miss @ np.linalg.solve(covariance[:3, :3], miss) / 3
    return np.array([of_pose, off @ np.linalg.solve(covariance[3:, 3:], off) / 2, off @ off])


def in_body(pose: Array, point: Array) -> Array:
    """Return a point as a robot sees it."""
    return _to_body(pose[2]) @ (point - pose[:2])


def _to_body(heading: float) -> Array:
    return np.array([[np.cos(heading), np.sin(heading)], [-np.sin(heading), np.cos(heading)]])


def _wrapped(pose: Array) -> Array:
    return np.array([*pose[:2], (pose[2] + np.pi) % (2 * np.pi) - np.pi])


def _moved(state: Array) -> Array:
    first, last, radius = state[2], state[2] + SPEEDS[1] * TICK, SPEEDS[0] / SPEEDS[1]
    x, y = np.sin(last) - np.sin(first), np.cos(first) - np.cos(last)
    return np.array([state[0] + radius * x, state[1] + radius * y, last, *state[3:]])


def _predicted(mean: Array, covariance: Array) -> tuple[Array, Array]:
    moved, slope = _moved(mean), np.eye(len(mean))
    slope[:2, 2] = mean[1] - moved[1], moved[0] - mean[0]
    covariance = slope @ covariance @ slope.T
    covariance[:3, :3] += np.diag(PROCESS / TICKS)
    return moved, covariance


def _updated(
    mean: Array, covariance: Array, miss: Array, slope: Array, noise: Array
) -> tuple[Array, Array]:
    gain = np.linalg.solve(slope @ covariance @ slope.T + noise, slope @ covariance).T
    covariance = covariance - gain @ slope @ covariance
    return mean + gain @ miss, (covariance + covariance.T) / 2


def run(runs: int = 40, steps: int = 150) -> Iterator[Table]:
    """Score the last step of each run."""
    loose = scenario("localizer")
    loose["variables"]["pose"]["process_variance"] = (10 * PROCESS).tolist()
    ways = {
        "one filter of the raw data": None,
        "direct": scenario("direct"),
        "localizer": scenario("localizer"),
        "localizer, 10 times the process variance": loose,
        "localizer, no odometry": scenario("localizer", odometry=False),
    }
    rows = []
    for rate in (2, 30):
        drives = [drive(seed, rate, steps) for seed in range(runs)]
        for name, document in ways.items():
            found = []
            for each in drives:
                mean, covariance = each.central[-1]
                if document is not None:
                    *_, last = fused(document, each)
                    mean, covariance = last.mean, last.covariance
                found.append(scores(mean, covariance, each.poses[-1]))
            pose, target, square = np.mean(found, axis=0)
            rows.append(
                {
                    "poses (Hz)": str(rate),
                    "fused as": name,
                    "pose NEES": f"{pose:.2f}",
                    "target NEES": f"{target:.2f}",
                    "target RMSE (m)": f"{np.sqrt(square):.3f}",
                }
            )
    yield Table(f"A localiser's poses: NEES per state after {steps * DT:g} s, {runs} runs", rows)

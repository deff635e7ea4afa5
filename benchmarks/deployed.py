"""Deployed nodes on the wall clock, beside the release's: processor time, rate and latency."""

import json
import math
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from benchmarks.release import versions
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.msg import Estimate
from ddf_fusion.reporting.tables import Table
from ddf_fusion.ros.common.conversion import stamp
from ddf_fusion.ros.dds.executor import LeanExecutor
from ddf_fusion.ros.starting.confinement import TEAM_ENVIRONMENT
from ddf_fusion.ros.starting.layout import NodeSpec, robot_node
from ddf_fusion.ros.starting.processes import command_line
from ddf_fusion.scenario.loading import load_scenario

WARM_UP, MEASURED, ROUNDS = 3.0, 8.0, 3
#: The pair drives abreast along x, this many metres apart and at this speed.
_APART, _SPEED = 4.0, 0.5


@dataclass(frozen=True)
class Observed:
    """What a subscriber saw of a team, and what the mean robot's process used."""

    rate: float
    delays: list[float]
    loss: float
    share_of_a_core: float
    megabytes: float


@contextmanager
def _running(nodes: Sequence[NodeSpec], folder: Path) -> Iterator[list[int]]:
    """Run the package in a folder, and yield the process ids."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [subprocess.Popen(command_line(node), cwd=folder, **quiet) for node in nodes]
    try:
        yield [process.pid for process in processes]
        if any(process.poll() is not None for process in processes):
            raise RuntimeError("a node has ended")
    finally:
        for process in processes:
            process.terminate()
        for process in processes:
            process.wait()


def _processor_seconds(process: int) -> float:
    """Of all its threads, the middleware's too."""
    threads = Path(f"/proc/{process}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def observe(
    nodes: Sequence[NodeSpec],
    robots: Sequence[str],
    folder: Path,
    drivers: Callable[[Node], None] = lambda _: None,
) -> Observed:
    """Run nodes, the robots' first, and subscribe to their estimates and diagnostics."""
    heard: list[tuple[float, bytes]] = []
    health: list[bytes] = []
    node, executor = rclpy.create_node("benchmark"), LeanExecutor()
    node.create_subscription(DiagnosticArray, "/diagnostics", health.append, 100, raw=True)
    for topic in (f"/{robot}/estimate" for robot in robots):
        node.create_subscription(
            Estimate, topic, lambda raw: heard.append((time.time(), raw)), 100, raw=True
        )
    drivers(node)
    executor.add_node(node)

    def spin(duration: float, is_done: Callable[[], bool] = lambda: False) -> None:
        end = time.monotonic() + duration
        while time.monotonic() < end and not is_done():
            executor.spin_once(0.1)

    with _running(nodes, folder) as processes:
        spin(60, lambda: len(heard) >= 5 * len(robots))
        spin(WARM_UP)
        heard.clear()
        health.clear()
        used = -sum(map(_processor_seconds, processes[: len(robots)]))
        spin(MEASURED)
        used += sum(map(_processor_seconds, processes[: len(robots)]))
        pages = int(Path(f"/proc/{processes[0]}/statm").read_text().split()[1])
    node.destroy_node()
    if not heard:
        raise RuntimeError("the nodes have published no estimate")
    statuses = (s for raw in health for s in deserialize_message(raw, DiagnosticArray).status)
    return Observed(
        len(heard) / len(robots) / MEASURED,
        [when - seconds(deserialize_message(raw, Estimate).header.stamp) for when, raw in heard],
        float(np.mean([float(v.value) for s in statuses for v in s.values if v.key == "loss"])),
        used / len(robots) / MEASURED,
        pages * os.sysconf("SC_PAGE_SIZE") / 1e6,
    )


def pair_scenario() -> dict[str, Any]:
    """Two rovers that sight each other. The first has a position fix."""
    variables, robots = {}, {}
    for own, other in ((0, 1), (1, 0)):
        prior = {"mean": [0, _APART * own, 0], "variance": [100, 0.01, 0.01]}
        variables[f"p{own}"] = {"model": "unicycle", "process_variance": 1e-4, "prior": prior}
        seen = {"variance": 0.01, "message": "geometry_msgs/PoseWithCovarianceStamped"}
        sensors = {
            "wheels": {"model": "odometry", "message": "nav_msgs/Odometry"},
            "camera": {"model": "body_position", "pose": f"p{own}", **seen},
            **({} if own else {"fix": {"model": "position", **seen}}),
        }
        for name, sensor in sensors.items():
            target = f"p{other if name == 'camera' else own}"
            sensor |= {"targets": [target], "topics": {target: name}}
        robots[f"r{own}"] = {"variables": ["p0", "p1"], "sensors": sensors}
    links = [["r0", "r1"]]
    return {"dt": 0.1, "fusion": "pooled", "variables": variables, "robots": robots, "links": links}


def pair_drivers(node: Node) -> None:
    """Publish odometry at 50 Hz, sightings at 10 Hz and fixes at 5 Hz, each with a covariance."""
    random, start = np.random.default_rng(0), time.time()

    def publish(topic: str, rate: float, message: Any, fill: Callable[[Any], None]) -> None:
        publisher = node.create_publisher(type(message), topic, 10)

        def send() -> None:
            message.header.stamp = stamp(time.time())
            fill(message)
            publisher.publish(message)

        node.create_timer(1 / rate, send)

    def drive(message: Odometry) -> None:
        twist = message.twist.twist
        twist.linear.x, twist.angular.z = random.normal([_SPEED, 0.0], 0.01).tolist()

    def locate(topic: str, rate: float, frame: str, speed: float, y: float) -> None:
        def fill(message: PoseWithCovarianceStamped) -> None:
            at, true = message.pose.pose.position, [speed * (time.time() - start), y]
            at.x, at.y = random.normal(true, math.sqrt(0.01)).tolist()

        message = PoseWithCovarianceStamped()
        message.header.frame_id, message.pose.covariance = frame, 0.01 * np.eye(6).ravel()
        publish(topic, rate, message, fill)

    for robot, side in (("r0", _APART), ("r1", -_APART)):
        odometry = Odometry(child_frame_id="base_link")
        odometry.twist.covariance = 1e-4 * np.eye(6).ravel()
        publish(f"/{robot}/wheels", 50, odometry, drive)
        locate(f"/{robot}/camera", 10, "base_link", 0.0, side)
    locate("/r0/fix", 5, "map", _SPEED, 0.0)


def pair(folder: Path) -> Observed:
    """The pair, on standard topics."""
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        print(json.dumps(pair_scenario()), file=file, flush=True)
        nodes = [robot_node(robot, {"scenario": file.name}) for robot in ("r0", "r1")]
        return observe(nodes, ("r0", "r1"), folder, pair_drivers)


def chain4(folder: Path, dt: float) -> Observed:
    """chain4, with every sensor measuring at every step."""
    robots = list(load_scenario("chain4").robots)
    settings = {"scenario": "chain4", "overrides": json.dumps({"dt": dt, "fusion": "pooled"})}
    nodes = [robot_node(robot, settings) for robot in robots]
    return observe([*nodes, NodeSpec("simulator_node", settings)], robots, folder)


def _row(team: str, version: str, rounds: Sequence[Observed]) -> dict[str, str]:
    seen = sorted(rounds, key=lambda each: each.share_of_a_core)[len(rounds) // 2]
    return {
        "team": team,
        "version": version,
        "rate (Hz)": f"{seen.rate:.1f}",
        "missed": " / ".join(f"{each.loss:.1%}" for each in rounds),
        "latency (ms)": f"{1e3 * np.median(seen.delays):.1f}",
        "99 %": f"{1e3 * np.percentile(seen.delays, 99):.1f}",
        "core": f"{seen.share_of_a_core:.1%}",
        "MB": f"{seen.megabytes:.0f}",
    }


def run() -> Iterator[Table]:
    """Every process, this one included, shares the machine's cores."""
    os.environ.update(TEAM_ENVIRONMENT)
    rclpy.init()
    teams = {"pair, 10 Hz": pair}
    teams |= {f"chain4, {rate} Hz": partial(chain4, dt=1 / rate) for rate in (10, 100)}
    cases = {(team, name): folder for team in teams for name, folder in versions().items()}
    rounds = [{c: teams[c[0]](folder) for c, folder in cases.items()} for _ in range(ROUNDS)]
    rclpy.shutdown()
    rows = [_row(*case, [each[case] for each in rounds]) for case in cases]
    note = "One robot's node, in the round of median processor time. Missed: in each round."
    yield Table("Deployed nodes under pooled", rows, note)

"""Real nodes on this machine: rate, delay and a large team."""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message

from benchmarks.teams import chain
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.msg import Estimate
from ddf_fusion.reporting.tables import Table
from ddf_fusion.reporting.terminal import warn
from ddf_fusion.ros.dds.executor import LeanExecutor
from ddf_fusion.ros.starting.confinement import TEAM_ENVIRONMENT
from ddf_fusion.ros.starting.layout import NodeSpec, Run, robot_node, team_nodes
from ddf_fusion.ros.starting.processes import started
from ddf_fusion.scenario.loading import load_scenario

WARM_UP, MEASURED = 4.0, 20.0


def listen(
    nodes: Sequence[NodeSpec], robots: Sequence[str]
) -> tuple[list[tuple[float, Any]], list[float], float]:
    """Run nodes. Return the estimates with when each came, the links' losses, and MB a process."""
    heard: list[tuple[float, bytes]] = []
    health: list[Any] = []
    node = rclpy.create_node("benchmark")
    node.create_subscription(DiagnosticArray, "/diagnostics", health.append, 100)
    for robot in robots:
        node.create_subscription(
            Estimate,
            f"/{robot}/estimate",
            lambda raw: heard.append((time.time(), raw)),
            100,
            raw=True,
        )
    executor = LeanExecutor()
    executor.add_node(node)
    with started(nodes, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as processes:
        while len(heard) < 5 * len(robots):
            if any(process.poll() is not None for process in processes):
                raise RuntimeError("a node has ended")
            executor.spin_once(0.1)
        begin = time.time() + WARM_UP
        while time.time() < begin + MEASURED:
            executor.spin_once(0.1)
        pages = int(Path(f"/proc/{processes[0].pid}/statm").read_text().split()[1])
    node.destroy_node()
    estimates = [
        (when, deserialize_message(raw, Estimate))
        for when, raw in heard
        if begin <= when < begin + MEASURED
    ]
    recent = (array for array in health if seconds(array.header.stamp) > begin)
    losses = [
        float(v.value)
        for array in recent
        for status in array.status
        for v in status.values
        if v.key == "loss"
    ]
    return estimates, losses, pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def on_the_clock(rule: str, dt: float) -> dict[str, str]:
    """chain4 as deployed. The delay runs from a measurement's stamp to a subscriber's callback."""
    robots = list(load_scenario("chain4").robots)
    settings = {"scenario": "chain4", "overrides": json.dumps({"dt": dt, "fusion": rule})}
    nodes = [
        *(robot_node(robot, settings) for robot in robots),
        NodeSpec("simulator_node", settings),
    ]
    estimates, losses, megabytes = listen(nodes, robots)
    delays = 1e3 * np.array([when - seconds(message.header.stamp) for when, message in estimates])
    return {
        "rule": rule,
        "asked (Hz)": f"{1 / dt:.0f}",
        "reported (Hz)": f"{len(estimates) / len(robots) / MEASURED:.1f}",
        "messages missed": f"{100 * np.mean(losses):.1f} %",
        "delay, median (ms)": f"{np.median(delays):.1f}",
        "99th percentile": f"{np.percentile(delays, 99):.1f}",
        "MB a node": f"{megabytes:.0f}",
    }


def in_lockstep(source: str, rule: str) -> dict[str, str]:
    """A whole team with its simulator and monitor, as fast as it goes."""
    scenario = load_scenario(source, fusion=rule)
    nodes = team_nodes(scenario, Run(steps=0, speed=0.0), warn)
    estimates, _, _ = listen(nodes, list(scenario.robots)[:1])
    return {
        "rule": rule,
        "robots": str(len(scenario.robots)),
        "processes": str(len(nodes)),
        "steps a second": f"{len(estimates) / MEASURED:.1f}",
    }


def run() -> Iterator[Table]:
    """Every process, this listener included, shares the machine's cores."""
    os.environ.update(TEAM_ENVIRONMENT)
    rules = ("channel_filter", "federated")
    rclpy.init()
    yield Table(
        "chain4 on the wall clock", [on_the_clock(rule, dt) for dt in (0.1, 0.01) for rule in rules]
    )
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "chain40.yaml")
        large.write_text(json.dumps(chain(40)))
        yield Table(
            "In lockstep",
            [in_lockstep(source, rule) for source in ("chain4", str(large)) for rule in rules],
        )
    rclpy.shutdown()

"""Simulated teams of real nodes in lockstep, as fast as they go."""

import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import rclpy

from benchmarks.deployed import observe
from benchmarks.release import ROOT
from benchmarks.teams import chain
from ddf_fusion.reporting.tables import Table
from ddf_fusion.reporting.terminal import warn
from ddf_fusion.ros.starting.confinement import TEAM_ENVIRONMENT
from ddf_fusion.ros.starting.layout import Run, team_nodes
from ddf_fusion.scenario.loading import load_scenario


def in_lockstep(source: str, rule: str) -> dict[str, str]:
    """A whole team with its simulator and monitor, as fast as it goes."""
    scenario = load_scenario(source, fusion=rule)
    nodes = team_nodes(scenario, Run(steps=0, speed=0.0), warn)
    seen = observe(nodes, list(scenario.robots)[:1], ROOT)
    return {
        "rule": rule,
        "robots": str(len(scenario.robots)),
        "processes": str(len(nodes)),
        "steps a second": f"{seen.rate:.1f}",
    }


def run() -> Iterator[Table]:
    """Every process, this listener included, shares the machine's cores."""
    os.environ.update(TEAM_ENVIRONMENT)
    rules = ("channel_filter", "pooled")
    rclpy.init()
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "chain40.yaml")
        large.write_text(json.dumps(chain(40)))
        yield Table(
            "In lockstep",
            [in_lockstep(source, rule) for source in ("chain4", str(large)) for rule in rules],
        )
    rclpy.shutdown()

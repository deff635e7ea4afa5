"""Run the team as ROS 2 node processes, as the launch files do."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ddf_fusion.cli import common
from ddf_fusion.errors import RunFailed
from ddf_fusion.reporting.terminal import warn
from ddf_fusion.ros.starting.layout import Run, team_nodes
from ddf_fusion.ros.starting.processes import missing_ros, run_nodes


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario", "--fusion", "--send-period")
    parser.add_argument(
        "--log", type=Path, metavar="LOG", help="play this recording instead of simulating"
    )
    common.add(parser, "--truth", "--steps", "--seed", "--speed", "--out")
    parser.add_argument("--record", type=Path, metavar="FOLDER", help="record a new MCAP bag here")


def run(options: Namespace) -> None:
    scenario = common.scenario_of(options, options.fusion)
    keys = ("steps", "seed", "speed", "log", "truth", "out", "record")
    nodes = team_nodes(scenario, Run(**{key: getattr(options, key) for key in keys}), warn)
    if reason := missing_ros():
        raise RunFailed(f"{reason}. The commands replay, simulate and analyze need no ROS")
    if not run_nodes(nodes) and options.out:
        raise RunFailed(f"the run was stopped early, so {options.out} was not written")

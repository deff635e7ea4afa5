"""Draw a robot's factor graph before and after filtering, as Graphviz DOT."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ddf_fusion.cli import common
from ddf_fusion.errors import unknown
from ddf_fusion.evaluation.graph_stages import filtering_stages
from ddf_fusion.reporting.dot import to_dot


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario")
    parser.add_argument("robot", metavar="ROBOT", help="the robot whose graph to draw")
    common.add(parser, "--fusion")
    parser.add_argument(
        "--step",
        type=common.within(int, 0, 100_000),
        default=1,
        metavar="N",
        help="the step to draw (default: 1)",
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE.dot", help="where to write it (default: standard output)"
    )


def run(options: Namespace) -> None:
    scenario = common.scenario_of(options, options.fusion)
    if options.robot not in scenario.robots:
        raise scenario.location.error(unknown("robot", options.robot, scenario.robots))
    text = to_dot(filtering_stages(scenario, options.robot, options.step))
    with common.writer(options.out) as write:
        (write or print)(text)

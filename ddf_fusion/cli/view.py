"""Write an rviz configuration or an rqt perspective for a team."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ddf_fusion.cli import common
from ddf_fusion.errors import InputError
from ddf_fusion.evaluation.step_data import preview_positions
from ddf_fusion.files import replacing
from ddf_fusion.numbers import MAX_INT
from ddf_fusion.reporting.rqt import rqt_perspective
from ddf_fusion.reporting.view.rviz import rviz_config
from ddf_fusion.reporting.view.viewport import Viewport


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario", "--robot")
    parser.add_argument("--rviz", type=Path, metavar="FILE", help="write a file for rviz2 -d")
    parser.add_argument(
        "--rqt", type=Path, metavar="FILE", help="write a file for rqt --perspective-file"
    )
    scene = parser.add_mutually_exclusive_group()
    scene.add_argument(
        "--seed",
        type=common.within(int, 0, MAX_INT),
        metavar="N",
        help="frame the whole simulated run that has this seed",
    )
    scene.add_argument(
        "--view",
        type=common.parsed_by(Viewport.parse),
        metavar="LEFT,BOTTOM,RIGHT,TOP[,LOW,HIGH]",
        help="frame this box, in metres; give the nodes' parameter `view` the same",
    )


def run(options: Namespace) -> None:
    if not (options.rviz or options.rqt):
        raise InputError("say what to write, with --rviz FILE or --rqt FILE")
    scenario = common.scenario_of(options, None)
    if options.rviz:
        visited = () if options.seed is None else preview_positions(scenario, 0, options.seed)
        with replacing(options.rviz) as file:
            file.write(rviz_config(scenario, options.view or Viewport.of(scenario, visited)))
    if options.rqt:
        with replacing(options.rqt) as file:
            file.write(rqt_perspective(scenario))

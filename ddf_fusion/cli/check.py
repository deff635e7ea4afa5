"""Validate a scenario, and show who holds and shares what."""

from argparse import ArgumentParser, Namespace

from ddf_fusion.cli import options as common
from ddf_fusion.reporting.tables import team_tables
from ddf_fusion.reporting.terminal import say, show


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    common.add(parser, "scenario", "--fusion")


def run(options: Namespace) -> None:
    """Run the command."""
    scenario = common.scenario_of(options, options.fusion)
    show(*team_tables(scenario))
    kind = "nonlinear" if scenario.nonlinear_part else "linear"
    say(
        f"{scenario.place.file} is valid: {kind}, {scenario.scope.size} states in all, "
        f"rule {scenario.fusion}, dt {scenario.dt:g} s."
    )

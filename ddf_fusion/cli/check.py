"""Validate a scenario, show who holds and shares what, and recommend a rule."""

from argparse import ArgumentParser, Namespace

from ddf_fusion.cli import common
from ddf_fusion.evaluation.advice import advise
from ddf_fusion.fusion.open_team.member import MAX_TEAM
from ddf_fusion.reporting.scenario_tables import open_table, pool_tables, team_tables
from ddf_fusion.reporting.terminal import say, show


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario", "--robot", "--fusion")


def run(options: Namespace) -> None:
    scenario = common.scenario_of(options, options.fusion)
    if scenario.open is not None:
        show(open_table(scenario))
        say(
            f"{scenario.location.file} is valid: a robot of the open team {scenario.open.name}, "
            f"dt {scenario.dt:g} s. The team can have up to {MAX_TEAM} robots at a time."
        )
        return
    show(*team_tables(scenario), *pool_tables(scenario))
    kind = "nonlinear" if scenario.nonlinear_part else "linear"
    say(
        f"{scenario.location.file} is valid: {kind}, {scenario.scope.size} states in all, "
        f"rule {scenario.fusion}, dt {scenario.dt:g} s."
    )
    advice = advise(scenario)
    say(f"The recommended rule is {advice.rule}. {advice.reason}")

"""Seeded Monte Carlo through the deployed agents."""

from argparse import ArgumentParser, Namespace

from ddf_fusion.cli import options as common
from ddf_fusion.evaluation.monte_carlo import simulate
from ddf_fusion.reporting.tables import group_tables, monte_carlo_table
from ddf_fusion.reporting.terminal import progress_bar, show

# Runs that cannot be columns of one take far longer, so there are fewer by default.
_RUNS, _SEPARATE_RUNS = 250, 20


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    common.add(parser, "scenario", "--fusion", "--send-period", "--homogeneous")
    parser.add_argument(
        "--runs",
        type=common.within(int, 1, 1_000_000),
        metavar="N",
        help=f"default {_RUNS}; {_SEPARATE_RUNS} with nonlinear models or outlier handling",
    )
    common.add(parser, "--steps", "--seed", "--loss", "--report")


def run(options: Namespace) -> None:
    """Run the command."""
    scenario = common.scenario_of(options, options.fusion)
    scenario.require_landmarks()
    runs = options.runs or (_RUNS if scenario.is_linear_in_data else _SEPARATE_RUNS)
    steps = options.steps or scenario.steps
    with progress_bar("Simulating", runs * steps) as advance:
        result = simulate(
            scenario, runs, steps, options.seed, options.loss, bool(options.report), advance
        )
    tables = [t for t in (monte_carlo_table(result), *group_tables(result.groups)) if t.rows]
    show(*tables)
    if options.report:
        from ddf_fusion.reporting.report import write_report  # Matplotlib is slow to load.

        others = [
            simulate(other, 1, steps, options.seed, options.loss)
            for other in common.counterpart(scenario)
        ]
        series = [result.series, *(other.series.only("min_eigenvalue") for other in others)]
        tables.append(common.costs(scenario, options))
        write_report(options.report, "simulate", scenario, tables, series, result.history, runs)

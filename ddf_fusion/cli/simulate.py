"""Simulate many runs, and compare each robot's errors with the covariance that it reports."""

from argparse import ArgumentParser, Namespace

from ddf_fusion.cli import common
from ddf_fusion.evaluation.monte_carlo import simulate
from ddf_fusion.reporting.tables import group_tables, monte_carlo_table
from ddf_fusion.reporting.terminal import progress_bar, show

# Runs that cannot be columns of one take far longer, so there are fewer by default.
_RUNS, _SEPARATE_RUNS = 250, 20


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario", "--robot", "--fusion", "--send-period", "--homogeneous")
    parser.add_argument(
        "--runs",
        type=common.within(int, 1, 1_000_000),
        metavar="N",
        help=f"how many runs (default: {_RUNS}, or {_SEPARATE_RUNS} if a model is nonlinear or "
        "handles outliers)",
    )
    common.add(parser, "--steps", "--seed", "--loss", "--radio-range", "--outages", "--set")
    common.add(parser, "--report")


def run(options: Namespace) -> None:
    scenario = common.scenario_of(options, options.fusion)
    scenario.require_landmarks()
    runs = options.runs or (_RUNS if scenario.is_linear_in_data else _SEPARATE_RUNS)
    steps, outages = options.steps or scenario.steps, common.outages(options, scenario)
    with progress_bar("Simulating", runs * steps) as advance:
        result = simulate(
            scenario,
            runs,
            steps,
            options.seed,
            options.loss,
            bool(options.report),
            advance,
            outages,
        )
    tables = [t for t in (monte_carlo_table(result), *group_tables(result.groups)) if t.rows]
    show(*tables)
    if options.report:
        from ddf_fusion.reporting.report import write_report  # Matplotlib is slow to load.

        others = [
            simulate(other, 1, steps, options.seed, options.loss, is_down=outages)
            for other in common.counterpart(scenario)
        ]
        series = [result.series, *(other.series.only("min_eigenvalue") for other in others)]
        tables.append(common.cost_table_of(scenario, options))
        write_report(options.report, "simulate", scenario, tables, series, result.history, runs)

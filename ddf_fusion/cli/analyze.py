"""Compute each robot's exact error statistics in a linear scenario, with no sampling."""

import json
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import asdict

from ddf_fusion.cli import common
from ddf_fusion.errors import unknown
from ddf_fusion.evaluation.analysis import AnalysisSummary, analyze, require_linear
from ddf_fusion.evaluation.monte_carlo import simulate
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.reporting.tables import analysis_table, describe_summary
from ddf_fusion.reporting.terminal import progress_bar, say, show, warn
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.scenario.scenario import Scenario


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario")
    parser.add_argument(
        "--fusion",
        type=_rules,
        action="extend",
        metavar="RULE[,RULE...]",
        help=f"the fusion rules to compare, out of {', '.join(RULES)}",
    )
    common.add(parser, "--send-period", "--homogeneous", "--steps", "--loss", "--seed")
    common.add(parser, "--out", "--report")


def run(options: Namespace) -> None:
    given = list(dict.fromkeys(options.fusion or [None]))
    asked = [common.scenario_of(options, rule, quiet=rule != given[0]) for rule in given]
    first = asked[0]
    options.steps = options.steps or first.steps
    require_linear(first)
    if not first.is_linear_in_data:
        warn(["outlier handling depends on the data, and is left out of the analysis"])

    with common.writer(options.out) as write:
        results = {s.fusion: _summarise(s, options, write, label=len(asked) > 1) for s in asked}
    alone = results.get("none") or _summarise(with_overrides(first, fusion="none"), options)
    summaries = {rule: result.summaries for rule, result in results.items()}
    tables = [analysis_table(summaries), *(common.cost_table_of(s, options) for s in asked)]
    words = [
        f"{rule}: {describe_summary(summary, alone.summaries[robot])}"
        for rule, by_robot in summaries.items()
        for robot, summary in by_robot.items()
    ]
    show(*tables)
    for line in words:
        say(line)
    if options.report:
        from ddf_fusion.reporting.report import write_report  # Matplotlib is slow to load.

        others = [
            _summarise(s, options) for s in common.counterpart(first) if s.fusion not in results
        ]
        series = [result.series() for result in results.values()]
        series += [other.series().only("min_eigenvalue") for other in others]
        sample = simulate(first, 1, options.steps, options.seed, options.loss, with_history=True)
        write_report(options.report, "analyze", first, tables, series, sample.history, 1, words)


def _summarise(
    scenario: Scenario,
    options: Namespace,
    write: Callable[[str], object] | None = None,
    label: bool = False,
) -> AnalysisSummary:
    result = AnalysisSummary(scenario, options.steps, keep_series=bool(options.report))
    extra = {"fusion": scenario.fusion} if label else {}
    with progress_bar(f"Analysing {scenario.fusion}", options.steps) as advance:
        for team in analyze(scenario, options.steps, common.faults(options)):
            result.add(team)
            if write:
                write("".join(json.dumps(asdict(row) | extra) + "\n" for row in team))
            advance(1)
    return result


def _rules(text: str) -> list[str]:
    rules = [rule.strip() for rule in text.split(",")]
    for rule in rules:
        if rule not in RULES:
            raise ArgumentTypeError(unknown("rule", rule, RULES))
    return rules

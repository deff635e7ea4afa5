"""Inject faults into each sensor in simulation, and report how long each one misleads."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from ddf_fusion.cli import common
from ddf_fusion.errors import InputError, unknown
from ddf_fusion.evaluation.campaign import plan, sample, with_driving
from ddf_fusion.evaluation.stress import healthy_trials, stress
from ddf_fusion.reporting import stress as words
from ddf_fusion.reporting.terminal import progress_bar, show_narrow
from ddf_fusion.simulation.faults import Kind, Trial

_KINDS = [kind.value for kind in Kind]


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario", "--robot", "--fusion", "--seed")
    parser.add_argument(
        "--faults",
        type=common.within(int, 1),
        metavar="N",
        help="run only a seeded sample of this many faults",
    )
    parser.add_argument(
        "--sensor",
        action="append",
        metavar="NAME",
        help="run only the faults of this ROBOT/SENSOR or this pose; may be repeated",
    )
    parser.add_argument(
        "--kind",
        action="append",
        choices=_KINDS,
        metavar="KIND",
        help=f"run only the faults of this kind, one of {', '.join(_KINDS)}; may be repeated",
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="write each fault's result here, as JSON Lines"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write a page with every fault here"
    )


def run(options: Namespace) -> None:
    scenario, driven = with_driving(common.scenario_of(options, options.fusion))
    trials = _chosen(plan(scenario, options.seed), options)
    with progress_bar("Injecting faults", len(trials) + len(healthy_trials(trials))) as advance:
        campaign = stress(scenario, trials, advance)
    opening = [*words.verdicts(campaign), *words.conditions(campaign, driven)]
    summary, advice = words.summary_table(campaign), list(words.advice(campaign))
    if advice:
        advice.insert(0, "This team cannot detect the following faults.")
    with common.writer(options.out) as write:
        if write:
            write("".join(words.json_line(campaign, outcome) for outcome in campaign.outcomes))
    if options.report:
        from ddf_fusion.reporting.report import write_tables  # Matplotlib is slow to load.

        failed = [*campaign.misleading]
        failed += [outcome for outcome in campaign.unrecovered if outcome not in failed]
        tables = [
            summary,
            words.fault_table(campaign, "Faults that mislead, or are not recovered from", failed),
            words.fault_table(campaign, "All faults", campaign.outcomes),
        ]
        tables = [table for table in tables if table.rows]
        write_tables(options.report, "stress", scenario, tables, [*opening, *advice])
    show_narrow(*opening, summary, *advice)


def _chosen(trials: Sequence[Trial], options: Namespace) -> list[Trial]:
    faults = [(trial, trial.fault) for trial in trials if trial.fault]
    subjects = list(dict.fromkeys(fault.subject for _, fault in faults))
    for name in options.sensor or ():
        if name not in subjects:
            raise InputError(f"--sensor: {unknown('sensor or pose', name, subjects)}")
    chosen = [
        trial
        for trial, fault in faults
        if fault.subject in (options.sensor or subjects)
        and fault.kind.value in (options.kind or _KINDS)
    ]
    if not chosen:
        reason = "none of those sensors has that kind" if faults else "the scenario has no sensors"
        raise InputError(f"there is no fault to inject, because {reason}")
    return sample(chosen, options.faults or len(chosen), options.seed)

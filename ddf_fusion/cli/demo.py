"""Show a ready scenario at work, and write a report that plays it back."""

import os
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from ddf_fusion.cli import common
from ddf_fusion.evaluation.replay import Replay, StepCallback, run_team, score_alone
from ddf_fusion.evaluation.scoring import Evaluator
from ddf_fusion.evaluation.series import History
from ddf_fusion.evaluation.step_data import simulate_steps
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.reporting.scenario_tables import description, ready_table
from ddf_fusion.reporting.tables import live_table, summary_tables
from ddf_fusion.reporting.terminal import LiveTable, progress_bar, say, show, show_narrow, warn
from ddf_fusion.reporting.verdict import verdict
from ddf_fusion.ros.starting.layout import Run, team_nodes
from ddf_fusion.ros.starting.processes import missing_ros, run_nodes
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.team import Team


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        default="chain4",
        metavar="SCENARIO",
        help="a ready scenario or a YAML file (default: chain4)",
    )
    parser.add_argument("--list", action="store_true", help="list the ready scenarios, and stop")
    common.add(parser, "--fusion", "--steps", "--seed", "--speed")
    parser.add_argument(
        "--report",
        type=Path,
        metavar="FILE.html",
        help="where to write the report (default: SCENARIO.demo.html)",
    )


def run(options: Namespace) -> None:
    """Run on ROS 2 nodes where there is ROS, and in one process elsewhere."""
    if options.list:
        show(ready_table())
        return
    scenario = common.scenario_of(options, options.fusion)
    scenario.require_landmarks()
    options.steps = options.steps or scenario.steps
    show_narrow(description(scenario))
    sys.stdout.flush()  # The nodes write to the same output.
    if reason := missing_ros():
        warn([f"{reason}. The same agents run in one process instead."], "note")
        result = _run_in_process(scenario, options)
    else:
        starting = f"starting {len(scenario.robots)} robots, a simulator and a monitor on ROS 2"
        warn([starting], "note")
        nodes = team_nodes(scenario, Run(options.steps, options.seed, options.speed), warn)
        if not run_nodes(nodes):
            return
        result = _rerun(scenario, options)

    from ddf_fusion.reporting.report import write_report  # Matplotlib is slow to load.

    path, tables = options.report or _default_report(scenario), summary_tables(result.scoreboard)
    with progress_bar("Comparing with each robot alone", options.steps) as advance:
        steps = simulate_steps(scenario, options.steps, options.seed)
        alone = score_alone(scenario, steps, advance)
    words = verdict(result.scoreboard, alone, result.central)
    write_report(path, "demo", scenario, tables, [result.series], result.history, 1, words)
    show_narrow(*words, "")
    say(f"Open the report to play the run back: {path.absolute()}")


def _run_in_process(scenario: Scenario, options: Namespace) -> Replay:
    live, started = LiveTable(), time.monotonic()

    steps = count()

    def on_step(estimates: Sequence[Estimate], evaluator: Evaluator) -> None:
        step = next(steps)
        live.update(lambda: live_table(evaluator, step, options.steps))
        if options.speed:
            due = started + (step + 1) * scenario.dt / options.speed
            time.sleep(max(0.0, due - time.monotonic()))

    try:
        result = _simulate(scenario, options, on_step)
    finally:
        live.close()
    show(*summary_tables(result.scoreboard))
    return result


def _rerun(scenario: Scenario, options: Namespace) -> Replay:
    """Repeat the run in this process. In lockstep, the same seed gives the same estimates."""
    with progress_bar("Making the report", options.steps) as advance:
        return _simulate(scenario, options, lambda estimates, evaluator: advance(1))


def _simulate(scenario: Scenario, options: Namespace, on_step: StepCallback) -> Replay:
    steps = simulate_steps(scenario, options.steps, options.seed)
    return run_team(Team(scenario), steps, History(options.steps), on_step)


def _default_report(scenario: Scenario) -> Path:
    folder = "." if os.access(".", os.W_OK) else tempfile.mkdtemp(prefix="ddf_fusion_")
    return Path(folder) / f"{Path(scenario.location.file).stem}.demo.html"

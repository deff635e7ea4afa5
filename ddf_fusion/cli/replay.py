"""Run the team over a recording, in one process. This needs no ROS."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ddf_fusion.cli import common
from ddf_fusion.evaluation.replay import recorded_steps, replay, score_alone
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.recordings.estimates import estimate_line
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.recordings.tum import tum_writer
from ddf_fusion.reporting.tables import sensor_table, summary_tables
from ddf_fusion.reporting.terminal import progress_bar, show, warn
from ddf_fusion.reporting.verdict import verdict

# Where clocks disagree, sensors seem silent through no fault of their drivers or topics.
_SILENCES = ("quiet", "never_heard", "lost")


def configure(parser: ArgumentParser) -> None:
    common.add(parser, "scenario", "log", "--robot")
    common.add(parser, "--fusion", "--send-period", "--homogeneous", "--loss", "--seed")
    common.add(parser, "--radio-range", "--outages", "--set", "--truth", "--out", "--report")
    parser.add_argument(
        "--tum",
        type=Path,
        metavar="FOLDER",
        help="write each robot's own poses here as ROBOT.tum, and any truth as ROBOT.truth.tum",
    )


def run(options: Namespace) -> None:
    scenario = common.scenario_of(options, options.fusion)
    recording = open_recording(options.log, scenario, options.truth)
    scenario, known = recording.scenario, scenario.warnings()
    faults = replace(common.faults(options), is_down=common.outages(options, scenario))
    warn(
        [
            *(text for text in scenario.warnings() if scenario.open and text not in known),
            *recording.warnings,
        ]
    )
    others = common.counterpart(scenario) if options.report else []
    total = recording.steps * (1 + len(others))
    with (
        common.writer(options.out) as write,
        tum_writer(options.tum, recording) if options.tum else nullcontext() as write_poses,
        progress_bar("Replaying", total) as advance,
    ):

        def on_step(estimates: Sequence[Estimate]) -> None:
            if write:
                write("".join(map(estimate_line, estimates)))
            if write_poses:
                for estimate in estimates:
                    write_poses(estimate)
            advance(1)

        result = replay(recording, on_step, bool(options.report), faults)
        more = [
            replay(replace(recording, scenario=other), lambda _: advance(1), True, faults)
            for other in others
        ]
    warn(result.ledger.summary(without=_SILENCES if recording.clock_warning else ()))
    board, sensors = result.scoreboard, sensor_table(result.sensors)
    if options.truth and not board.has_truth:
        warn([f"{options.truth}: none of it is about a target at a time within the log"])
    elif not options.truth:
        warn(_unscored_truth(recording))
    show(*summary_tables(board, for_programs=not sys.stdout.isatty()), sensors)
    if options.report:
        from ddf_fusion.reporting.report import write_report  # Matplotlib is slow to load.

        series = [result.series, *(other.series.only("min_eigenvalue") for other in more)]
        tables, words = (
            [*summary_tables(board), sensors, common.cost_table_of(scenario, options)],
            [],
        )
        if board.has_truth:
            with progress_bar("Comparing with each robot alone", recording.steps) as advance:
                alone = score_alone(scenario, recorded_steps(recording), advance)
            words = verdict(board, alone, result.central)
        write_report(options.report, "replay", scenario, tables, series, result.history, 1, words)


def _unscored_truth(recording: Recording) -> Iterator[str]:
    """Describe each variable's `truth` that the bag has, but at none of the steps."""
    scenario = recording.scenario
    first, last = scenario.timeline.time(0), scenario.timeline.time(recording.steps - 1)
    for name in (name for name in scenario.truth if name in recording.truth):
        track, times = recording.truth[name], map(scenario.timeline.time, range(recording.steps))
        if all(track.at(time, scenario.dt / 2) is None for time in times):
            yield (
                f"{scenario.truth[name]}, the truth of {name!r}, is stamped from "
                f"{track.times[0]:.3f} to {track.times[-1]:.3f} and meets none of the steps, "
                f"which run from {first:.3f} to {last:.3f}"
            )

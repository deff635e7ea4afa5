"""Results as tables and sentences of plain text, for the terminal and for reports."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ddf_fusion.evaluation.analysis import TOLERANCE, RobotSummary
from ddf_fusion.evaluation.beliefs import has_heights
from ddf_fusion.evaluation.cost import Cost
from ddf_fusion.evaluation.metrics import nees_bounds, scored_rows
from ddf_fusion.evaluation.monte_carlo import GroupScores, MonteCarlo
from ddf_fusion.evaluation.scoring import Evaluator, Scoreboard
from ddf_fusion.evaluation.track_scores import GATE
from ddf_fusion.fusion.health.sensors import SensorHealth

#: An empty cell.
NOTHING = "-"
#: Under every other rule the deflation is a constant 1.
DEFLATING_RULE = "channel_filter"


@dataclass(frozen=True)
class Table:
    """Each row maps a column's heading to its cell. A column with nothing in it is left out."""

    title: str
    rows: Sequence[Mapping[str, str]]
    note: str = ""

    @property
    def headings(self) -> list[str]:
        """The columns to show."""
        first = self.rows[0] if self.rows else {}
        return [heading for heading in first if any(row[heading] != NOTHING for row in self.rows)]


def summary_tables(board: Scoreboard, for_programs: bool = False) -> list[Table]:
    """The scores of one run: of its named variables, and of its groups if it has any."""
    return [score_table(board, for_programs), *group_tables([board.groups])]


def score_table(board: Scoreboard, for_programs: bool = False) -> Table:
    """How a single run ended, and how near the truth it was where that is known.

    A program that reads the table expects the deflation even where that is a constant 1.
    """
    scenario, rows = board.scenario, []
    others = "target" if scenario.has_moving_targets else "teammate"
    has_suspects = any(score.suspect_steps for score in board.scores.values())
    for robot in filter(board.scores.__contains__, scenario.robots):
        score = board.scores[robot]
        last = score.last.known() if scenario.open else score.last
        scored, count = scored_rows(scenario, last.scope)
        deviation = math.sqrt(last.covariance.diagonal()[scored].sum() / count)
        rows.append(
            {
                "robot": robot,
                "steps": str(score.steps),
                f"median {others} error (m)": _number(score.targets.median),
                "inside 95 % ellipse": _percent(score.targets.coverage),
                "map RMSE (m)": _number(score.map.rmse),
                "map inside ellipse": _percent(score.map.coverage),
                "pose RMSE (m)": _number(score.pose.rmse),
                "pose inside ellipse": _percent(score.pose.coverage),
                "final sd (m)": _number(deviation if scored else math.nan),
                "final deflation": _number(score.last.deflation)
                if for_programs
                else _deflation(scenario.fusion, score.last.deflation),
                "steps suspect": _percent(
                    score.suspect_steps / score.steps if has_suspects else math.nan
                ),
            }
        )
    note = "'final sd' is the standard deviation of position that the robot reports at the end."
    if has_heights(scenario):
        note += " A position with a height is scored in space, against its ellipsoid."
    return Table(f"Summary: {scenario.fusion}", rows, note)


def group_tables(runs: Sequence[GroupScores]) -> list[Table]:
    """How well each robot has tracked each group, as means over one run or several."""
    rows = []
    for key in dict.fromkeys(key for run in runs for key in run):
        scores = [run[key] for run in runs if key in run]
        rows.append(
            {
                "robot": key[0],
                "group": key[1],
                "MOTA": _percent(_mean(score.mota for score in scores)),
                "IDF1": _percent(_mean(score.idf1 for score in scores)),
                "GOSPA (m)": _number(_mean(score.gospa for score in scores)),
                "error (m)": _number(_mean(score.error for score in scores)),
                "NEES": _number(_mean(score.nees for score in scores), 2),
                "inside 95 % ellipse": _percent(_mean(score.coverage for score in scores)),
            }
        )
    note = (
        f"A track matches a true member within {GATE:g} m. MOTA is 100 % less the misses, false "
        "tracks and changes of name. IDF1 is the share that is matched if each member may have "
        "only one name. GOSPA adds up a step's errors, misses and false tracks, and is best at 0. "
        "NEES is a squared error over its covariance, and is 2 if that is honest."
    )
    return [Table("Tracking scores", rows, note)] if rows else []


def sensor_table(sensors: Iterable[SensorHealth]) -> Table:
    """Each sensor's innovation statistics over a whole run."""
    rows = []
    for health in sensors:
        seen = health.innovations
        bias, in_deviations = seen.bias if seen.checked else ((), ())
        rows.append(
            {
                "sensor": health.label.removeprefix("sensor "),
                "readings": str(health.readings),
                "innovations / expected": _number(seen.spread, 2) if seen.checked else NOTHING,
                "bias": ", ".join(f"{value:+.3f}" for value in bias) or NOTHING,
                "bias / expected": ", ".join(f"{n:+.2f}" for n in in_deviations) or NOTHING,
                "at its worst": seen.worst_fault or NOTHING,
            }
        )
    note = (
        "An innovation is a reading minus its prediction. If a sensor's variance is right, then "
        "'innovations / expected' is near 1 and 'bias / expected' is near 0."
    )
    return Table("Sensors", rows, note)


def live_table(evaluator: Evaluator, step: int, steps: int) -> Table:
    """Each robot's errors at a step. A run with no known end has 0 `steps`."""
    board, rows = evaluator.scoreboard, []
    for robot, metrics in evaluator.latest.items():
        score = board.scores[robot]
        rows.append(
            {
                "robot": robot,
                "error now (m)": _number(score.latest.rmse),
                "NEES per state": _number(metrics.nees / (metrics.states or 1), 1),
                "tracks": str(len(score.last.tracks or ())) if board.scenario.groups else NOTHING,
                "unknown": str(len(score.last.unknown) or NOTHING),
            }
        )
    dt = board.scenario.dt
    progress = f" of {steps * dt:.0f} s ({100 * (step + 1) // steps} %)" if steps else " s"
    return Table(f"Running: {board.scenario.fusion}, {(step + 1) * dt:.0f}{progress}", rows)


def monte_carlo_table(result: MonteCarlo) -> Table:
    """The second half of a Monte Carlo run."""
    settled = {key: values[len(values) // 2 :] for key, values in result.series.values.items()}
    rows = []
    for column, (name, robot) in enumerate(result.scenario.robots.items()):
        running = np.isfinite(settled["nees"][:, column])
        if not (robot.scope.size and running.any()):
            continue
        low, high = nees_bounds(robot.scope.size, result.runs)
        mean = {key: float(values[running, column].mean()) for key, values in settled.items()}
        nees = mean["nees"]
        outcome = "overconfident" if nees > high else "conservative" if nees < low else "consistent"
        rows.append(
            {
                "robot": name,
                "NEES": _number(nees, 2),
                "95 % bounds": f"{low:.2f} to {high:.2f}",
                "NEES says": outcome,
                "RMSE (m)": _number(math.sqrt(mean["squared_error"])),
                "centralized RMSE (m)": _number(math.sqrt(mean["central_squared_error"])),
                "min eigenvalue": _number(settled["min_eigenvalue"][running, column].min()),
                "deflation": _deflation(result.series.rule, mean["deflation"]),
            }
        )
    note = (
        "These figures cover the second half of the steps. NEES is the squared error over the "
        "reported covariance. If that is honest, one step's mean NEES lies within the bounds."
    )
    return Table(f"Monte Carlo: {result.series.rule}, {result.runs} runs", rows, note)


def analysis_table(summaries: Mapping[str, Mapping[str, RobotSummary]]) -> Table:
    """Rules side by side, for each robot. `summaries` is by rule and then by robot."""
    rows = [
        {
            "robot": robot,
            "rule": rule,
            "error / centralized": _number(summary.rmse_ratio),
            "overconfidence": _number(summary.settled_overconfidence),
            "at worst": _number(summary.worst_overconfidence),
            "NEES": _number(summary.expected_nees, 2),
            "deflation": _deflation(rule, summary.deflation),
            "conservative": "no"
            if summary.conservative_from is None
            else f"from {summary.conservative_from:.12g} s",
        }
        for robot in next(iter(summaries.values()))
        for rule, by_robot in summaries.items()
        for summary in [by_robot[robot]]
    ]
    note = "All but 'at worst' and 'conservative' cover the second half of the steps."
    return Table("Exact analysis", rows, note)


def cost_table(rule: str, costs: Mapping[str, Cost], baseline: Mapping[str, Cost]) -> Table:
    """Each robot's cost per step beside the homogeneous `baseline`, which may be empty."""
    rows = []
    for robot, cost in costs.items():
        other = baseline.get(robot, Cost(*[math.nan] * 4))
        rows.append(
            {
                "robot": robot,
                "states": _with_baseline(cost.states, other.states),
                "numbers sent": _with_baseline(cost.numbers, other.numbers),
                "bytes sent": _with_baseline(cost.bytes, other.bytes),
                "CPU (us)": _with_baseline(1e6 * cost.seconds, 1e6 * other.seconds),
            }
        )
    note = "The brackets give the cost if every robot held and sent every variable."
    if not baseline:
        note = (
            "This team cannot hold every variable on every robot, "
            "so there is no baseline to compare with."
        )
    return Table(f"Cost per step: {rule}", rows, note)


def _number(value: float, digits: int = 3) -> str:
    return NOTHING if math.isnan(value) else f"{round(value, digits) + 0.0:.{digits}f}"


def _deflation(rule: str, factor: float) -> str:
    return _number(factor) if rule == DEFLATING_RULE else NOTHING


def _mean(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan


def _percent(fraction: float) -> str:
    return NOTHING if math.isnan(fraction) else f"{100 * fraction:.1f} %"


def _with_baseline(value: float, other: float) -> str:
    return _number(value, 0) if math.isnan(other) else f"{value:.0f} ({other:.0f})"


def describe_summary(summary: RobotSummary, alone: RobotSummary) -> str:
    """Describe a robot's consistency and accuracy, beside its result `alone`, with no fusion."""
    worst, settled = summary.worst_overconfidence, summary.settled_overconfidence
    if worst <= 1 + TOLERANCE:
        consistency = "consistent at every step"
    elif settled <= 1 + TOLERANCE:
        consistency = (
            f"consistent from {summary.consistent_from:.12g} s on "
            f"(before that, overconfident by up to {worst:.3f} times)"
        )
    else:
        consistency = (
            f"NOT consistent: overconfident by {settled:.3f} times once settled, "
            f"and {worst:.3f} at worst"
        )
    change = summary.rmse_ratio / alone.rmse_ratio
    versus = "better than" if change < 1 else "WORSE than"
    if abs(change - 1) < 5e-4:
        versus = "the same as"
    return (
        f"{summary.robot} is {consistency}. Its error is {summary.rmse_ratio:.3f} times the "
        f"centralized one, {versus} not fusing ({alone.rmse_ratio:.3f})."
    )

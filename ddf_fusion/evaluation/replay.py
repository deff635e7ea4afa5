"""Runs a team over a recording, or over one simulated run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddf_fusion.errors import InputError
from ddf_fusion.evaluation.scoring import Evaluator, Scoreboard
from ddf_fusion.evaluation.series import History, Series
from ddf_fusion.evaluation.step_data import StepData
from ddf_fusion.fusion.health.sensors import SensorHealth
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.radio import RadioRange
from ddf_fusion.simulation.team import Team

#: Is called with each step's estimates, once the evaluator has scored them.
StepCallback = Callable[[Sequence[Estimate], Evaluator], None]


@dataclass
class Replay:
    """Scores, and what became of the inputs. `series` and `history` are filled only for figures."""

    scoreboard: Scoreboard
    ledger: Ledger
    sensors: list[SensorHealth]
    series: Series
    history: History
    #: The scores of the centralized estimate, if that has run alongside.
    central: Scoreboard | None = None


def replay(
    recording: Recording,
    on_step: Callable[[Sequence[Estimate]], None] = lambda estimates: None,
    for_figures: bool = False,
    faults: Faults | None = None,
) -> Replay:
    """Step through every measurement. For figures, a centralized estimator runs alongside."""
    scenario = recording.scenario
    radio = RadioRange.of(scenario)
    for robot, pose in radio.poses.items() if radio else ():
        if pose not in recording.truth:
            raise InputError(
                f"a radio range needs the true positions of {robot}, and the recording has none of "
                f"{pose!r}; give them with --truth, or give --outages instead"
            )
    steps = recorded_steps(recording)
    history = History(recording.steps) if for_figures else None
    return run_team(Team(scenario, faults), steps, history, lambda estimates, _: on_step(estimates))


def recorded_steps(recording: Recording) -> Iterator[StepData]:
    """Yield each step's measurements and true positions."""
    time = recording.scenario.timeline.time
    for step, measurements in enumerate(recording.by_step()):
        yield StepData(measurements, recording.true_positions(time(step)))


def run_team(
    team: Team, steps: Iterable[StepData], history: History | None, on_step: StepCallback
) -> Replay:
    """Run a team over the data of some steps. With a `history`, keep what figures need."""
    scenario, times, rows = team.scenario, [], []
    evaluator, central = Evaluator(scenario, with_central=history is not None), Scoreboard(scenario)
    for step, data in enumerate(steps):
        estimates = team.step(step, data.measurements, data.positions)
        evaluator.evaluate(step, data.measurements, estimates, data.positions, data.state)
        if (whole := evaluator.centralized) is not None:
            for estimate in estimates:
                central.add(scenario.part_for(estimate.robot, whole), data.positions)
        if history is not None:
            latest = evaluator.latest.items()
            row = {r: (m.nees / (m.states or 1), m.min_eigenvalue, m.deflation) for r, m in latest}
            rows.append([row.get(robot, (np.nan,) * 3) for robot in scenario.robots])
            times.append(scenario.timeline.time(step))
            history.add(team, step, estimates, data.positions)
        on_step(estimates, evaluator)
    columns = np.moveaxis(np.reshape(rows, (-1, len(scenario.robots), 3)), 2, 0)
    values = dict(zip(("sample_nees", "min_eigenvalue", "deflation"), columns, strict=True))
    series = Series(scenario.fusion, np.array(times), values)
    sensors = list(team.sensors.values())
    history, scored = history or History(0), central if central.scores else None
    return Replay(evaluator.scoreboard, team.ledger, sensors, series, history, scored)


def score_alone(
    scenario: Scenario, steps: Iterable[StepData], advance: Callable[[int], None]
) -> Scoreboard:
    """Return the scores of the same robots on the same data, if no message ever arrives."""
    if scenario.open is None:
        scenario = with_overrides(scenario, fusion="none")
    team = Team(scenario, Faults(loss=1.0))
    return run_team(team, steps, None, lambda estimates, evaluator: advance(1)).scoreboard

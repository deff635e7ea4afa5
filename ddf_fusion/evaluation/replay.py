"""Runs a team over a recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ddf_fusion.evaluation.referee import Referee
from ddf_fusion.evaluation.scoreboard import Scoreboard
from ddf_fusion.evaluation.series import Series, Tracks
from ddf_fusion.fusion.data import Estimate
from ddf_fusion.fusion.health import Ledger
from ddf_fusion.fusion.sensor_watch import SensorHealth
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team


@dataclass
class Replay:
    """Scores, and what became of the inputs. `series` and `tracks` are filled only for figures."""

    scoreboard: Scoreboard
    ledger: Ledger
    sensors: list[SensorHealth]
    series: Series
    tracks: Tracks


def replay(
    recording: Recording,
    on_step: Callable[[Sequence[Estimate]], None] = lambda estimates: None,
    for_figures: bool = False,
    faults: Faults | None = None,
) -> Replay:
    """Step through every measurement. For figures, a centralized estimator runs alongside."""
    scenario = recording.scenario
    team, referee = Team(scenario, faults), Referee(scenario, with_central=for_figures)
    tracks, times, rows = Tracks(scenario, recording.steps), [], []
    for step, measurements in enumerate(recording.by_step()):
        estimates = team.step(step, measurements)
        truth = recording.true_positions(estimates[0].time)
        referee.judge(step, measurements, estimates, truth)
        if for_figures:
            judged = referee.latest.values()
            rows.append(
                [(j.nees / max(1, j.states), j.min_eigenvalue, j.deflation) for j in judged]
            )
            times.append(estimates[0].time)
            tracks.add(estimates, truth)
        on_step(estimates)
    columns = np.moveaxis(np.reshape(rows, (-1, len(scenario.robots), 3)), 2, 0)
    values = dict(zip(("position_nees", "min_eigenvalue", "deflation"), columns, strict=True))
    series = Series(scenario.fusion, np.array(times), values)
    sensors = [health for agent in team.distinct for health in agent.sensors.values()]
    return Replay(referee.scoreboard, team.ledger, sensors, series, tracks)

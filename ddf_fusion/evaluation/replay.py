"""Runs a team over a recording, or over one simulated run."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ddf_fusion.evaluation.referee import Referee
from ddf_fusion.evaluation.rehearsal import Scene
from ddf_fusion.evaluation.scoreboard import Scoreboard
from ddf_fusion.evaluation.series import History, Series
from ddf_fusion.fusion.health.sensors import SensorHealth
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team

#: Hears of each step's estimates, once the referee has judged them.
Watcher = Callable[[Sequence[Estimate], Referee], None]


@dataclass
class Replay:
    """Scores, and what became of the inputs. `series` and `history` are filled only for figures."""

    scoreboard: Scoreboard
    ledger: Ledger
    sensors: list[SensorHealth]
    series: Series
    history: History


def replay(
    recording: Recording,
    on_step: Callable[[Sequence[Estimate]], None] = lambda estimates: None,
    for_figures: bool = False,
    faults: Faults | None = None,
) -> Replay:
    """Step through every measurement. For figures, a centralized estimator runs alongside."""
    scenario = recording.scenario
    scenes = (
        Scene(measurements, recording.true_positions(scenario.timeline.time(step)))
        for step, measurements in enumerate(recording.by_step())
    )
    history = History(recording.steps) if for_figures else None
    return play(Team(scenario, faults), scenes, history, lambda estimates, _: on_step(estimates))


def play(
    team: Team,
    scenes: Iterable[Scene],
    history: History | None,
    on_step: Watcher,
) -> Replay:
    """Step a team through some scenes. With a `history`, keep what figures need."""
    scenario, times, rows = team.scenario, [], []
    referee = Referee(scenario, with_central=history is not None)
    for step, scene in enumerate(scenes):
        estimates = team.step(step, scene.measurements)
        referee.judge(step, scene.measurements, estimates, scene.positions, scene.state)
        if history is not None:
            judged = referee.latest.values()
            rows.append(
                [(j.nees / max(1, j.states), j.min_eigenvalue, j.deflation) for j in judged]
            )
            times.append(estimates[0].time)
            history.add(team, estimates, scene.positions)
        on_step(estimates, referee)
    columns = np.moveaxis(np.reshape(rows, (-1, len(scenario.robots), 3)), 2, 0)
    values = dict(zip(("sample_nees", "min_eigenvalue", "deflation"), columns, strict=True))
    series = Series(scenario.fusion, np.array(times), values)
    sensors = [health for agent in team.distinct for health in agent.sensors.values()]
    return Replay(referee.scoreboard, team.ledger, sensors, series, history or History(0))

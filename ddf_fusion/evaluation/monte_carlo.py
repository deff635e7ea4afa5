"""Seeded Monte Carlo through the deployed agents."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from ddf_fusion.evaluation.metrics import min_eigenvalue, nees, scored_rows
from ddf_fusion.evaluation.parallel import in_parallel
from ddf_fusion.evaluation.scoring import Scoreboard
from ddf_fusion.evaluation.series import History, Series
from ddf_fusion.evaluation.track_scores import TrackScore
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.agents import make_agent, make_central_agent
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team, step_alone
from ddf_fusion.simulation.world import World, gaussian_noise

GroupScores = dict[tuple[str, str], TrackScore]

# One team computes at most this many runs together, and logs at most this many values of them all.
_MAX_COLUMNS, _MAX_LOGGED = 1000, 5_000_000
_QUANTITIES = ("nees", "squared_error", "central_squared_error", "min_eigenvalue", "deflation")


@dataclass(frozen=True)
class _Batch:
    """Runs that one team computes together, as the columns of its state vectors."""

    number: int
    runs: int
    steps: int
    seed: int
    faults: Faults
    with_history: bool


@dataclass
class MonteCarlo:
    """Means over the runs, and the first run's history if that was asked for."""

    scenario: Scenario
    runs: int
    series: Series
    history: History
    #: For each run, the scores of the groups' tracks, by robot and group.
    groups: list[GroupScores] = field(default_factory=list)


def simulate(
    scenario: Scenario,
    runs: int,
    steps: int,
    seed: int = 0,
    loss: float = 0.0,
    with_history: bool = False,
    progress: Callable[[int], None] = lambda done: None,
    is_down: Callable[[str, str, int], bool] | None = None,
) -> MonteCarlo:
    """Run the team beside a centralized estimator. `progress` is given the steps newly done.

    A linear scenario's runs are columns of one run, and share the loss pattern that `analyze` has
    for the same seed. Other runs are separate, and spread over the cores.
    """
    faults, width = Faults(loss=loss, is_down=is_down), 1
    if scenario.is_linear_in_data:
        logged = min(steps, faults.useful_history(scenario) / scenario.dt)
        rows = logged * sum(source.size for source in scenario.sources.values())
        width = int(np.clip(_MAX_LOGGED // max(1, rows), 1, _MAX_COLUMNS))
    batches = [
        _Batch(number, min(width, runs - first), steps, seed, faults, with_history and not number)
        for number, first in enumerate(range(0, runs, width))
    ]
    history = History(steps)
    total, first = _run(scenario, batches[0], history, progress)
    groups = [first]
    others = in_parallel(_run_unwatched, scenario, batches[1:])
    for batch, (sums, scores) in zip(batches[1:], others, strict=True):
        total += sums
        groups.append(scores)
        progress(batch.runs * steps)
    times = np.array([scenario.timeline.time(step) for step in range(steps)])
    means = total[..., :-1] / np.where(total[..., -1:], total[..., -1:], np.nan)
    values = dict(zip(_QUANTITIES, np.moveaxis(means, 2, 0), strict=True))
    return MonteCarlo(scenario, runs, Series(scenario.fusion, times, values), history, groups)


def _run_unwatched(scenario: Scenario, batch: _Batch) -> tuple[Array, GroupScores]:
    return _run(scenario, batch, History(batch.steps), lambda done: None)


def _run(
    scenario: Scenario, batch: _Batch, history: History, progress: Callable[[int], None]
) -> tuple[Array, GroupScores]:
    """Return the runs' sums by step, robot and quantity, and the tracks' scores.

    The last quantity counts the runs. In an open team, a robot is scored while it is running, over
    the variables that it has found, and its NEES is scaled to all that it could hold.
    """
    seeds = np.random.SeedSequence(batch.seed, spawn_key=(batch.number,))
    pattern = batch.seed if batch.runs > 1 or not batch.number else int(seeds.generate_state(1)[0])
    world = World(scenario, gaussian_noise(seeds, batch.runs))
    seconds = batch.faults.useful_history(scenario) if batch.runs > 1 else scenario.history
    build = partial(make_agent, history=seconds)
    team = Team(scenario, replace(batch.faults, seed=pattern), batch.runs, build)
    central = make_central_agent(scenario, columns=batch.runs)
    scored = cache(partial(scored_rows, scenario))
    columns = {robot: column for column, robot in enumerate(scenario.robots)}
    sums = np.zeros((batch.steps, len(columns), len(_QUANTITIES) + 1))
    board = Scoreboard(scenario)
    for step in range(batch.steps):
        if step:
            world.advance()
        measurements, members = world.measure(), world.members
        needs_truth = batch.with_history or scenario.radio_range is not None
        positions = scenario.positions(world.truth(scenario.scope)[:, 0]) if needs_truth else {}
        estimates = team.step(step, measurements, positions)
        whole = step_alone(central, step, measurements)
        for given in estimates:
            board.add_tracks(given, members)
            estimate = given.known() if scenario.open else given
            scope, size = estimate.scope, scenario.robots[given.robot].scope.size
            if size and not scope.size:
                continue
            (rows, count), truth = scored(scope), world.truth(scope)
            reference = whole.marginal(estimate.robot, scope)
            error = scenario.error(scope, estimate.mean.reshape(truth.shape), truth)
            central_error = reference.mean.reshape(truth.shape)[rows] - truth[rows]
            sums[step, columns[given.robot]] = (
                nees(error, estimate.covariance) * (size / scope.size if size else 1.0),
                np.vdot(error[rows], error[rows]) / count,
                np.vdot(central_error, central_error) / count,
                batch.runs * min_eigenvalue(estimate.covariance, reference.covariance),
                batch.runs * estimate.deflation,
                batch.runs,
            )
        if batch.with_history:
            history.add(team, step, estimates, positions | members)
        progress(batch.runs)
    return sums, board.groups

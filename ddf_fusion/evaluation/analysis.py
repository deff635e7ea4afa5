"""Exact error statistics of a linear scenario (covariance analysis), from the deployed agents.

Each column of the run has one unit of one noise source and no other noise. The errors e are linear
in the noise, so their covariance is exactly e e'.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import qr, solve_triangular

from ddf_fusion.evaluation.metrics import min_eigenvalue, scored_rows
from ddf_fusion.evaluation.series import Series
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team, step_alone
from ddf_fusion.simulation.world import World

# Room for this many steps' noise is left after each compression.
_SPARE_STEPS = 4
#: Allowance for rounding, in overconfidence and in eigenvalues.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Statistics:
    """One robot at one step. P is its covariance, E its error's, and C the centralized one."""

    time: float
    robot: str
    deflation: float
    #: The smallest eigenvalue of P - C.
    min_eigenvalue: float
    #: The largest eigenvalue of P^-1 E, and its trace.
    overconfidence: float
    expected_nees: float
    #: The root of the targets' summed position variances in E over those in C.
    rmse_ratio: float


def analyze(
    scenario: Scenario,
    steps: int,
    faults: Faults | None = None,
    restarts: Callable[[int], list[str]] | None = None,
) -> Iterator[list[Statistics]]:
    """Yield every robot's statistics, step by step. `restarts` names the robots that restart.

    Time is linear in the steps and memory is constant, unless messages are delayed: one in transit
    cannot be compressed. Outlier handling depends on the data, and is left out.
    """
    require_linear(scenario)
    history = scenario.history if restarts else (faults or Faults()).useful_history(scenario)
    scenario = _zero_mean_scenario(scenario, history)
    per_step = sum(variable.motion.size for variable in scenario.all_variables.values())
    per_step += sum(source.size for source in scenario.sources.values())
    spare = per_step * (steps + 1 if faults and faults.delay else _SPARE_STEPS)
    noise = _UnitNoise(1 + spare)
    world, team = World(scenario, noise), Team(scenario, faults, noise.width)
    central = make_central_agent(scenario)
    for step in range(steps):
        if noise.used + per_step > noise.width:
            _compress(world, team, noise, spare)
        if step:
            world.advance()
        for robot in restarts(step) if restarts else ():
            team.restart(robot, step)
        measurements = world.measure()
        reference = step_alone(
            central, step, (replace(m, value=m.value[:, 0]) for m in measurements)
        )
        yield [_statistics(scenario, e, reference, world) for e in team.step(step, measurements)]


def require_linear(scenario: Scenario) -> None:
    """Refuse a scenario that has no exact analysis."""
    if scenario.open is not None:
        raise scenario.location.error("exact analysis needs a listed team; use simulate")
    if scenario.nonlinear_part is not None:
        raise scenario.location.error(
            f"exact analysis needs a linear scenario, and {scenario.nonlinear_part} is not linear; "
            "use simulate"
        )


class _UnitNoise:
    """Gives each noise source a column of its own. Column 0 stays free of noise."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.used = 1

    def __call__(self, rows: int) -> Array:
        self.used += rows
        return np.eye(rows, self.width, self.used - rows)


def _compress(world: World, team: Team, noise: _UnitNoise, spare: int) -> None:
    """Reduce the noise columns to at most one for each row of state, by a QR decomposition.

    If the rows' noise columns are N and N' = Q R, then R' replaces N, since R' R = N N'.
    """
    held = list(world.states.values())

    def collect(vector: Array) -> Array:
        held.append(vector)
        return vector

    for agent in team.distinct:
        agent.recombine_columns(collect, noise.width)
    # Robots that hold the same readings hold the same rows.
    rows, used = {row.tobytes(): row for part in held for row in part}, noise.used
    stacked = np.array(list(rows.values()))
    triangle = qr((stacked[:, 1:used] - stacked[:, :1]).T, mode="r", check_finite=False)[0]
    noise.used = 1 + min(triangle.shape)
    noise.width = team.columns = noise.used + max(spare, noise.used)
    rotated = np.repeat(stacked[:, :1], noise.width, axis=1)
    rotated[:, 1 : noise.used] += triangle[: noise.used - 1].T
    indices = {row: index for index, row in enumerate(rows)}

    def rotate(vector: Array) -> Array:
        return rotated[[indices[row.tobytes()] for row in vector]]

    world.states = {name: rotate(state) for name, state in world.states.items()}
    for agent in team.distinct:
        agent.recombine_columns(rotate, noise.width)


def _statistics(
    scenario: Scenario, estimate: Estimate, reference: Estimate, world: World
) -> Statistics:
    central = reference.marginal(estimate.robot, estimate.scope).covariance
    error = estimate.mean - world.truth(estimate.scope)
    whitened = solve_triangular(np.linalg.cholesky(estimate.covariance), error, lower=True)
    ratios = np.linalg.eigvalsh(whitened.dot(whitened.T))
    rows, _ = scored_rows(scenario, estimate.scope)
    return Statistics(
        time=estimate.time,
        robot=estimate.robot,
        deflation=estimate.deflation,
        min_eigenvalue=min_eigenvalue(estimate.covariance, central),
        overconfidence=float(ratios[-1]),
        expected_nees=float(ratios.sum()),
        rmse_ratio=float(np.sqrt(np.sum(error[rows] ** 2) / central.diagonal()[rows].sum())),
    )


def _zero_mean_scenario(scenario: Scenario, history: float) -> Scenario:
    """Drop outlier handling. Zero the prior means and controls, which only cost precision."""
    variables = {}
    for name, variable in scenario.variables.items():
        motion = variable.motion
        control = {motion.control_key: [0] * motion.control_size} if motion.control_key else {}
        variables[name] = {"prior": {"mean": [0] * motion.size}, **control}
    robots = {
        name: {"sensors": {sensor: {"outlier_threshold": None} for sensor in robot.sensors}}
        for name, robot in scenario.robots.items()
    }
    return with_overrides(scenario, variables=variables, robots=robots, history=history)


@dataclass
class RobotSummary:
    """One robot's statistics over a run, in constant memory.

    The settled steps are the second half of the run, and the properties are means over those.
    """

    robot: str
    #: The time from which it stays consistent, or conservative; None if it is not at the end.
    consistent_from: float | None = None
    conservative_from: float | None = None
    worst_overconfidence: float = 0.0
    settled_overconfidence: float = 0.0
    _settled_steps: int = 0
    _settled_sums: Array = field(default_factory=lambda: np.zeros(3))

    def add(self, row: Statistics, settled: bool) -> None:
        is_consistent = row.overconfidence <= 1 + TOLERANCE
        is_conservative = row.min_eigenvalue >= -TOLERANCE
        self.consistent_from = _since(self.consistent_from, is_consistent, row.time)
        self.conservative_from = _since(self.conservative_from, is_conservative, row.time)
        self.worst_overconfidence = max(self.worst_overconfidence, row.overconfidence)
        if settled:
            self.settled_overconfidence = max(self.settled_overconfidence, row.overconfidence)
            self._settled_steps += 1
            self._settled_sums += row.rmse_ratio, row.expected_nees, row.deflation

    @property
    def rmse_ratio(self) -> float:
        return float(self._settled_sums[0]) / self._settled_steps

    @property
    def expected_nees(self) -> float:
        return float(self._settled_sums[1]) / self._settled_steps

    @property
    def deflation(self) -> float:
        return float(self._settled_sums[2]) / self._settled_steps


class AnalysisSummary:
    """Accumulates one rule's analysis: each robot's summary and, if asked, the curves."""

    def __init__(self, scenario: Scenario, steps: int, keep_series: bool = False) -> None:
        self.summaries = {robot: RobotSummary(robot) for robot in scenario.robots}
        self._rule = scenario.fusion
        self._unsettled = steps // 2
        self._kept: list[list[Statistics]] | None = [] if keep_series else None

    def add(self, team: list[Statistics]) -> None:
        for row in team:
            self.summaries[row.robot].add(row, settled=self._unsettled <= 0)
        self._unsettled -= 1
        if self._kept is not None:
            self._kept.append(team)

    def series(self) -> Series:
        """Return the curves that were kept."""
        kept = self._kept or []
        keys = ("expected_nees", "overconfidence", "rmse_ratio", "min_eigenvalue", "deflation")
        values = {
            key: np.array([[getattr(row, key) for row in team] for team in kept]) for key in keys
        }
        return Series(self._rule, np.array([team[0].time for team in kept]), values)


def _since(since: float | None, holds: bool, time: float) -> float | None:
    if not holds:
        return None
    return time if since is None else since

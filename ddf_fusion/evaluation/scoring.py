"""Scores one run's estimates against the truth and the centralized estimate."""

from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ddf_fusion.evaluation.metrics import ellipse_nees, min_eigenvalue, nees
from ddf_fusion.evaluation.track_scores import TrackScore
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.team import step_alone

# With more states than this, a dense estimator would be far slower than the team beside it.
_MAX_CENTRAL_STATES = 600


@dataclass
class Errors:
    """Position errors in metres, and how many lay inside the 95 % ellipse. No data gives NaN."""

    distances: "array[float]" = field(default_factory=lambda: array("f"))
    inside: int = 0

    @property
    def median(self) -> float:
        return float(np.median(self.distances)) if self.distances else np.nan

    @property
    def rmse(self) -> float:
        squares = np.square(self.distances, dtype=float)
        return float(np.sqrt(squares.mean())) if self.distances else np.nan

    @property
    def coverage(self) -> float:
        """The fraction inside the ellipse."""
        return self.inside / len(self.distances) if self.distances else np.nan


@dataclass
class Score:
    """Moving targets and the robot's pose over the whole run; static targets at the last step.

    Other robots' poses count as targets. A variable is not scored while it is unknown.
    """

    last: Estimate
    steps: int = 0
    #: The steps at which any of its variables was suspect.
    suspect_steps: int = 0
    targets: Errors = field(default_factory=Errors)
    pose: Errors = field(default_factory=Errors)
    map: Errors = field(default_factory=Errors)
    #: All three kinds, at the last step.
    latest: Errors = field(default_factory=Errors)


class Scoreboard:
    """Each robot's score so far."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.scores: dict[str, Score] = {}
        self.has_truth = False
        #: By robot and group. A group is scored from the first step at which it has any truth.
        self.groups: dict[tuple[str, str], TrackScore] = {}

    def add(self, estimate: Estimate, true_positions: Mapping[str, Array]) -> tuple[float, int]:
        """Score one estimate. Return its positions' summed NEES, and their number of states."""
        scenario = self.scenario
        score = self.scores[estimate.robot] = self.scores.get(estimate.robot) or Score(estimate)
        score.last, score.steps, score.map = estimate, score.steps + 1, Errors()
        score.latest = Errors()
        score.suspect_steps += bool(estimate.suspect)
        total, dimensions, own = 0.0, 0, scenario.poses_of(estimate.robot)
        for name in estimate.scope.names:
            is_scored = name in scenario.targets or name in scenario.poses
            if name not in true_positions or name in estimate.unknown or not is_scored:
                continue
            errors = score.targets if scenario.variables[name].motion.moves else score.map
            errors = score.pose if name in own else errors
            mean, covariance = scenario.position_of(estimate, name)
            residual = mean - true_positions[name]
            squared = nees(residual, covariance)
            errors.distances.append(float(np.sqrt(residual.dot(residual))))
            score.latest.distances.append(errors.distances[-1])
            errors.inside += squared <= ellipse_nees(len(residual))
            total, dimensions = total + squared, dimensions + len(residual)
        self.add_tracks(estimate, true_positions)
        self.has_truth |= dimensions > 0 or bool(self.groups)
        return total, dimensions

    def add_tracks(self, estimate: Estimate, true_positions: Mapping[str, Array]) -> None:
        """Score an estimate's tracks against the members that lie in its robot's interest."""
        scenario, robot = self.scenario, self.scenario.robots[estimate.robot]
        for group in robot.groups:
            truth = {n: p for n, p in true_positions.items() if scenario.group_of(n) == group}
            if truth or (estimate.robot, group) in self.groups:
                if truth and robot.interest is not None:
                    depths = robot.interest.depth(np.array(list(truth.values())))
                    truth = dict(compress(truth.items(), depths > 0))
                tracks = {
                    t.id: scenario.track_position(t)
                    for t in estimate.tracks or ()
                    if t.group == group
                }
                self.groups.setdefault((estimate.robot, group), TrackScore()).add(truth, tracks)


@dataclass(frozen=True)
class StepMetrics:
    """One robot at one step. What cannot be known is NaN."""

    time: float
    #: The NEES over the states whose truth is known, and how many those are.
    nees: float
    states: int
    min_eigenvalue: float
    deflation: float


class Evaluator:
    """Keeps the `scoreboard`, each robot's `latest` metrics, and the `centralized` estimate."""

    def __init__(self, scenario: Scenario, with_central: bool = True) -> None:
        self.scoreboard = Scoreboard(scenario)
        self.latest: dict[str, StepMetrics] = {}
        self.centralized: Estimate | None = None
        self._scenario = scenario
        self._with_central = with_central and scenario.scope.size <= _MAX_CENTRAL_STATES
        self._central: Agent | None = None

    def evaluate(
        self,
        step: int,
        measurements: Iterable[Measurement],
        estimates: Iterable[Estimate],
        true_positions: Mapping[str, Array],
        true_state: Array | None = None,
    ) -> None:
        """Score one step. A simulation also knows `true_state`, over all the variables."""
        scenario = self._scenario
        if self._with_central:
            if self._central is None:
                prior_step = scenario.prior_step(step)
                self._central = make_central_agent(
                    scenario, start=step, prior_step=prior_step, poses={}
                )
            self.centralized = step_alone(self._central, step, measurements)
        if scenario.open is not None:
            self.latest = {}
        for given in estimates:
            squared, states = self.scoreboard.add(given, true_positions)
            estimate = given.known() if scenario.open else given
            scope = estimate.scope
            if true_state is not None:
                truth = true_state[scenario.scope.indices(scope.names)]
                error = scenario.error(scope, estimate.mean, truth)
                squared, states = nees(error, estimate.covariance), scope.size
            margin = np.nan
            if self.centralized is not None:
                central = self.centralized.marginal(estimate.robot, scope).covariance
                margin = min_eigenvalue(estimate.covariance, central)
            self.latest[estimate.robot] = StepMetrics(
                estimate.time, squared if states else np.nan, states, margin, estimate.deflation
            )

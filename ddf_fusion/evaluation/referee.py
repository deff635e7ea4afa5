"""Judges one run, step by step, against the truth and the centralized estimate."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ddf_fusion.evaluation.metrics import min_eigenvalue, nees
from ddf_fusion.evaluation.scoreboard import Scoreboard
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.team import step_alone

#: With more states than this, a dense estimator would be far slower than the team beside it.
MOST_CENTRAL_STATES = 600


@dataclass(frozen=True)
class Judgement:
    """One robot at one step. What cannot be known is NaN."""

    time: float
    #: The NEES over the states whose truth is known, and how many those are.
    nees: float
    states: int
    min_eigenvalue: float
    deflation: float


class Referee:
    """Keeps the `scoreboard`, each robot's `latest` judgement, and the centralized `best`."""

    def __init__(self, scenario: Scenario, with_central: bool = True) -> None:
        self.scoreboard = Scoreboard(scenario)
        self.latest: dict[str, Judgement] = {}
        self.best: Estimate | None = None
        self._scenario = scenario
        self._with_central = with_central and scenario.scope.size <= MOST_CENTRAL_STATES
        self._central: Agent | None = None

    def judge(
        self,
        step: int,
        measurements: Iterable[Measurement],
        estimates: Iterable[Estimate],
        true_positions: Mapping[str, Array],
        true_state: Array | None = None,
    ) -> None:
        """Take in one step. A simulation also knows `true_state`, over all the variables."""
        scenario = self._scenario
        if self._with_central:
            if self._central is None:
                prior_step = scenario.prior_step(step)
                self._central = make_central_agent(
                    scenario, start=step, prior_step=prior_step, poses={}
                )
            self.best = step_alone(self._central, step, measurements)
        for estimate in estimates:
            scope = estimate.scope
            squared, states = self.scoreboard.add(estimate, true_positions)
            if true_state is not None:
                truth = true_state[scenario.scope.indices(scope.names)]
                error = scenario.error(scope, estimate.mean, truth)
                squared, states = nees(error, estimate.covariance), scope.size
            margin = math.nan
            if self.best is not None:
                central = self.best.marginal(estimate.robot, scope).covariance
                margin = min_eigenvalue(estimate.covariance, central)
            self.latest[estimate.robot] = Judgement(
                estimate.time, squared if states else np.nan, states, margin, estimate.deflation
            )

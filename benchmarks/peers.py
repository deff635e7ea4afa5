"""A plain Kalman step over one stacked state, in three other libraries.

Each predicts, takes the step's readings as one stacked measurement, and returns the mean and
covariance. None fuses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

import gtsam
import numpy as np
from filterpy.kalman import KalmanFilter
from scipy.linalg import block_diag
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.graph.linalg import Array

Step = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Problem:
    """x' = F x + b + w and z = H x + v, from the prior N(0, P)."""

    F: Array
    b: Array
    Q: Array
    H: Array
    R: Array
    P: Array

    @classmethod
    def of(cls, role: AgentConfig) -> "Problem":
        """Stack one robot's models."""
        motion, rows = Propagator(role).transition(role.scope, 0, 1), []
        for source in role.measuring:
            row = np.zeros((source.size, role.scope.size))
            jacobian = source.model.jacobian(*(v.mean for v in source.operands))
            row[:, role.scope.indices(source.scope.names)] = jacobian
            rows.append(row)
        noise = block_diag(*(source.covariance for source in role.measuring))
        prior = block_diag(*(variable.covariance for variable in role.variables.values()))
        return cls(motion.matrix, motion.offset, motion.noise, np.vstack(rows), noise, prior)


def filterpy_step(problem: Problem) -> Step:
    """FilterPy's KalmanFilter."""
    kalman = KalmanFilter(dim_x=len(problem.F), dim_z=len(problem.H))
    kalman.F, kalman.Q, kalman.H, kalman.R = problem.F, problem.Q, problem.H, problem.R
    kalman.B, kalman.P = problem.b, problem.P.copy()

    def step(z: Array) -> tuple[Array, Array]:
        kalman.predict(u=np.ones((1, 1)))
        kalman.update(z)
        return kalman.x, kalman.P

    return step


def gtsam_graph_step(problem: Problem) -> Step:
    """GTSAM as a factor graph: add the next state and its factors, and eliminate the last."""
    size, identity = len(problem.F), np.eye(len(problem.F))
    motion_noise = gtsam.noiseModel.Diagonal.Sigmas(np.sqrt(problem.Q.diagonal()))
    sensor_noise = gtsam.noiseModel.Diagonal.Sigmas(np.sqrt(problem.R.diagonal()))
    prior_noise = gtsam.noiseModel.Diagonal.Sigmas(np.sqrt(problem.P.diagonal()))
    prior, key = gtsam.JacobianFactor(0, identity, np.zeros(size), prior_noise), 0

    def step(z: Array) -> tuple[Array, Array]:
        nonlocal prior, key
        graph = gtsam.GaussianFactorGraph()
        graph.add(prior)
        graph.add(key, -problem.F, key + 1, identity, problem.b[:, 0], motion_noise)
        graph.add(key + 1, problem.H, z, sensor_noise)
        ordering = gtsam.Ordering([key, key + 1])
        posterior = graph.eliminateSequential(ordering)
        prior, key = posterior.back(), key + 1
        return posterior.optimize().at(key), np.linalg.inv(prior.information())

    return step


def gtsam_kalman_step(problem: Problem) -> Step:
    """GTSAM's KalmanFilter class, which does the same inside C++."""
    kalman = gtsam.KalmanFilter(len(problem.F))
    state = kalman.init(np.zeros(len(problem.F)), problem.P)
    motion_noise = gtsam.noiseModel.Diagonal.Sigmas(np.sqrt(problem.Q.diagonal()))
    sensor_noise = gtsam.noiseModel.Diagonal.Sigmas(np.sqrt(problem.R.diagonal()))
    transition, observation, one = (
        np.asfortranarray(problem.F),
        np.asfortranarray(problem.H),
        np.ones(1),
    )

    def step(z: Array) -> tuple[Array, Array]:
        nonlocal state
        state = kalman.predict(state, transition, problem.b, one, motion_noise)
        state = kalman.update(state, observation, z, sensor_noise)
        return state.mean(), state.covariance()

    return step


def stone_soup_step(problem: Problem) -> Step:
    """Stone Soup's KalmanPredictor and KalmanUpdater. To its advantage, it has no control input."""

    class Stacked(LinearGaussian):
        def matrix(self, **kwargs: object) -> Array:
            return problem.H

    sensor = Stacked(len(problem.F), tuple(range(len(problem.H))), problem.R)
    motion = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=problem.F, covariance_matrix=problem.Q
    )
    predictor, updater = KalmanPredictor(motion), KalmanUpdater(sensor)
    state = GaussianState(np.zeros(len(problem.F)), problem.P, timestamp=datetime(2000, 1, 1))

    def step(z: Array) -> tuple[Array, Array]:
        nonlocal state
        now = state.timestamp + timedelta(seconds=0.1)
        prediction = predictor.predict(state, timestamp=now)
        state = updater.update(SingleHypothesis(prediction, Detection(z, timestamp=now)))
        return state.mean, state.covar

    return step


PEERS = {
    "Stone Soup": stone_soup_step,
    "GTSAM graph": gtsam_graph_step,
    "GTSAM KalmanFilter": gtsam_kalman_step,
    "FilterPy": filterpy_step,
}

"""Initialises unknown variables from their buffered readings, by robust nonlinear least squares.

The cost is (r' S^-1 r + log det S + e' P^-1 e) / 2. r stacks the residuals z - h(x), and S is their
covariance: sensor noise, dead reckoning and the uncertainty of the known variables. e is the
distance from the prediction, and P is the prediction's covariance.

Gauss-Newton first runs from many initial guesses at once, with only the diagonal of S. The best
distinct results are then refined with all of it, and compared.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_solve, solve_triangular

from ddf_fusion.fusion.initialisation import advice
from ddf_fusion.fusion.initialisation.guesses import initial_guesses
from ddf_fusion.fusion.initialisation.problem import Linearised, Problem
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array, solve, transposed

# The best solution has to beat every other by this much, in negative log likelihood.
_MARGIN = 15.0
# A solution is precise if its standard deviations are below this, in radians and as a fraction of
# its distance from what it was measured against.
_MAX_STD = 0.12
# Odometry that drifts fast allows no better than its drift in so many seconds, up to a limit.
_DRIFT_SECONDS, _MAX_DRIFT_STD = 10.0, 0.25
# Beyond this many standard deviations a reading is down-weighted, and two solutions are distinct.
_GATE = 3.0
_MIN_INLIERS = 0.7
# The linearisation point is fitted to the same readings, so their variance is inflated by this.
_INFLATION = 4.0
_PLAIN_ITERATIONS, _ROBUST_ITERATIONS, _REFINING_ITERATIONS = 4, 5, 6
# How many solutions are refined, and how many the next variable's guesses build on.
_REFINED, _BEAM = 5, 9
# In one iteration, no angle changes by more than this many radians.
_MAX_TURN = 0.8


class _Solution(NamedTuple):
    """One hypothesis, and the readings linearised there."""

    state: Array
    residual: Array
    jacobian: Array
    #: The covariance due to the sensors and dead reckoning, but not to the known variables.
    noise: Array
    cost: float
    inliers: float
    #: The Gauss-Newton step from here, and the covariance of its result.
    step: Array
    covariance: Array


class Failure(NamedTuple):
    """Why a fit has failed, as advice about the first variable."""

    advice: str
    #: Whether no state explains most of the readings.
    is_contradictory: bool = False


class BatchFit:
    """`BatchFit(problem).solve(attempt)`. Each attempt starts from slightly different guesses."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._size = problem, problem.size
        blocks = (problem.belief.covariance_of(variable.name) for variable in problem.unknown)
        self._prior = block_diag(*map(np.linalg.inv, blocks))
        self._known = problem.belief.matrix[self._size :, self._size :]

    def solve(self, attempt: int) -> LinearMeasurement | Failure:
        """Return the fit as one linear measurement, unless it is imprecise or ambiguous."""
        candidates = self._search(attempt)
        fits = [self._refine(next(candidates))]
        if fits[0].inliers > 0.95 and (problem := self._imprecision(fits[0], slack=1.3)):
            return Failure(problem)  # The readings fit, and no other solution would help.
        fits += (
            self._refine(state) for _, state in zip(range(1, _REFINED), candidates, strict=False)
        )
        best, *others = sorted(fits, key=lambda fit: fit.cost)
        if best.inliers < _MIN_INLIERS:
            return Failure(advice.CONTRADICTORY, is_contradictory=True)
        if problem := self._imprecision(best):
            return Failure(problem)
        for rival in (fit for fit in others if fit.cost < best.cost + _MARGIN):
            gap = self._problem.errors(rival.state, best.state)
            if gap.dot(solve(best.covariance, gap)) > _GATE**2:
                return Failure(advice.ambiguous(self._problem.unknown[0], gap))
        return self._compress(best)

    def _search(self, attempt: int) -> Iterator[Array]:
        """Place one variable after another, each from the best solutions for those before it."""
        problem = self._problem
        solutions = iter([problem.predicted])
        for count, variable in enumerate(problem.unknown, 1):
            later = {each.name for each in problem.unknown[count:]}
            is_used = np.array([later.isdisjoint(entry.names) for entry in problem.entries])
            beam = [state for _, state in zip(range(_BEAM), solutions, strict=False)]
            guesses = initial_guesses(problem, variable, is_used, beam, attempt)
            solutions = self._distinct(*self._descend(guesses, is_used[problem.readings]))
        return solutions

    def _descend(self, states: Array, is_used: Array) -> tuple[Array, Array, Array]:
        """Return each hypothesis at its minimum, with its cost and its information matrix."""
        problem, size = self._problem, self._size
        for iteration in range(_PLAIN_ITERATIONS + _ROBUST_ITERATIONS):
            linear = problem.linearise(states)
            variances, inflation, penalty = self._weigh(linear)
            weights = is_used / (
                variances if iteration < _PLAIN_ITERATIONS else variances * inflation
            )
            own, errors = linear.jacobian[..., :size], problem.errors(problem.predicted, states)
            weighted = transposed(own * weights[..., None])
            information, pulls = weighted @ own + self._prior, errors @ self._prior
            gradient = weighted @ linear.residuals[..., None] + pulls[..., None]
            steps = np.linalg.solve(information, gradient)[..., 0]
            turns = np.abs(steps[:, problem.angles]).max(axis=1, initial=_MAX_TURN, keepdims=True)
            before, states = states, states + steps * (_MAX_TURN / turns)
        squares = weights * linear.residuals**2 + is_used * (penalty + np.log(variances))
        return before, (squares.sum(axis=1) + (errors * pulls).sum(axis=1)) / 2, information

    def _weigh(self, linear: Linearised) -> tuple[Array, Array, Array]:
        """Return each value's variance, the factor that down-weights it, and the cost of that."""
        problem, known = self._problem, linear.jacobian[..., self._size :]
        drift = np.einsum("hrs,hrs->hr", linear.by_noise, linear.jacobian)
        shared = np.einsum("hrs,hrs->hr", known @ self._known, known)
        variances = problem.noise.diagonal() + drift + shared
        distances = np.add.reduceat(linear.residuals**2 / variances, problem.firsts, axis=1)
        inflation, penalty = np.maximum(1.0, distances / _GATE**2), np.zeros_like(variances)
        penalty[:, problem.firsts] = _GATE**2 * np.log(inflation)
        return variances, inflation[:, problem.readings], penalty

    def _distinct(self, states: Array, costs: Array, information: Array) -> Iterator[Array]:
        """Yield the hypotheses from the best on, without those that lie near a better one."""
        is_left = np.isfinite(costs)
        for index in np.argsort(costs, kind="stable"):
            if is_left[index]:
                yield states[index]
                gaps = self._problem.errors(states, states[index])
                is_left &= np.einsum("hs,hs->h", gaps @ information[index], gaps) > (2 * _GATE) ** 2

    def _refine(self, state: Array) -> _Solution:
        """Take steps that are shortened if the cost rises."""
        fit, length = self._evaluate(state), 1.0
        for _ in range(_REFINING_ITERATIONS):
            if length**2 * fit.step.dot(solve(fit.covariance, fit.step)) < 0.1:
                break
            candidate = self._evaluate(fit.state + length * fit.step)
            fit, length = (candidate, 1.0) if candidate.cost < fit.cost else (fit, length / 3)
        return fit

    def _evaluate(self, state: Array) -> _Solution:
        problem, size = self._problem, self._size
        linear = problem.linearise(state[None])
        residual, jacobian, by_noise = (array[0] for array in linear)
        variances, inflation, penalty = (array[0] for array in self._weigh(linear))
        own, known = jacobian[:, :size], jacobian[:, size:]
        # Two readings share the process noise that has accumulated since the later of them.
        later = np.tril(by_noise.dot(jacobian.T))
        noise = problem.noise + later + np.tril(later, -1).T + np.diag((inflation - 1) * variances)
        root = np.linalg.cholesky(noise + known @ self._known @ known.T)
        weighted = cho_solve((root, True), np.column_stack([own, residual]), check_finite=False)
        error = problem.errors(problem.predicted, state)
        covariance = np.linalg.inv(own.T.dot(weighted[:, :size]) + self._prior)
        volume = 2 * np.log(root.diagonal()).sum() - np.log(inflation).sum()
        cost = (
            residual.dot(weighted[:, size]) + error @ self._prior @ error + penalty.sum() + volume
        )
        step = covariance.dot(own.T.dot(weighted[:, size]) + self._prior.dot(error))
        inliers = float(np.mean(inflation[problem.firsts] < 2))
        return _Solution(state, residual, jacobian, noise, cost / 2, inliers, step, covariance)

    def _imprecision(self, fit: _Solution, slack: float = 1.0) -> str | None:
        """Say what is not known well enough, relative to the known variables, to linearise at."""
        problem, own = self._problem, fit.jacobian[:, : self._size]
        covariance = np.linalg.inv(own.T.dot(solve(fit.noise, own)) + self._prior)
        for variable in problem.unknown:
            span, limit = problem.scope.slices[variable.name], slack * _max_std(variable)
            block, motion = covariance[span, span], variable.motion
            # The heading of a static pose may be of no consequence, as for a station that ranges.
            angles = [
                n for n in motion.angles if motion.moves or abs(own[:, span][:, n]).max() > 1e-9
            ]
            axes = [n for n in motion.position if abs(own[:, span][:, n]).max() > 1e-9]
            variances = block.diagonal()
            has_position = (
                variances[axes].sum() < (limit * self._distance(variable, fit.state)) ** 2
            )
            if not (has_position and (variances[angles] < limit**2).all()):
                return advice.imprecise(variable, problem.entries, variances[axes], has_position)
        return None

    def _distance(self, variable: Variable, state: Array) -> float:
        """Return how far it usually is from what it is measured against."""
        problem, distances = self._problem, []
        here = state[problem.scope.slices[variable.name]][variable.xy]
        own = [e for e in problem.entries if variable.name in e.names and e.reading.source.observer]
        for entry in own[:: 1 + len(own) // 5]:
            pairs = zip(entry.reading.source.operands, problem.states_at(entry, state), strict=True)
            others = (at[v.xy] for v, at in pairs if v is not variable and len(v.xy) > 1)
            distances += [math.dist(here, position) for position in others]
        return float(np.median(distances)) if distances else math.inf

    def _compress(self, best: _Solution) -> LinearMeasurement:
        """Reduce the readings, by QR, to what they say of the unknowns given the others."""
        problem, size = self._problem, self._size
        point = problem.belief.vector[:, 0].copy()
        point[:size] += problem.errors(best.state, problem.predicted)
        stacked = np.column_stack([best.jacobian, best.residual + best.jacobian.dot(point)])
        whitened = solve_triangular(np.linalg.cholesky(best.noise), stacked, lower=True)
        rows = np.linalg.qr(whitened[:, :size])[0].T.dot(whitened)
        noise = _INFLATION * np.eye(len(rows))
        source = Source(problem.entries[-1].reading.source.key, problem.operands, noise)
        return LinearMeasurement(source, rows[:, :-1], rows[:, -1:], noise, 0.0, {})


def _max_std(variable: Variable) -> float:
    motion = variable.motion
    if not (motion.pose_geometry and motion.moves):
        return _MAX_STD
    drift = motion.noise(variable.mean, np.ones(motion.control_size) / 2, motion.dt)[-1, -1]
    return min(max(_MAX_STD, math.sqrt(drift * _DRIFT_SECONDS / motion.dt)), _MAX_DRIFT_STD)

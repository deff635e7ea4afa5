"""Initialises unknown variables from their buffered readings, by robust nonlinear least squares.

The cost is (r' S^-1 r + log det S + e' P^-1 e) / 2. r stacks the residuals z - h(x), and S is their
covariance: sensor noise, dead reckoning and the uncertainty of the known variables. e is the
distance from the prediction, and P is the prediction's covariance.

Gauss-Newton refines the best solutions that `multistart` finds, and they are then compared.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from ddf_fusion.fusion.initialisation import advice
from ddf_fusion.fusion.initialisation.multistart import minima
from ddf_fusion.fusion.initialisation.problem import GATE, Problem
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array, solve

# The best solution has to beat every other by this much, in negative log likelihood.
_MARGIN = 15.0
# A solution is precise if its standard deviations are below this, in radians and as a fraction of
# its distance from what it was measured against. Precise sensors need less, down to the second.
_MAX_STD, _MIN_STD = 0.12, 0.04
# A heading that drifts fast need be no better than its drift in so many seconds, up to a limit.
_DRIFT_SECONDS, _MAX_DRIFT_STD = 25.0, 0.33
_MIN_INLIERS = 0.7
# A wrong solution can fit a few readings by taking others for outliers. So each outlier calls for
# this many values to spare, up to a limit.
_SUPPORT, _MAX_SUPPORT = 8, 24
# The linearisation point is fitted to the same readings, so their variance is inflated by this.
_INFLATION = 2.0
# So many more solutions are refined beside the best, each for at most so many iterations.
_RIVALS, _ITERATIONS = 4, 6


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

    def solve(self, attempt: int) -> LinearMeasurement | Failure:
        """Return the fit as one linear measurement, unless it is imprecise or ambiguous."""
        candidates = minima(self._problem, attempt)
        fits = [self._refine(next(candidates))]
        if fits[0].inliers > 0.95 and (reason := self._imprecision(fits[0], slack=1.3)):
            return Failure(reason)  # The readings fit, and no other solution would help.
        self._add_rivals(fits, candidates)
        failure = self._judge(fits)
        if failure is None and all(e.reading.source.is_partial for e in self._problem.entries):
            # Ranges and bearings leave many minima, so look for a rival from other guesses too.
            self._add_rivals(fits, minima(self._problem, attempt + 1))
            failure = self._judge(fits)
        return failure or self._compress(min(fits, key=lambda fit: fit.cost))

    def _add_rivals(self, fits: list[_Solution], candidates: Iterator[Array]) -> None:
        new = (c for c in candidates if all(self._differs(c, fit) for fit in fits))
        for state in islice(new, _RIVALS):
            fits.append(self._refine(state))

    def _differs(self, state: Array, fit: _Solution) -> bool:
        gap = self._problem.errors(state, fit.state)
        return bool(gap.dot(solve(fit.covariance, gap)) > GATE**2)

    def _judge(self, fits: list[_Solution]) -> Failure | None:
        best, *others = sorted(fits, key=lambda fit: fit.cost)
        if best.inliers < _MIN_INLIERS:
            return Failure(advice.CONTRADICTORY, is_contradictory=True)
        if reason := self._imprecision(best):
            return Failure(reason)
        outliers = (1 - best.inliers) * len(self._problem.entries)
        spare = best.inliers * len(best.residual) - self._size
        if outliers and spare < min(_SUPPORT * outliers, _MAX_SUPPORT):
            return Failure(advice.TOO_FEW)
        for rival in (fit for fit in others if fit.cost < best.cost + _MARGIN):
            if self._differs(rival.state, best):
                gap = self._problem.errors(rival.state, best.state)
                return Failure(advice.ambiguous(self._problem.unknown[0], gap))
        return None

    def _refine(self, state: Array) -> _Solution:
        """Take steps that are shortened if the cost rises."""
        fit, length = self._evaluate(state), 1.0
        for _ in range(_ITERATIONS):
            if length**2 * fit.step.dot(solve(fit.covariance, fit.step)) < 0.1:
                break
            candidate = self._evaluate(fit.state + length * fit.step)
            fit, length = (candidate, 1.0) if candidate.cost < fit.cost else (fit, length / 3)
        return fit

    def _evaluate(self, state: Array) -> _Solution:
        problem, size = self._problem, self._size
        linear = problem.linearise(state[None])
        residual, jacobian, by_noise = linear.residuals[0], linear.jacobian[0], linear.by_noise[0]
        variances = problem.variances(linear)[0]
        factors = np.maximum(1.0, problem.distances(residual, variances) / GATE**2)
        inflation = factors[problem.readings]
        own, known = jacobian[:, :size], jacobian[:, size:]
        # Two readings share the process noise that has accumulated since the later of them.
        later = np.tril(by_noise.dot(jacobian.T))
        noise = problem.noise + later + np.tril(later, -1).T + np.diag((inflation - 1) * variances)
        root = np.linalg.cholesky(noise + known @ problem.known @ known.T)
        weighted = cho_solve((root, True), np.column_stack([own, residual]), check_finite=False)
        error = problem.errors(problem.predicted, state)
        covariance = np.linalg.inv(own.T.dot(weighted[:, :size]) + problem.prior)
        volume = 2 * np.log(root.diagonal()).sum() - np.log(inflation).sum()
        cost = (
            residual.dot(weighted[:, size])
            + error @ problem.prior @ error
            + GATE**2 * np.log(factors).sum()
            + volume
        )
        step = covariance.dot(own.T.dot(weighted[:, size]) + problem.prior.dot(error))
        inliers = float(np.mean(factors < 2))
        return _Solution(state, residual, jacobian, noise, cost / 2, inliers, step, covariance)

    def _imprecision(self, fit: _Solution, slack: float = 1.0) -> str | None:
        """Say what is not known well enough, relative to the known variables, to linearise at."""
        problem, own = self._problem, fit.jacobian[:, : self._size]
        covariance = np.linalg.inv(own.T.dot(solve(fit.noise, own)) + problem.prior)
        for variable in problem.unknown:
            span, motion = problem.scope.slices[variable.name], variable.motion
            variances, is_seen = covariance[span, span].diagonal(), abs(own[:, span]).max(0) > 1e-9
            # The heading of a static pose may be of no consequence, as for a station that ranges.
            angles = [n for n in motion.angles if motion.moves or is_seen[n]]
            axes = [n for n in motion.position if is_seen[n]]
            distance = self._distance(variable, fit.state)
            limit = self._max_std(variable, distance)
            has_position = variances[axes].sum() < (slack * limit * distance) ** 2
            limit = max(limit, _drift(variable))
            if not (has_position and (variances[angles] < (slack * limit) ** 2).all()):
                return advice.imprecise(variable, problem.entries, variances[axes], has_position)
        return None

    def _max_std(self, variable: Variable, distance: float) -> float:
        """Linearising a range or a bearing errs by its square, which the noise has to hide."""
        readings = [e.reading for e in self._problem.entries if variable.name in e.names]
        if not all(reading.source.is_partial for reading in readings):
            return _MAX_STD
        source, noise = readings[-1].source, readings[-1].noise[0, 0]
        angle = math.sqrt(noise) / (1.0 if 0 in source.model.angles else distance)
        return min(max(math.sqrt(angle / 2), _MIN_STD), _MAX_STD)

    def _distance(self, variable: Variable, state: Array) -> float:
        """Return how far it is, at most, from what it is measured against."""
        problem, distances = self._problem, []
        here = state[problem.scope.slices[variable.name]][variable.xy]
        own = [e for e in problem.entries if variable.name in e.names and e.reading.source.observer]
        for entry in own[:: 1 + len(own) // 5]:
            pairs = zip(entry.reading.source.operands, problem.states_at(entry, state), strict=True)
            others = (at[v.xy] for v, at in pairs if v is not variable and len(v.xy) > 1)
            distances += [math.dist(here, position) for position in others]
        return max(distances, default=math.inf)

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


def _drift(variable: Variable) -> float:
    """Return the standard deviation of heading that is good enough, given how fast it drifts."""
    motion = variable.motion
    if not (motion.pose_geometry and motion.moves):
        return 0.0
    variance = motion.noise(variable.mean, np.ones(motion.control_size) / 2, motion.dt)[-1, -1]
    return min(math.sqrt(variance * _DRIFT_SECONDS / motion.dt), _MAX_DRIFT_STD)

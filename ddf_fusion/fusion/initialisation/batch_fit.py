"""Initialises one variable from its buffered readings, by robust nonlinear least squares.

Gauss-Newton minimises (r' S^-1 r + e' P^-1 e) / 2 from several initial guesses. r stacks the
residuals z - h(x), and S is their covariance: sensor noise, dead reckoning and the uncertainty of
the other variables. e is the distance from the prediction, and P is the prediction's covariance.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ddf_fusion.fusion.initialisation.dead_reckoning import PastState
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.fusion.types.variables import Variable, scope_of
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, solve
from ddf_fusion.models.angles import wrapped

#: A reading, and the state of each of its estimated operands at its stamp.
PastReading = tuple[Reading, Mapping[str, PastState]]

# The best solution has to beat every other by this much, in negative log likelihood.
_MARGIN = 20.0
# A solution is precise if its standard deviations are below this, in radians and as a fraction of
# its distance from what it was measured against.
_MAX_STD = 0.12
# Beyond this many standard deviations a reading is down-weighted, and two solutions are distinct.
_GATE = 3.0
_MIN_INLIERS = 0.7
# The linearisation point is fitted to the same readings, so their variance is inflated by this.
_INFLATION = 4.0
_HEADINGS, _DIRECTIONS = 6, 6
_PLAIN_ITERATIONS, _ITERATIONS = 6, 12


@dataclass(frozen=True)
class _Iterate:
    """The readings, linearised with the variable at `state` and the others as predicted."""

    state: Array
    residual: Array
    #: The columns of the variable come first, and then those of the others.
    jacobian: Array
    #: The covariance due to the sensors and dead reckoning, but not to the other variables.
    noise: Array
    cost: float
    inliers: float
    #: The Gauss-Newton step from here, and the covariance of its result.
    step: Array
    covariance: Array


class BatchFit:
    """`BatchFit(variable, readings, belief).solve()`, for readings in order of time."""

    def __init__(self, variable: Variable, readings: list[PastReading], belief: Moments) -> None:
        #: Whether `solve` has failed because no state explains most of the readings.
        self.is_contradictory = False
        self._variable = variable
        self._readings = readings
        self._size = variable.motion.size
        involved = (v for reading, _ in readings for v in reading.source.estimated)
        self._operands = tuple(dict.fromkeys([variable, *involved]))
        self._scope = scope_of(self._operands)
        self._belief = belief.marginal(self._scope)
        self._predicted = variable.state_in(belief)
        self._prior = np.linalg.inv(belief.covariance_of(variable.name))
        self._rows = np.repeat(range(len(readings)), [len(r.value) for r, _ in readings])

    def solve(self) -> LinearMeasurement | None:
        """Return the fit as one linear measurement, or None if it is imprecise or ambiguous."""
        guesses = self._initial_guesses()
        first = self._gauss_newton(next(guesses))
        if first.inliers == 1 and not self._is_precise(first):
            return None  # All the readings fit and it is still imprecise, so no guess can help.
        fits = [first]
        for fit in map(self._gauss_newton, guesses):
            if any(max(fit.cost, f.cost) < _MARGIN and self._differs(fit, f) for f in fits):
                return None  # No cost is negative, so no solution can beat both by the margin.
            fits.append(fit)
        best, *others = sorted(fits, key=lambda fit: fit.cost)
        rivals = (f for f in others if f.cost < best.cost + _MARGIN and self._differs(f, best))
        self.is_contradictory = best.inliers < _MIN_INLIERS
        if self.is_contradictory or not self._is_precise(best) or any(rivals):
            return None
        return self._compress(best)

    def _initial_guesses(self) -> Iterator[Array]:
        """Yield states that fit the newest reading, on all sides of the other object in it."""
        reading, past = self._readings[-1]
        model, operands, variable = reading.source.model, reading.source.operands, self._variable
        headings = _HEADINGS if variable.motion.pose_geometry else 1
        tried: list[Array] = []
        for heading, direction in np.ndindex(headings, _DIRECTIONS):
            state = self._predicted.copy()
            state[list(variable.motion.angles)] += math.tau * heading / headings
            if reading.source.observer is not None and variable in operands[:2]:
                angle = math.tau * (direction + 0.3) / _DIRECTIONS
                states, index = self._states(reading, past, state), operands.index(variable)
                other = 1 - index
                anchor = states[other][operands[other].xy]
                outward = np.array([math.cos(angle), math.sin(angle)])
                around = anchor + 2.0 ** (direction - 1) * outward
                state[variable.xy] += around - states[index][variable.xy]
                states, wide = self._states(reading, past, state), np.eye(operands[0].motion.size)
                placed = model.place_target(reading.value[:, 0], reading.noise, states, wide)
                shift = (placed - states[0])[operands[0].xy]
                state[variable.xy] += -shift if index else shift
            if not any(np.allclose(state, earlier, rtol=0, atol=1e-3) for earlier in tried):
                tried.append(state)
                yield state

    def _gauss_newton(self, state: Array) -> _Iterate:
        """Take plain steps first, and then robust ones that are shortened if the cost rises."""
        for _ in range(_PLAIN_ITERATIONS):
            fit = self._evaluate(state, math.inf)
            state = state + fit.step
            if fit.step.dot(solve(fit.covariance, fit.step)) < 1:
                break
        fit, length = self._evaluate(state), 1.0
        for _ in range(_ITERATIONS):
            if length**2 * fit.step.dot(solve(fit.covariance, fit.step)) < 1e-2:
                break
            candidate = self._evaluate(fit.state + length * fit.step)
            fit, length = (candidate, 1.0) if candidate.cost < fit.cost else (fit, length / 3)
        return fit

    def _evaluate(self, state: Array, gate: float = _GATE) -> _Iterate:
        size, (residual, jacobian, drift) = self._size, self._linearise(state)
        own, others = jacobian[:, :size], jacobian[:, size:]
        shared = others @ self._belief.matrix[size:, size:] @ others.T
        sensors = block_diag(*(reading.noise for reading, _ in self._readings))
        variances = (sensors + drift + shared).diagonal()
        distances = np.square(residual) / variances
        inflation = np.maximum(1.0, np.bincount(self._rows, distances) / gate**2)
        noise = sensors + drift + np.diag((inflation[self._rows] - 1) * variances)
        weighted = solve(noise + shared, np.column_stack([own, residual]))
        prior, error = self._prior, wrapped(self._predicted - state, self._variable.motion.angles)
        covariance = np.linalg.inv(own.T.dot(weighted[:, :size]) + prior)
        squared = residual.dot(weighted[:, size]) + error @ prior @ error
        cost = 0.5 * (squared + _GATE**2 * np.log(inflation).sum())
        step = covariance.dot(own.T.dot(weighted[:, size]) + prior.dot(error))
        inliers = float(np.mean(inflation < 2))
        return _Iterate(state, residual, jacobian, noise, cost, inliers, step, covariance)

    def _linearise(self, state: Array) -> tuple[Array, Array, Array]:
        """Return the residuals, their Jacobian, and their covariance due to dead reckoning."""
        residuals, slices = [], self._scope.slices
        jacobian, by_noise = np.zeros((2, len(self._rows), self._scope.size))
        first = 0
        for reading, past in self._readings:
            model, rows = reading.source.model, slice(first, first + len(reading.value))
            moved = self._past_given(past, state)
            states = _operand_states(reading, moved)
            residuals.append(wrapped(reading.value[:, 0] - model.measure(*states), model.angles))
            whole, column, first = model.jacobian(*states), 0, rows.stop
            for operand in reading.source.operands:
                block = whole[:, column : (column := column + operand.motion.size)]
                if (own := moved.get(operand.name)) is not None:
                    jacobian[rows, slices[operand.name]] = by_now = block.dot(own.jacobian)
                    by_noise[rows, slices[operand.name]] = by_now.dot(own.noise)
        # Two readings share the process noise that has accumulated since the later of them.
        later = np.tril(by_noise.dot(jacobian.T))
        return np.concatenate(residuals), jacobian, later + np.tril(later, -1).T

    def _states(self, reading: Reading, past: Mapping[str, PastState], state: Array) -> list[Array]:
        return _operand_states(reading, self._past_given(past, state))

    def _past_given(self, past: Mapping[str, PastState], state: Array) -> Mapping[str, PastState]:
        return {**past, self._variable.name: past[self._variable.name].ending_at(state)}

    def _is_precise(self, fit: _Iterate) -> bool:
        """Whether the variable is known well enough, relative to the others, to linearise at."""
        motion, own = self._variable.motion, fit.jacobian[:, : self._size]
        variances = np.linalg.inv(own.T.dot(solve(fit.noise, own)) + self._prior).diagonal()
        here = fit.state[self._variable.xy]
        distances = [
            math.dist(here, state[operand.xy])
            for reading, past in self._readings
            for operand, state in zip(
                reading.source.operands, self._states(reading, past, fit.state), strict=True
            )
            if operand is not self._variable and operand.motion.position
        ]
        distance = float(np.median(distances)) if distances else math.inf
        # The heading of a static pose may be of no consequence, as for a station that only ranges.
        angles = [row for row in motion.angles if motion.moves or np.abs(own[:, row]).max() > 1e-9]
        has_angles = (variances[angles] < _MAX_STD**2).all()
        return bool(has_angles and variances[self._variable.xy].sum() < (_MAX_STD * distance) ** 2)

    def _differs(self, fit: _Iterate, best: _Iterate) -> bool:
        gap = wrapped(fit.state - best.state, self._variable.motion.angles)
        return bool(gap.dot(solve(best.covariance, gap)) > _GATE**2)

    def _compress(self, best: _Iterate) -> LinearMeasurement:
        """Reduce the readings, by QR, to what they say of the variable given the others."""
        size, point = self._size, self._belief.vector[:, 0].copy()
        point[:size] += wrapped(best.state - self._predicted, self._variable.motion.angles)
        stacked = np.column_stack([best.jacobian, best.residual + best.jacobian.dot(point)])
        whitened = solve_triangular(np.linalg.cholesky(best.noise), stacked, lower=True)
        rows = np.linalg.qr(whitened[:, :size])[0].T.dot(whitened)
        noise = _INFLATION * np.eye(len(rows))
        source = Source(self._readings[-1][0].source.key, self._operands, noise)
        return LinearMeasurement(source, rows[:, :-1], rows[:, -1:], noise, 0.0, {})


def _operand_states(reading: Reading, past: Mapping[str, PastState]) -> list[Array]:
    return [past[v.name].then if v.name in past else v.mean for v in reading.source.operands]

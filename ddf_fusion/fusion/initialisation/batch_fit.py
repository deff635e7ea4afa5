"""Fits one variable to the readings that were held back for it, from several starts."""

import math
from collections.abc import Iterator, Mapping, Sequence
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
from ddf_fusion.models.planar import is_planar_pose

#: A reading, and the past of each of its estimated operands at its stamp.
Clue = tuple[Reading, Mapping[str, PastState]]

#: The best solution has to beat every other by this much, in negative log likelihood.
MARGIN = 20.0
# A solution is tight if its standard deviations are below this, in radians and as a fraction of
# its distance from what it was measured against.
_TIGHT = 0.12
# Beyond this many standard deviations a reading is down-weighted, and a solution is another one.
_FAR = 3.0
_LEAST_INLIERS = 0.7
# The readings have chosen their own linearisation point, so their variance is taken as larger.
_CAUTION = 4.0
_HEADINGS, _DIRECTIONS = 6, 6
_BOLD_ITERATIONS, _ITERATIONS = 6, 12


@dataclass(frozen=True)
class _Trial:
    """The readings, linearised with the variable at `state` and the others at their forecasts."""

    state: Array
    residual: Array
    #: By the variable, and then by the others.
    jacobian: Array
    #: Of the readings and the dead reckoning; the uncertainty of the others is not in it.
    noise: Array
    cost: float
    inliers: float
    #: The Gauss-Newton step from here, and the covariance that it ends with.
    step: Array
    covariance: Array


class BatchFit:
    """`BatchFit(variable, clues, prediction).solution()`, for clues in order of time."""

    def __init__(self, variable: Variable, clues: Sequence[Clue], prediction: Moments) -> None:
        self._variable = variable
        self._clues = clues
        self._size = variable.motion.size
        involved = (v for reading, _ in clues for v in reading.source.estimated)
        self._operands = tuple(dict.fromkeys([variable, *involved]))
        self._scope = scope_of(self._operands)
        self._belief = prediction.marginal(self._scope)
        self._expected = variable.state_in(prediction)
        self._prior = np.linalg.inv(prediction.covariance_of(variable.name))
        self._rows = np.repeat(range(len(clues)), [len(reading.value) for reading, _ in clues])

    def solution(self) -> LinearMeasurement | None:
        """Return one reading that places the variable relative to the others, if it is found."""
        starts = self._starts()
        first = self._descend(next(starts))
        if first.inliers == 1 and not self._is_tight(first):
            return None  # The readings fit, and do not pin it down. Another start would not help.
        trials = [first]
        for trial in map(self._descend, starts):
            if any(max(trial.cost, t.cost) < MARGIN and self._is_apart(trial, t) for t in trials):
                return None  # No cost is negative, so no solution can beat both by the margin.
            trials.append(trial)
        best, *others = sorted(trials, key=lambda trial: trial.cost)
        rivals = (t for t in others if t.cost < best.cost + MARGIN and self._is_apart(t, best))
        if best.inliers < _LEAST_INLIERS or not self._is_tight(best) or any(rivals):
            return None
        return self._summed_up(best)

    def _starts(self) -> Iterator[Array]:
        """Yield states all around the newest reading's other end, each made to fit that reading."""
        reading, past = self._clues[-1]
        model, operands, variable = reading.source.model, reading.source.operands, self._variable
        headings = _HEADINGS if is_planar_pose(variable.motion) else 1
        tried: list[Array] = []
        for heading, direction in np.ndindex(headings, _DIRECTIONS):
            state = self._expected.copy()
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

    def _descend(self, state: Array) -> _Trial:
        """Run Gauss-Newton: boldly at first, and then minding outliers and steps that do harm."""
        for _ in range(_BOLD_ITERATIONS):
            trial = self._trial(state, math.inf)
            state = state + trial.step
            if trial.step.dot(solve(trial.covariance, trial.step)) < 1:
                break
        trial, reach = self._trial(state), 1.0
        for _ in range(_ITERATIONS):
            if reach**2 * trial.step.dot(solve(trial.covariance, trial.step)) < 1e-2:
                break
            following = self._trial(trial.state + reach * trial.step)
            trial, reach = (following, 1.0) if following.cost < trial.cost else (trial, reach / 3)
        return trial

    def _trial(self, state: Array, far: float = _FAR) -> _Trial:
        size, (residual, jacobian, drift) = self._size, self._linearised(state)
        own, others = jacobian[:, :size], jacobian[:, size:]
        shared = others @ self._belief.matrix[size:, size:] @ others.T
        sensors = block_diag(*(reading.noise for reading, _ in self._clues))
        variances = (sensors + drift + shared).diagonal()
        distances = np.square(residual) / variances
        widening = np.maximum(1.0, np.bincount(self._rows, distances) / far**2)
        noise = sensors + drift + np.diag((widening[self._rows] - 1) * variances)
        weighted = solve(noise + shared, np.column_stack([own, residual]))
        prior, miss = self._prior, wrapped(self._expected - state, self._variable.motion.angles)
        covariance = np.linalg.inv(own.T.dot(weighted[:, :size]) + prior)
        squared = residual.dot(weighted[:, size]) + miss @ prior @ miss
        cost = 0.5 * (squared + _FAR**2 * np.log(widening).sum())
        step = covariance.dot(own.T.dot(weighted[:, size]) + prior.dot(miss))
        inliers = float(np.mean(widening < 2))
        return _Trial(state, residual, jacobian, noise, cost, inliers, step, covariance)

    def _linearised(self, state: Array) -> tuple[Array, Array, Array]:
        """Return the residuals, their Jacobian by the present states, and their drift."""
        residuals, slices = [], self._scope.slices
        jacobian, spread = np.zeros((2, len(self._rows), self._scope.size))
        first = 0
        for reading, past in self._clues:
            model, rows = reading.source.model, slice(first, first + len(reading.value))
            moved = self._moved(past, state)
            states = _operand_states(reading, moved)
            residuals.append(wrapped(reading.value[:, 0] - model.measure(*states), model.angles))
            whole, column, first = model.jacobian(*states), 0, rows.stop
            for operand in reading.source.operands:
                block = whole[:, column : (column := column + operand.motion.size)]
                if (own := moved.get(operand.name)) is not None:
                    jacobian[rows, slices[operand.name]] = by_now = block.dot(own.back)
                    spread[rows, slices[operand.name]] = by_now.dot(own.noise)
        # Two readings share the noise that has gathered since the later of them.
        later = np.tril(spread.dot(jacobian.T))
        return np.concatenate(residuals), jacobian, later + np.tril(later, -1).T

    def _states(self, reading: Reading, past: Mapping[str, PastState], state: Array) -> list[Array]:
        return _operand_states(reading, self._moved(past, state))

    def _moved(self, past: Mapping[str, PastState], state: Array) -> Mapping[str, PastState]:
        return {**past, self._variable.name: past[self._variable.name].given(state)}

    def _is_tight(self, trial: _Trial) -> bool:
        """Whether the variable is known well enough, relative to the others, to linearise at."""
        motion, own = self._variable.motion, trial.jacobian[:, : self._size]
        variances = np.linalg.inv(own.T.dot(solve(trial.noise, own)) + self._prior).diagonal()
        here = trial.state[self._variable.xy]
        distances = [
            math.dist(here, state[operand.xy])
            for reading, past in self._clues
            for operand, state in zip(
                reading.source.operands, self._states(reading, past, trial.state), strict=True
            )
            if operand is not self._variable and operand.motion.position
        ]
        reach = float(np.median(distances)) if distances else math.inf
        return bool(
            (variances[list(motion.angles)] < _TIGHT**2).all()
            and variances[self._variable.xy].sum() < (_TIGHT * reach) ** 2
        )

    def _is_apart(self, trial: _Trial, best: _Trial) -> bool:
        gap = wrapped(trial.state - best.state, self._variable.motion.angles)
        return bool(gap.dot(solve(best.covariance, gap)) > _FAR**2)

    def _summed_up(self, best: _Trial) -> LinearMeasurement:
        """Keep what the readings say of the variable given the others, and no more."""
        size, point = self._size, self._belief.vector[:, 0].copy()
        point[:size] += wrapped(best.state - self._expected, self._variable.motion.angles)
        stacked = np.column_stack([best.jacobian, best.residual + best.jacobian.dot(point)])
        whitened = solve_triangular(np.linalg.cholesky(best.noise), stacked, lower=True)
        rows = np.linalg.qr(whitened[:, :size])[0].T.dot(whitened)
        noise = _CAUTION * np.eye(len(rows))
        source = Source(self._clues[-1][0].source.key, self._operands, noise)
        return LinearMeasurement(source, rows[:, :-1], rows[:, -1:], noise, 0.0, {})


def _operand_states(reading: Reading, past: Mapping[str, PastState]) -> list[Array]:
    return [past[v.name].then if v.name in past else v.mean for v in reading.source.operands]

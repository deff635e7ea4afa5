"""Turns measurements into linear ones, and those into factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.linearisation.first_estimates import (
    Positions,
    fej_jacobian_correction,
    relative_covariance,
)
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, solve, symmetrised
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.angles import wrapped


@dataclass(slots=True)
class LinearMeasurement:
    """value = jacobian @ x + noise, where x is the source's variables at the reading's step.

    A reading `offset` seconds from its step also sees the process noise in between. `intra_step_noise` is
    that noise's covariance for each variable that moves, and is no part of `covariance`.
    """

    source: Source
    jacobian: Array
    value: Array
    covariance: Array
    offset: float
    intra_step_noise: dict[str, Array]

    def drift(self, weights: Mapping[str, float] | None = None) -> Array | float:
        """Return what `intra_step_noise` adds to the reading's covariance, each variable's by its weight."""
        total: Array | float = 0.0
        for name, noise in self.intra_step_noise.items():
            block = self.jacobian[:, self.source.scope.slices[name]]
            total = total + block @ noise @ block.T * (1.0 if weights is None else weights[name])
        return total

    def jacobian_over(self, scope: Scope) -> Array:
        """Return the Jacobian by these variables and others."""
        whole = np.zeros((len(self.jacobian), scope.size))
        whole[:, scope.indices(self.source.scope.names)] = self.jacobian
        return whole

    def innovation(self, prediction: Moments) -> tuple[Array, Array]:
        """Return the reading minus its forecast, in the first run, and the covariance of that."""
        expected, jacobian = prediction.marginal(self.source.scope), self.jacobian
        spread = jacobian @ expected.matrix @ jacobian.T + self.covariance + self.drift()
        return (self.value - jacobian.dot(expected.vector))[:, 0], spread

    def factor(self) -> Factor:
        """Return [H' R^-1 H | H' R^-1 z], for a reading with no `intra_step_noise`."""
        weighted = solve(self.covariance, np.hstack([self.jacobian, self.value]))
        return Factor(self.source.scope, symmetrised(self.jacobian.T.dot(weighted)))

    def update(self, before: Moments) -> Moments:
        """Return the Kalman update of a belief over these variables and others.

        It takes `intra_step_noise` for independent noise, which is good enough for a forecast.
        """
        rows = before.scope.indices(self.source.scope.names)
        projected = self.jacobian.dot(before.data[rows])  # [H P | H m]
        projected[:, before.scope.size :] -= self.value
        spread = projected[:, rows].dot(self.jacobian.T) + self.covariance + self.drift()
        change = projected[:, : before.scope.size].T.dot(solve(spread, projected))
        return Moments(before.scope, before.data - change)


class _Plan(NamedTuple):
    """For readings z of one shape: their factor is `blank` with the vector gain (z + shift)."""

    shape: tuple[int, ...]
    blank: Array
    gain: Array
    shift: Array | None


class MeasurementLineariser:
    """Linearises an agent's readings."""

    def __init__(self, propagator: Propagator) -> None:
        self._propagator = propagator
        self._planned: dict[Source, _Plan] = {}

    def factor(self, reading: Reading, step: int) -> Factor:
        """Return the factor of a linear reading that is `is_at_step`. Most need one product."""
        source = reading.source
        if reading.covariance is not None:
            return self.linearise(reading, step, None).factor()
        plan = self._planned.get(source)
        if plan is None or plan.shape != reading.value.shape:
            nothing = self.linearise(replace(reading, value=0.0 * reading.value), step, None)
            gain = solve(nothing.covariance, nothing.jacobian).T
            shift = nothing.value if nothing.value.any() else None
            plan = self._planned[source] = _Plan(
                reading.value.shape, nothing.factor().data, gain, shift
            )
        _, blank, gain, shift = plan
        data = blank.copy()
        data[:, len(data) :] = gain.dot(reading.value if shift is None else reading.value + shift)
        return Factor(source.scope, data)

    def innovation(self, reading: Reading, step: int, prediction: Moments) -> tuple[Array, Array]:
        """Return a reading minus its forecast, and the variances expected of that."""
        miss, covariance = self.linearise(reading, step, prediction).innovation(prediction)
        return miss, covariance.diagonal()

    def linearise(
        self,
        reading: Reading,
        step: int,
        prediction: Moments | None,
        first: Positions | None = None,
    ) -> LinearMeasurement:
        """Express a reading, taken at its own stamp, in the states at its step.

        The motion between the two enters the Jacobian, and its noise `intra_step_noise`. A nonlinear
        source needs the `prediction` for that step, and may be turned about `first` estimates.
        """
        source, model = reading.source, reading.source.model
        if source.is_linear:
            prediction = None

        offsets, states, drifts = [], [], []
        for variable in source.operands:
            offset, drift = np.zeros(variable.motion.size), None
            if prediction is not None and variable.covariance is not None:
                offset = prediction.mean_of(variable.name)
            state = variable.mean + offset
            if reading.offset and variable.motion.moves:
                matrix, state, noise = self._propagator.drift(variable, state, step, reading.offset)
                drift = matrix, noise
            offsets.append(offset)
            states.append(state)
            drifts.append(drift)

        points = list(states)
        covariance = reading.noise
        if prediction is not None and source.key.target in source.scope:
            if first is None:
                spread = prediction.covariance_of(source.key.target)
            else:
                spread = relative_covariance(source, prediction)
            if (
                first is None or source.key.target not in self._propagator.odometry
            ):  # Else it is tracked.
                points[0] = model.place_target(reading.value[:, 0], covariance, states, spread)
            covariance = covariance + model.linearisation_noise(points, spread)

        whole = model.jacobian(*points)
        value = wrapped(reading.value - np.reshape(model.measure(*points), (-1, 1)), model.angles)
        blocks, intra_step_noise, column = [], {}, 0
        for variable, offset, state, point, drift in zip(
            source.operands, offsets, states, points, drifts, strict=True
        ):
            block = whole[:, column : column + len(state)]
            column += len(state)
            if variable.covariance is not None:
                value -= block.dot(state - point)[:, None]
                if drift is not None:
                    block, intra_step_noise[variable.name] = block.dot(drift[0]), drift[1]
                    dropout_covariance = self._propagator.dropout_covariance(
                        variable.name, step, reading.offset
                    )
                    if dropout_covariance is not None:
                        covariance = covariance + block @ dropout_covariance @ block.T
                value += block.dot(offset)[:, None]
                blocks.append(block)
        jacobian = np.hstack(blocks)
        if first is not None and prediction is not None:
            parts = zip(source.operands, offsets, points, states, strict=True)
            at = {variable.name: offset + point - state for variable, offset, point, state in parts}
            terms = fej_jacobian_correction(source, jacobian, at, first)
            value += terms.dot(np.concatenate([at[name] for name in source.scope.names]))[:, None]
            jacobian += terms
        return LinearMeasurement(
            source, jacobian, value, covariance, reading.offset, intra_step_noise
        )

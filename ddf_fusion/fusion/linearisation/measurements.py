"""Turns measurements into linear ones, and those into factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.linearisation import first_estimates as fej
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, solve, symmetrised
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.angles import wrapped


@dataclass(slots=True)
class LinearMeasurement:
    """z = H x + v with Cov(v) = R, where x is the source's variables at the reading's step.

    A reading `offset` seconds from its step also sees the process noise in between. Its covariance
    for each moving variable is in `intra_step_noise`, and is no part of R.
    """

    source: Source
    jacobian: Array
    value: Array
    covariance: Array
    offset: float
    intra_step_noise: dict[str, Array]

    def added_noise(self, weights: Mapping[str, float] | None = None) -> Array | float:
        """Return the sum of w H Q H' over each variable's intra-step noise Q and weight w."""
        total: Array | float = 0.0
        for name, noise in self.intra_step_noise.items():
            block = self.jacobian[:, self.source.scope.slices[name]]
            total = total + block @ noise @ block.T * (1.0 if weights is None else weights[name])
        return total

    def jacobian_over(self, scope: Scope) -> Array:
        """Return H, padded with zero columns to a larger scope."""
        whole = np.zeros((len(self.jacobian), scope.size))
        whole[:, scope.indices(self.source.scope.names)] = self.jacobian
        return whole

    def innovation(self, prediction: Moments) -> tuple[Array, Array]:
        """Return the first run's innovation z - H m, and H P H'. S is that plus R."""
        expected, jacobian = prediction.marginal(self.source.scope), self.jacobian
        projected = jacobian.dot(expected.data)  # [H P | H m]
        size = expected.scope.size
        predicted = projected[:, :size].dot(jacobian.T)
        if self.intra_step_noise:
            predicted += self.added_noise()
        return self.value[:, 0] - projected[:, size], predicted

    def downweight(self, prediction: Moments, threshold: float) -> float | None:
        """If the Mahalanobis distance d is beyond a threshold g, inflate R and return d.

        S is scaled by (d / g)^4, so the reading's influence falls off as d^-3.
        """
        innovation, predicted = self.innovation(prediction)
        covariance = predicted + self.covariance
        distance = float(np.sqrt(innovation.dot(solve(covariance, innovation))))
        if distance <= threshold:
            return None
        self.covariance = self.covariance + ((distance / threshold) ** 4 - 1) * covariance
        return distance

    def factor(self) -> Factor:
        """Return [H' R^-1 H | H' R^-1 z], for a reading with no `intra_step_noise`."""
        weighted = solve(self.covariance, np.hstack([self.jacobian, self.value]))
        return Factor(self.source.scope, symmetrised(self.jacobian.T.dot(weighted)))

    def update(self, before: Moments) -> Moments:
        """Return the Kalman update m + K (z - H m), P - K H P with K = P H' S^-1.

        It treats `intra_step_noise` as independent, which is good enough for a linearisation point.
        """
        rows = before.scope.indices(self.source.scope.names)
        projected = self.jacobian.dot(before.data[rows])  # [H P | H m]
        projected[:, before.scope.size :] -= self.value
        covariance = projected[:, rows].dot(self.jacobian.T) + self.covariance + self.added_noise()
        change = projected[:, : before.scope.size].T.dot(solve(covariance, projected))
        return Moments(before.scope, before.data - change)


class _Template(NamedTuple):
    """The model of a linear source at a step, and for its usual R the factor's matrix and gain."""

    zero: LinearMeasurement
    blank: Array
    gain: Array


class MeasurementLineariser:
    """Linearises an agent's readings."""

    def __init__(self, propagator: Propagator) -> None:
        self._propagator = propagator
        self._templates: dict[tuple[Source, int], _Template] = {}

    def factor(self, linear: LinearMeasurement) -> Factor:
        """Return `linear.factor()`. For most readings of a linear source that is one product."""
        template = self._templates.get((linear.source, linear.value.shape[1]))
        if template is None or linear.covariance is not template.zero.covariance:
            return linear.factor()
        data = template.blank.copy()
        data[:, len(data) :] = template.gain.dot(linear.value)
        return Factor(linear.source.scope, data)

    def linearise(
        self,
        reading: Reading,
        step: int,
        prediction: Moments | None,
        first: fej.Positions | None = None,
    ) -> LinearMeasurement:
        """Express a reading, taken at its own stamp, in the states at its step.

        H includes the motion between the two times. A nonlinear source needs the `prediction` for
        that step. If `first` estimates are given, H is a first-estimates Jacobian.
        """
        source = reading.source
        if not (source.is_linear and reading.is_at_step):
            return self._evaluate(reading, step, None if source.is_linear else prediction, first)
        template = self._templates.get((source, reading.value.shape[1]))
        if template is None:
            at_zero = Reading(source, 0.0, 0.0, np.zeros_like(reading.value), None)
            zero = self._evaluate(at_zero, step, None, None)
            template = _Template(zero, zero.factor().data, solve(zero.covariance, zero.jacobian).T)
            self._templates[source, reading.value.shape[1]] = template
        value = reading.value + template.zero.value
        return LinearMeasurement(source, template.zero.jacobian, value, reading.noise, 0.0, {})

    def _evaluate(
        self, reading: Reading, step: int, prediction: Moments | None, first: fej.Positions | None
    ) -> LinearMeasurement:
        source, model, delay = reading.source, reading.source.model, reading.offset

        offsets, states, motions = [], [], []
        for variable in source.operands:
            offset, motion = np.zeros(variable.motion.size), None
            if prediction is not None and variable.covariance is not None:
                offset = prediction.mean_of(variable.name)
            state = variable.mean + offset
            if delay and variable.motion.moves:
                matrix, state, noise = self._propagator.to_stamp(variable, state, step, delay)
                motion = matrix, noise
            offsets.append(offset)
            states.append(state)
            motions.append(motion)

        points = list(states)
        covariance = reading.noise
        if prediction is not None and source.key.target in source.scope:
            if first is None:
                prior = prediction.covariance_of(source.key.target)
            else:
                prior = fej.relative_covariance(source, prediction)
            # Under FEJ, a pose that odometry drives is always linearised at its prediction.
            if first is None or source.key.target not in self._propagator.odometry:
                points[0] = model.place_target(reading.value[:, 0], covariance, states, prior)
            covariance = covariance + model.linearisation_noise(points, prior)

        whole = model.jacobian(*points)
        value = wrapped(reading.value - np.reshape(model.measure(*points), (-1, 1)), model.angles)
        blocks, intra_step_noise, column = [], {}, 0
        for variable, offset, state, point, motion in zip(
            source.operands, offsets, states, points, motions, strict=True
        ):
            block = whole[:, column : column + len(state)]
            column += len(state)
            if variable.covariance is not None:
                value -= block.dot(state - point)[:, None]
                if motion is not None:
                    block, intra_step_noise[variable.name] = block.dot(motion[0]), motion[1]
                    dropout = self._propagator.dropout_covariance(variable.name, step, delay)
                    if dropout is not None:
                        covariance = covariance + block @ dropout @ block.T
                value += block.dot(offset)[:, None]
                blocks.append(block)
        jacobian = np.hstack(blocks)
        if first is not None and prediction is not None:
            parts = zip(source.operands, offsets, points, states, strict=True)
            at = {variable.name: offset + point - state for variable, offset, point, state in parts}
            terms = fej.jacobian_correction(source, jacobian, at, first)
            value += terms.dot(np.concatenate([at[name] for name in source.scope.names]))[:, None]
            jacobian += terms
        return LinearMeasurement(source, jacobian, value, covariance, delay, intra_step_noise)

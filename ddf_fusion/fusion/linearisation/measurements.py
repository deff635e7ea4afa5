"""Turns measurements into linear ones, and those into factors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import sub
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.linearisation import first_estimates as fej
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, identity, solve, subtract_product, symmetrised, whiten
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.angles import wrap
from ddf_fusion.models.sensor import linearisation_of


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
    # H Q H' for that noise, and the last belief that was asked about with the answer.
    _added: Array | float | None = field(default=None, init=False)
    _innovation: tuple[Moments, Array, Array] | None = field(default=None, init=False)

    def added_noise(self, weights: Mapping[str, float] | None = None) -> Array | float:
        """Return the sum of w H Q H' over each variable's intra-step noise Q and weight w."""
        if weights is None and self._added is not None:
            return self._added
        total: Array | float = 0.0
        for name, noise in self.intra_step_noise.items():
            block = self.jacobian[:, self.source.scope.slices[name]]
            term = block.dot(noise).dot(block.T)
            total = total + (term if weights is None else term * weights[name])
        if weights is None:
            self._added = total
        return total

    def jacobian_over(self, scope: Scope) -> Array:
        """Return H, padded with zero columns to a larger scope."""
        whole = np.zeros((len(self.jacobian), scope.size))
        whole[:, scope.rows(self.source.scope)] = self.jacobian
        return whole

    def innovation(self, prediction: Moments) -> tuple[Array, Array]:
        """Return the first run's innovation z - H m, and H P H'. S is that plus R."""
        if self._innovation is not None and self._innovation[0] is prediction:
            return self._innovation[1:]
        scope, jacobian = self.source.scope, self.jacobian
        projected = jacobian.dot(prediction.marginal(scope).data)
        size = scope.size  # That is [H P | H m].
        predicted = projected[:, :size].dot(jacobian.T)
        if self.intra_step_noise:
            predicted += self.added_noise()
        self._innovation = prediction, self.value[:, 0] - projected[:, size], predicted
        return self._innovation[1:]

    def downweight(self, prediction: Moments, threshold: float) -> float | None:
        """If the Mahalanobis distance d is beyond a threshold g, inflate R and return d.

        S is scaled by (d / g)^4, so the reading's influence falls off as d^-3.
        """
        innovation, predicted = self.innovation(prediction)
        covariance = predicted + self.covariance
        distance = math.hypot(*whiten(covariance.tolist(), innovation.tolist()))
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
        scope, jacobian = before.scope, self.jacobian
        rows = scope.rows(self.source.scope)
        projected = jacobian.dot(before.data.take(rows, axis=0))  # [H P | H m]
        projected[:, scope.size :] -= self.value
        covariance = projected.take(rows, axis=1).dot(jacobian.T) + self.covariance
        if self.intra_step_noise:
            covariance += self.added_noise()
        solved = solve(covariance, projected)
        return Moments(scope, subtract_product(before.data, projected[:, : scope.size], solved))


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
        """With the operands moved to the stamp by F, and h evaluated at the `points` p there,

        z - h(p) + J (p - moved) + J F m = J F x, where m is the prediction and J is h's Jacobian.
        """
        source, model, delay = reading.source, reading.source.model, reading.offset
        scope, covariance, linearise = source.scope, reading.noise, source.linearise
        if source.uses_tilt:
            model = self._propagator.tilted_model(reading)
            linearise = linearisation_of(model)
        if prediction is None:
            offsets = np.zeros(scope.size)
        else:
            offsets = prediction.data[:, prediction.scope.size].take(prediction.scope.rows(scope))
        absolute = source.origin + offsets
        states = [mean if span is None else absolute[span] for span, mean in source.layout]

        motion, intra_step_noise = None, {}
        for index, variable, span in source.moving if delay else ():
            motion = identity(scope.size).copy() if motion is None else motion
            moved = self._propagator.to_stamp(variable, states[index], step, delay)
            motion[span, span], states[index], intra_step_noise[variable.name] = moved

        target = states[0]
        if prediction is not None and source.layout[0][0] is not None:
            # Under FEJ, a pose that odometry drives is always linearised at its prediction.
            may_move = first is None or source.target not in self._propagator.odometry
            if may_move or source.has_linearisation_noise:
                if first is None:
                    prior = prediction.covariance_of(source.target)
                else:
                    prior = fej.relative_covariance(source, prediction)
                if may_move:
                    states[0] = model.place_target(reading.value[:, 0], covariance, states, prior)
                if source.has_linearisation_noise:
                    covariance = covariance + model.linearisation_noise(states, prior)

        expected, jacobian = linearise(*states)
        if source.columns is not None:
            jacobian = jacobian.take(source.columns, axis=1)
        if source.slow_error is not None:
            jacobian = np.hstack([jacobian, identity(source.size)])
            expected = (offsets[-source.size :] + expected).tolist()
        shift, at = None, offsets
        if states[0] is not target:
            shift = np.zeros(scope.size)
            shift[: len(target)] = states[0] - target
            at = offsets + shift
        at_stamp = jacobian
        if motion is not None:
            jacobian = jacobian.dot(motion)
            for name in intra_step_noise:
                if (dropout := self._propagator.dropout_covariance(name, step, delay)) is not None:
                    block = jacobian[:, scope.slices[name]]
                    covariance = covariance + block @ dropout @ block.T
        plain = jacobian
        if first is not None and prediction is not None:
            jacobian = fej.correct_jacobian(source, jacobian, at.tolist(), first)
        linear = jacobian.dot(offsets)
        if shift is not None:
            linear += (at_stamp + jacobian - plain).dot(shift)

        if reading.value.shape[1] > 1:  # Monte Carlo runs of a linear model, which has no angles.
            value = reading.value + (linear - expected)[:, None]
        else:
            residuals = list(map(sub, reading.value[:, 0].tolist(), expected))
            for row in model.angles:
                residuals[row] = wrap(residuals[row])
            value = (linear + residuals)[:, None]
        return LinearMeasurement(source, jacobian, value, covariance, delay, intra_step_noise)

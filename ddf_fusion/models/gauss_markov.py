"""The slow error of a sensor."""

import math

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.motion import MotionModel


class GaussMarkov(MotionModel):
    """A stationary first-order Gauss-Markov process e, with Cov(e(s), e(t)) = P exp(-|s - t| / T).

    An infinite correlation time T makes it a constant.
    """

    linear = True

    def __init__(self, dt: float, covariance: Array, correlation_time: float) -> None:
        super().__init__(len(covariance), dt)
        self.covariance, self.correlation_time = covariance, correlation_time

    def move(self, state: Array, control: Array, duration: float) -> Array:
        return state * math.exp(-duration / self.correlation_time)

    def noise(self, state: Array, control: Array, duration: float) -> Array:
        return self.covariance * -math.expm1(-2 * duration / self.correlation_time)

    def jacobian(self, state: Array, control: Array, duration: float) -> Array:
        return np.eye(self.size) * math.exp(-duration / self.correlation_time)

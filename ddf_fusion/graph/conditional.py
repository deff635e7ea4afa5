"""A Gaussian over x whose mean is affine in other variables s (Friedland's two-stage filter)."""

from typing import NamedTuple

import numpy as np

from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, solve, solve_each, symmetrised
from ddf_fusion.graph.scope import Scope


class Conditional(NamedTuple):
    """p(x | s) = N(A s + b, C), times a factor [L | z] over s that may be singular.

    Filtering x in this form needs no density of s. What the readings say about s accumulates in the
    factor, `static_likelihood`, which is also what is left when x is marginalised out. Arrays may
    have leading axes, to stack problems of one shape.
    """

    #: [A | b], with a column of b for each run.
    mean: Array
    covariance: Array
    static_likelihood: Array

    @classmethod
    def independent(cls, mean: Array, covariance: Array, others: int) -> "Conditional":
        """Return N(mean, covariance), which is independent of the `others` states of s."""
        *stack, size, columns = mean.shape
        unrelated = np.concatenate([np.zeros((*stack, size, others)), mean], axis=-1)
        return cls(unrelated, covariance, np.zeros((*stack, others, others + columns)))

    @property
    def numbers(self) -> int:
        """How many numbers describe one of the stack, for one run."""
        size, others = self.covariance.shape[-1], self.static_likelihood.shape[-2]
        return int(size * (others + 1) + (size * (size + 1) + others * (others + 3)) // 2)

    def rows(self, index: int | slice | Array) -> "Conditional":
        """Return a part of the stack."""
        return Conditional(self.mean[index], self.covariance[index], self.static_likelihood[index])

    def total_likelihood(self) -> Array:
        """Return the product of a stack's factors over s."""
        factors = self.static_likelihood
        total: Array = factors[0] if len(factors) == 1 else np.add.reduce(factors)
        return total

    def joint(self, scope: Scope, others: Moments) -> Moments:
        """Return the moments of [x; s], given those of s with `static_likelihood` included."""
        size, count = len(self.covariance), others.scope.size
        if not count:
            return Moments(scope, np.concatenate((self.covariance, self.mean), axis=1))
        gain, data = self.mean[:, :count], np.empty((size + count, size + others.data.shape[1]))
        data[size:, size:] = others.data
        data[:size, size:] = gain.dot(others.data)
        data[:size, size + count :] += self.mean[:, count:]
        data[size:, :size] = data[:size, size : size + count].T
        data[:size, :size] = self.covariance + gain.dot(data[size:, :size])
        return Moments(scope, data)

    def factor(self, scope: Scope) -> Factor:
        """Return the same density over [x; s] in information form."""
        size, count = len(self.covariance), len(self.static_likelihood)
        rows = np.hstack([np.eye(size), -self.mean[:, :count], self.mean[:, count:]])
        weighted = solve(self.covariance, rows) if size else rows
        data = rows[:, : size + count].T.dot(weighted)
        data[size:, size:] += self.static_likelihood
        return Factor(scope, symmetrised(data))

    def updated(self, by_x: Array, rest: Array, noise: Array) -> "Conditional":
        """Return the Kalman update for z = H x + G s + v with Cov(v) = R, given H, [G | -z] and R.

        The covariance is in Joseph's form, which stays right under a prior of 1e14.
        """
        mean, covariance, likelihood = self
        size, others = covariance.shape[-1], likelihood.shape[-2]
        times = (
            np.ndarray.dot if covariance.ndim == 2 else np.matmul
        )  # The first has less overhead.
        residual, projected = times(by_x, mean) + rest, times(by_x, covariance)
        across = by_x.swapaxes(-1, -2)
        right = np.concatenate((projected, residual), axis=-1) if others else projected
        solved = solve_each(times(projected, across) + noise, right)
        weights = solved[..., :size]
        gain = weights.swapaxes(-1, -2)
        reduced = covariance - times(gain, projected)
        reduced -= times(times(reduced, across) - times(gain, noise), weights)
        if others:
            information = times(residual[..., :others].swapaxes(-1, -2), solved[..., size:])
            information[..., others:] *= -1.0
            likelihood = likelihood + information
        return Conditional(mean - times(gain, residual), reduced, likelihood)

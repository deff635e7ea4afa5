"""A Gaussian over named variables, in information form or as moments."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.graph.linalg import Array, invert, solve, symmetric_part, symmetrised
from ddf_fusion.graph.scope import Scope

Self = TypeVar("Self", bound="Gaussian")


class Gaussian:
    """A scope with one array [matrix | vector]. See the package for the conventions."""

    __slots__ = ("data", "scope")

    def __init__(self, scope: Scope, data: Array) -> None:
        self.scope = scope
        self.data = data

    @classmethod
    def of(cls: type[Self], scope: Scope, matrix: ArrayLike, vector: ArrayLike) -> Self:
        """Build one from its two parts."""
        square, side = np.asarray(matrix, dtype=float), np.asarray(vector, dtype=float)
        if square.shape != (scope.size, scope.size) or len(side) != scope.size:
            raise ValueError(
                f"{scope} has {scope.size} states, which does not fit a matrix of shape "
                f"{square.shape} and a vector of shape {side.shape}"
            )
        return cls(scope, np.column_stack([square, side]))

    @property
    def columns(self) -> int:
        """How many vectors share the matrix."""
        return int(self.data.shape[1] - self.scope.size)

    @property
    def matrix(self) -> Array:
        """The information matrix of a `Factor`; the covariance of `Moments`."""
        return self.data[:, : self.scope.size]

    @property
    def vector(self) -> Array:
        """The information vector of a `Factor`; the mean of `Moments`. One column per run."""
        return self.data[:, self.scope.size :]

    def mapped(self: Self, change: Callable[[Array], Array]) -> Self:
        """Return the same matrix with `change(vector)`."""
        return self.of(self.scope, self.matrix, change(self.vector))


class Factor(Gaussian):
    """exp(z'x - x'Lx / 2). L may be singular, as a measurement's is.

    Multiplying densities adds their arrays, so `+` is the product and `-` the quotient.
    """

    __slots__ = ()

    def __add__(self, other: "Factor") -> "Factor":
        if other.scope is self.scope:
            return Factor(self.scope, self.data + other.data)
        return self.times((other,))

    def __sub__(self, other: "Factor") -> "Factor":
        if other.scope is self.scope:
            return Factor(self.scope, self.data - other.data)
        return self.times((other.scaled(-1.0),))

    def scaled(self, weight: float) -> "Factor":
        """Raise the density to a power: the same mean, `weight` times the information."""
        return Factor(self.scope, self.data * weight)

    def times(self, others: Sequence["Factor"]) -> "Factor":
        """Multiply in factors over parts of this one's scope."""
        scope, data = self.scope, self.data.copy()
        flat, columns = data.ravel(), data.shape[1] - scope.size
        for other in others:
            flat[scope.block(other.scope, other.scope, columns)] += other.data
        return Factor(scope, data)

    def marginal(self, scope: Scope) -> "Factor":
        """Integrate out everything else: the Schur complement L_kk - L_kd L_dd^-1 L_dk."""
        whole, data = self.scope, self.data
        if scope is whole:
            return self
        own, between, inner = whole.split(scope, data.shape[1] - whole.size)
        kept = data.take(own)
        if inner.size:
            coupling = data.take(between)
            kept -= coupling.T[: scope.size].dot(solve(data.take(inner), coupling))
        return Factor(scope, symmetrised(kept))

    def moments(self) -> "Moments":
        """Return the covariance and mean. The factor has to be a proper density."""
        return Moments(self.scope, invert(self.data))


class Moments(Gaussian):
    """A covariance and its mean."""

    __slots__ = ()

    def mean_of(self, name: str) -> Array:
        """Return one variable's mean in the first run."""
        return self.data[self.scope.slices[name], self.scope.size]

    def covariance_of(self, name: str) -> Array:
        """Return one variable's covariance."""
        span = self.scope.slices[name]
        return self.data[span, span]

    def marginal(self, scope: Scope) -> "Moments":
        """Keep only these variables."""
        whole = self.scope
        columns = self.data.shape[1] - whole.size
        return Moments(scope, self.data.take(whole.block(scope, scope, columns)))

    def times(self, factor: Factor) -> "Moments":
        """Multiply in a factor over some of the variables. Neither matrix has to be invertible."""
        rows = self.scope.rows(factor.scope)
        across = self.matrix[:, rows]
        gain = np.linalg.solve(np.eye(len(rows)) + across[rows] @ factor.matrix, across.T).T
        covariance = symmetric_part(self.matrix - gain @ factor.matrix @ across.T)
        mean = self.vector + gain @ (factor.vector - factor.matrix @ self.vector[rows])
        return Moments.of(self.scope, covariance, mean)

    def factor(self) -> Factor:
        """Return the same density in information form."""
        return Factor(self.scope, invert(self.data))


def product(scope: Scope, factors: Sequence[Factor]) -> Factor:
    """Multiply one or more factors over parts of `scope` into one over all of it."""
    return Factor(scope, np.zeros((scope.size, scope.size + factors[0].columns))).times(factors)

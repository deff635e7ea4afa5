"""A Gaussian over named variables, in information form or as moments."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.graph.linalg import Array, invert, solve, symmetrised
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
            raise ValueError(f"{scope} has {scope.size} states, not {square.shape}, {side.shape}")
        return cls(scope, np.column_stack([square, side]))

    @property
    def columns(self) -> int:
        """How many vectors share the matrix."""
        return int(self.data.shape[1]) - self.scope.size

    @property
    def matrix(self) -> Array:
        """The information matrix of a `Factor`; the covariance of `Moments`."""
        return self.data[:, : self.scope.size]

    @property
    def vector(self) -> Array:
        """The information vector of a `Factor`; the mean of `Moments`. One column a run."""
        return self.data[:, self.scope.size :]

    def with_vector(self: Self, vector: Array) -> Self:
        """Return the same matrix with another vector."""
        return self.of(self.scope, self.matrix, vector)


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
        joint = product(self.scope, others)
        joint.data += self.data
        return joint

    def marginal(self, scope: Scope) -> "Factor":
        """Integrate out everything else: the Schur complement L_kk - L_kd L_dd^-1 L_dk."""
        whole, data = self.scope, self.data
        if scope is whole:
            return self
        columns = data.shape[1] - whole.size
        kept = data.take(whole.block(scope, scope, columns))
        dropped = whole.without(scope)
        if dropped.size:
            coupling = data.take(whole.block(dropped, scope, columns))
            inner = data.take(whole.block(dropped, dropped, columns)[:, : dropped.size])
            kept -= coupling[:, : scope.size].T.dot(solve(inner, coupling))
        return Factor(scope, symmetrised(kept))

    def moments(self) -> "Moments":
        """Return the covariance and mean. The factor has to be a proper density."""
        return Moments(self.scope, invert(self.data))


class Moments(Gaussian):
    """A covariance and its mean."""

    __slots__ = ()

    def marginal(self, scope: Scope) -> "Moments":
        """Keep only these variables."""
        whole = self.scope
        columns = self.data.shape[1] - whole.size
        return Moments(scope, self.data.take(whole.block(scope, scope, columns)))

    def factor(self) -> Factor:
        """Return the same density in information form."""
        return Factor(self.scope, invert(self.data))


def product(scope: Scope, factors: Sequence[Factor]) -> Factor:
    """Multiply one or more factors over parts of `scope` into one over all of it."""
    size = scope.size
    columns = factors[0].columns
    places = np.concatenate([scope.block(f.scope, f.scope, columns) for f in factors], axis=None)
    values = np.concatenate([f.data for f in factors], axis=None)
    return Factor(scope, np.bincount(places, values, size * (size + columns)).reshape(size, -1))

"""Small symmetric problems, handed straight to LAPACK.

At a robot's sizes, the argument checks of `numpy.linalg` cost more than the arithmetic.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dposv, dpotrf, dsygv

from ddf_fusion.errors import NotPositiveDefinite

Array = NDArray[Any]
#: A number, or an array of them.
Entry = Any

# Relative amounts added to a diagonal when rounding alone has made a matrix singular, as it
# does to a prior of 1e14 beside a measurement of 1e-2. Anything worse is an error.
_DIAGONAL_LOADS = (1e-14, 1e-12, 1e-10)
_TINY = 1e-16
# Beyond this many matrices, one call of LAPACK for each takes longer than a formula for all.
_MANY = 16


def solve(matrix: Array, right: Array) -> Array:
    """Return matrix^-1 right for a positive definite matrix."""
    if not matrix.size:  # A robot may hold only groups, and LAPACK takes no empty matrix.
        return right
    solution: Array
    _, solution, failed = dposv(matrix, right)
    if not failed:
        return solution
    for load in _DIAGONAL_LOADS:
        _, solution, failed = dposv(_load_diagonal(matrix, load), right)
        if not failed:
            return solution
    raise NotPositiveDefinite(f"a {len(matrix)} x {len(matrix)} matrix is not positive definite")


def solve_each(matrices: Array, right: Array) -> Array:
    """The same for one matrix, or for each in a stack."""
    if matrices.ndim == 2:
        return solve(matrices, right)
    if len(matrices) == 1:
        return solve(matrices[0], right[0])[None]
    if matrices.shape[-1] == 2 and len(matrices) > _MANY:
        solution: Array = _inverses(matrices) @ right
        return solution
    return np.linalg.solve(matrices, right)


def whiten(
    covariance: Sequence[Sequence[Entry]] | Array, vector: Sequence[Entry] | Array
) -> list[Entry]:
    """Return L^-1 y for S = L L', entry by entry. An entry is a number, or an array for a stack.

    For the two or three values of a reading, this is quicker than any call of LAPACK.
    """
    if len(vector) == 2:
        (first, _), (cross, second) = covariance
        gain = cross / first
        rest = abs(second - gain * cross) + _TINY * second
        return [vector[0] / first**0.5, (vector[1] - gain * vector[0]) / rest**0.5]
    if len(vector) == 1:
        return [vector[0] / covariance[0][0] ** 0.5]
    pivot, *column = (row[0] for row in covariance)
    gains = [entry / pivot for entry in column]
    rows = zip(gains, covariance[1:], strict=True)
    schur = [[a - gain * b for a, b in zip(row[1:], column, strict=True)] for gain, row in rows]
    for index, row in enumerate(schur):
        row[index] = abs(row[index]) + _TINY * covariance[index + 1][index + 1]
    others = [entry - gain * vector[0] for entry, gain in zip(vector[1:], gains, strict=True)]
    return [vector[0] / pivot**0.5, *whiten(schur, others)]


def subtract_product(data: Array, left: Array, right: Array) -> Array:
    """Return data - left' right, with no temporary of that size."""
    result: Array = dgemm(-1.0, right.T, left.T, 1.0, data.T, 0, 1).T
    return result


def transposed(matrices: Array) -> Array:
    """Return one matrix transposed, or each in a stack."""
    return matrices.swapaxes(-1, -2)


def symmetric_part(matrices: Array) -> Array:
    """Return (A + A') / 2, for one matrix or for each in a stack."""
    part: Array = (matrices + transposed(matrices)) / 2
    return part


def invert(data: Array) -> Array:
    """Turn [A | b] into [A^-1 | A^-1 b]: information form to moments, and back."""
    size, identity, _, mirror = _mirror_indices(data.shape)
    right = data.copy()
    right[:, :size] = identity
    return solve(data[:, :size], right).T.take(mirror)


def symmetrised(data: Array) -> Array:
    """Return [A | b] with the upper triangle of A copied over the lower."""
    return data.take(_mirror_indices(data.shape)[2])


def is_positive_definite(matrix: Array) -> bool:
    """Whether a finite symmetric matrix has a Cholesky factor."""
    return not dpotrf(matrix)[1]


def is_semidefinite(matrix: Array) -> bool:
    """Whether a finite symmetric matrix has no negative eigenvalue, but for rounding."""
    slack = 1e-9 * np.abs(matrix).max(initial=0.0)
    return not slack or is_positive_definite(matrix + slack * np.eye(len(matrix)))


@lru_cache(maxsize=64)
def identity(size: int) -> Array:
    """Return an identity matrix that must not be changed."""
    return np.eye(size)


@lru_cache(maxsize=64)
def upper_triangle(size: int) -> tuple[Array, ...]:
    """Return the rows and columns of a matrix's upper triangle, row by row."""
    return np.triu_indices(size)


def from_upper_triangle(numbers: Array, size: int) -> Array:
    """Return the symmetric matrix with this upper triangle, or one for each row of `numbers`."""
    matrix, (rows, columns) = np.empty((*numbers.shape[:-1], size, size)), upper_triangle(size)
    matrix[..., rows, columns] = matrix[..., columns, rows] = numbers
    return matrix


def semidefinite(matrix: Array) -> Array:
    """Return a symmetric matrix with any negative eigenvalues raised to zero."""
    if is_positive_definite(matrix) or not np.count_nonzero(matrix):
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    negative = values < -1e-14 * abs(values[-1])
    raised: Array = matrix - (vectors[:, negative] * values[negative]).dot(vectors[:, negative].T)
    return raised


def product_eigenvalues(symmetric: Array, positive: Array) -> Array:
    """Return the eigenvalues of `symmetric @ positive`, ascending."""
    values: Array
    for load in (0.0, *_DIAGONAL_LOADS):
        loaded = _load_diagonal(positive, load) if load else positive
        values, _, failed = dsygv(symmetric, loaded, 2, "N")
        if not failed:
            return values
    raise NotPositiveDefinite("the covariance in an eigenvalue problem is not positive definite")


def _inverses(matrices: Array) -> Array:
    """Invert a stack of 2 x 2 matrices by their adjugates."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    inverses: Array = (np.array([d, -b, -c, a]) / (a * d - b * c)).T.reshape(-1, 2, 2)
    return inverses


def _load_diagonal(matrix: Array, load: float) -> Array:
    loaded: Array = matrix + np.diag(load * matrix.diagonal())
    return loaded


@lru_cache(maxsize=64)
def _mirror_indices(shape: tuple[int, ...]) -> tuple[int, Array, Array, Array]:
    """For [A | b]: the size of A, its identity, and the indices that mirror its upper triangle.

    The indices come twice: for an array stored by rows, and by columns as LAPACK returns it.
    """
    size, width = shape
    row, column = np.indices(shape)
    row, column = np.minimum(row, column), np.maximum(row, column)
    return size, np.eye(size), row * width + column, column * size + row

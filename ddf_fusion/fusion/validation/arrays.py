"""Checks on arrays that come from outside. Each `require_` function raises `Invalid`.

`what` names the array in the warning, as in "a track's covariance".
"""

from collections.abc import Callable

import numpy as np

from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.graph.linalg import Array, is_positive_definite, is_semidefinite, transposed

#: No stamp or reading is this large, and its square is still far from overflow.
MAX_VALUE = 1e12
#: The same for an entry of a belief, such as an information matrix.
MAX_ENTRY = 1e100
# A variance outside these bounds would lose a track's own to rounding.
_MIN_VARIANCE, _MAX_VARIANCE = 1e-12, 1e12


def require_shape(what: str, array: Array, *shape: int) -> None:
    """Require an exact shape."""
    if array.shape != shape:
        raise Invalid("size", f"{what} has the shape {array.shape}, and needs {shape}")


def require_finite(what: str, array: Array, stamp: float = 0.0, limit: float = MAX_VALUE) -> None:
    """Require every entry and a stamp to be smaller than `limit`, which NaN is not."""
    # The sum of squares is quicker, and nearly always enough.
    is_small = np.vdot(array, array) < limit * limit or np.abs(array).max(initial=0.0) < limit
    if not (is_small and abs(stamp) < limit):
        raise Invalid("not_finite", f"{what} is NaN, infinite or absurdly large")


def require_symmetric(what: str, matrices: Array, tolerance: float = 1e-6) -> None:
    """Require a finite matrix, or a stack, to be symmetric to a fraction of its largest entry."""
    mirrored = transposed(matrices)
    if matrices.tobytes() != mirrored.tobytes() and (
        np.abs(matrices - mirrored).max() > tolerance * np.abs(matrices).max()
    ):
        raise Invalid("asymmetric", f"{what} is not symmetric")


def require_definite(what: str, *matrices: Array, may_be_singular: bool = False) -> None:
    """Require finite symmetric matrices to be positive definite, or semidefinite."""
    test: Callable[[Array], bool] = is_semidefinite if may_be_singular else is_positive_definite
    if not all(map(test, matrices)):
        raise Invalid("indefinite", f"{what} is not positive {'semi' * may_be_singular}definite")


def require_covariances(what: str, matrices: Array, may_be_zero: bool = False) -> None:
    """Require a stack of covariances that are safe to invert. All zeros may stand for a default."""
    if may_be_zero and matrices.size:
        matrices = matrices[matrices.any(axis=(1, 2))]
    if not matrices.size:
        return
    if (np.abs(matrices) < _MAX_VARIANCE).all():
        values = np.linalg.eigvalsh(matrices)
        smallest, largest = values[:, 0], values[:, -1]
        asymmetry = np.abs(matrices - transposed(matrices)).max(axis=(1, 2))
        is_definite = smallest > np.maximum(_MIN_VARIANCE, 1e-13 * largest)
        if (is_definite & (asymmetry <= 1e-6 * largest)).all():
            return
    raise Invalid("covariance", f"{what} is not positive definite")

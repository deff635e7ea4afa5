"""The kinds of value that a model's scenario keys take: JSON Schema, and conversion."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.graph.linalg import Array, is_positive_definite, semidefinite, symmetric_part

Schema = dict[str, Any]

NUMBER: Schema = {"type": "number"}
POSITIVE: Schema = {"type": "number", "exclusiveMinimum": 0}
POINT: Schema = {"type": "array", "items": NUMBER, "minItems": 2, "maxItems": 3}
VARIANCE: Schema = {
    "type": ["number", "array"],
    "items": {"type": ["number", "array"], "items": NUMBER},
}

# Beyond this a variance says "unknown", and larger ones would only overflow.
_MAX_VARIANCE = 1e30
_MIN_VARIANCE = 1e-30
# A singular matrix typed to three digits is indefinite by up to this fraction of its diagonal.
_TYPING_ERROR = 5e-3


def covariance(value: ArrayLike, size: int, what: str = "the variance") -> Array:
    """Expand one number, a diagonal or a full matrix, and check that it is a covariance."""
    matrix = _to_matrix(value, size, what)
    if matrix.diagonal().min() >= _MIN_VARIANCE:
        scales = np.sqrt(matrix.diagonal())
        with np.errstate(over="ignore", invalid="ignore"):
            correlation = matrix / scales / scales[:, None]
            if np.abs(correlation - correlation.T).max() > 1e-6:
                raise ValueError(f"{what} is not symmetric")
        if np.abs(correlation).max() < 2 and is_positive_definite(correlation):
            return _cap_variances(matrix)
    raise ValueError(f"{what} is not positive definite")


def noise_covariance(value: ArrayLike, size: int, what: str) -> Array:
    """The same for a noise that may be zero in some directions, such as G G' q."""
    matrix = _to_matrix(value, size, what)
    noisy = np.flatnonzero(matrix.diagonal() >= _MIN_VARIANCE)
    block, result = np.ix_(noisy, noisy), np.zeros((size, size))
    rest = matrix.copy()
    rest[block] = 0.0
    if np.abs(rest).max() >= _MIN_VARIANCE:
        raise ValueError(f"{what} is not positive semidefinite")
    if len(noisy):
        slack = np.diag(_TYPING_ERROR * matrix.diagonal()[noisy].clip(max=_MAX_VARIANCE))
        try:
            covariance(matrix[block] + slack, len(noisy), what)
        except ValueError as error:
            raise ValueError(str(error).replace(" definite", " semidefinite")) from None
        result[block] = semidefinite(_cap_variances(matrix[block]))
    return result


def _to_matrix(value: ArrayLike, size: int, what: str) -> Array:
    try:
        given = np.array(value, dtype=float)
    except ValueError:
        raise ValueError(f"{what} has rows of different lengths") from None
    if given.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"{what} needs one number, {size} numbers or a {size} x {size} matrix, "
            f"not {' x '.join(map(str, given.shape))}"
        )
    if not np.isfinite(given).all():
        raise ValueError(f"{what} is not finite")
    return given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))


def _cap_variances(matrix: Array) -> Array:
    shrink = np.minimum(1.0, np.sqrt(_MAX_VARIANCE) / np.sqrt(matrix.diagonal()))
    return symmetric_part(matrix * shrink * shrink[:, None])

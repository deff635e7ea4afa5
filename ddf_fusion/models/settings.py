"""The kinds of value that a model's scenario keys take: JSON Schema, and conversion."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddf_fusion.graph.linalg import Array, is_positive_definite

Schema = dict[str, Any]

NUMBER: Schema = {"type": "number"}
POSITIVE: Schema = {"type": "number", "exclusiveMinimum": 0}
VARIANCE: Schema = {
    "type": ["number", "array"],
    "items": {"type": ["number", "array"], "items": NUMBER},
}

# Beyond this a variance says "unknown", and larger ones would only overflow.
_LARGEST_VARIANCE = 1e30
_SMALLEST_VARIANCE = 1e-30


def covariance(value: ArrayLike, size: int, what: str = "the variance") -> Array:
    """Expand one number, a diagonal or a full matrix, and check that it is a covariance."""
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
    matrix = given if given.ndim == 2 else np.diag(np.broadcast_to(given, size))
    if matrix.diagonal().min() >= _SMALLEST_VARIANCE:
        deviations = np.sqrt(matrix.diagonal())
        with np.errstate(over="ignore", invalid="ignore"):
            correlation = matrix / deviations / deviations[:, None]
            if np.abs(correlation - correlation.T).max() > 1e-6:
                raise ValueError(f"{what} is not symmetric")
        if np.abs(correlation).max() < 2 and is_positive_definite(correlation):
            shrink = np.minimum(1.0, np.sqrt(_LARGEST_VARIANCE) / deviations)
            matrix = matrix * shrink * shrink[:, None]
            symmetric: Array = (matrix + matrix.T) / 2
            return symmetric
    raise ValueError(f"{what} is not positive definite")

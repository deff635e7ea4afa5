"""Numerical differentiation, for models that bring no Jacobian of their own."""

from collections.abc import Callable, Sequence

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrapped

# A power of two, so that adding it is exact even to a coordinate of UTM size.
_STEP = 2.0**-14


def differentiate(
    function: Callable[[Array], Array], point: Array, angles: Sequence[int] = ()
) -> Array:
    """Return the Jacobian at `point` by central differences. `angles` are rows of the output."""
    steps = _STEP * np.eye(len(point))
    changes = [np.subtract(function(point + d), function(point - d)) for d in steps]
    return wrapped(np.column_stack(changes), angles) / (2 * _STEP)

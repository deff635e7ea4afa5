"""The one place where angles wrap.

A state's angle runs on past pi, so that a Gaussian over it stays unimodal. Only differences, and
what is shown to the user, are wrapped.
"""

from collections.abc import Sequence

import numpy as np

from ddf_fusion.graph.linalg import Array


def wrap(angles: Array) -> Array:
    """Return angles brought into [-pi, pi)."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def wrapped(values: Array, angles: Sequence[int]) -> Array:
    """Return `values` with the rows `angles` brought into [-pi, pi)."""
    if not angles:
        return values
    result = np.array(values, dtype=float)
    for row in angles:
        result[row] = wrap(result[row])
    return result

"""The one place where angles wrap.

A state's angle runs on past pi, so that a Gaussian over it stays unimodal. Only differences, and
what is shown to the user, are wrapped.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from ddf_fusion.graph.linalg import Array

Angles = TypeVar("Angles", float, Array)


def wrap(angles: Angles) -> Angles:
    """Return an angle, or an array of them, brought into [-pi, pi)."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def wrapped(values: Array, angles: Sequence[int]) -> Array:
    """Return `values` with the rows `angles` brought into [-pi, pi)."""
    if not angles:
        return values
    result, rows = np.array(values, dtype=float), list(angles)
    result[rows] = wrap(result.take(rows, axis=0))
    return result

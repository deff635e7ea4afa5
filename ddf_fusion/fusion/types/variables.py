"""A named state to estimate, with its motion model and its prior."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.models.control import Control
from ddf_fusion.models.motion import MotionModel


@dataclass(frozen=True, eq=False)
class Variable:
    """A named state, how it moves, and its prior. One with no `covariance` is known exactly."""

    name: str
    motion: MotionModel
    mean: Array
    covariance: Array | None
    control: Control

    @cached_property
    def xy(self) -> list[int]:
        """Where x and y lie in its state."""
        return list(self.motion.position[:2])

    def state_in(self, belief: Moments) -> Array:
        """Return its absolute mean, from a belief in offsets from the prior means."""
        state: Array = self.mean + belief.mean_of(self.name)
        return state


def scope_of(variables: Iterable[Variable]) -> Scope:
    """Return the scope of some variables."""
    return Scope.of({variable.name: variable.motion.size for variable in variables})


def angles_in(scope: Scope, variables: Iterable[Variable]) -> list[int]:
    """Return where the angles of some variables lie in a scope."""
    return [scope.slices[v.name].start + index for v in variables for index in v.motion.angles]


#: The variance, in m^2, of a position that could be anywhere.
UNKNOWN_VARIANCE = 1e8


def unobserved_motion(motion: MotionModel, moved: float, turned: float) -> Array:
    """Return the covariance of a pose that has moved and turned with these variances."""
    covariance = np.zeros((motion.size, motion.size))
    for axis in motion.position or range(motion.size):
        covariance[axis, axis] = min(moved, UNKNOWN_VARIANCE)
    for axis in motion.angles:
        covariance[axis, axis] = min(turned, math.pi**2)
    return covariance

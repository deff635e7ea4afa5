"""A group's tracks as stacked arrays, given the sensor biases (Friedland's two-stage filter)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddf_fusion.graph.linalg import Array, symmetric_part, transposed
from ddf_fusion.models.motion import MotionModel
from ddf_fusion.models.sensor import position_selector
from ddf_fusion.tracking.regions import Polygon


@dataclass(frozen=True, eq=False)
class Group:
    """A kind of target whose members come and go. Its motion is linear and planar."""

    name: str
    motion: MotionModel
    #: The standard deviation of a new member's velocity on each axis.
    speed: float
    #: New members per second in the `area`, and the seconds for which one stays on average.
    arrivals: float
    lifetime: float
    area: Polygon
    #: Whether a member that leaves the area is gone. Robots may drive beyond where they began.
    is_bounded: bool
    #: A track is reported only while its position has a smaller standard deviation than this.
    max_spread: float

    @cached_property
    def position(self) -> list[int]:
        """Where x and y lie in a state."""
        return list(self.motion.position)

    @cached_property
    def selector(self) -> Array:
        """The matrix that picks them out."""
        return position_selector(self.motion)

    @cached_property
    def birth_covariance(self) -> Array:
        """The covariance of a new member whose position is known."""
        variances = np.full(self.motion.size, self.speed**2)
        variances[self.position] = 0.0
        return np.diag(variances)

    def propagate(self, mean: Array, covariance: Array, duration: float) -> tuple[Array, Array]:
        """Return F x and F P F' + Q for stacks of states. Going a little way back adds no Q."""
        if not duration:
            return mean, covariance
        motion = self.motion
        at = np.zeros(motion.size), np.zeros(motion.control_size)
        matrix = motion.jacobian(*at, duration)
        covariance = matrix @ covariance @ matrix.T
        if duration > 0:
            covariance = covariance + motion.noise(*at, duration)
        return matrix @ mean, covariance


@dataclass(frozen=True)
class Biases:
    """The mean and covariance of the sensors' biases, as offsets from their prior means."""

    mean: Array
    covariance: Array
    #: The length of u. See `Tracks`.
    consider_states: int = 2

    @cached_property
    def with_consider_states(self) -> Array:
        """The joint covariance of the biases s and the unit errors u."""
        covariance = np.eye(len(self.mean) + self.consider_states)
        covariance[: len(self.mean), : len(self.mean)] = self.covariance
        return covariance


class Tracks(NamedTuple):
    """Each state is N(A s + B u + b, C), where s are the biases.

    u ~ N(0, I) has two entries for the error of the poses that the track was seen from, and then
    two for each sensor's persistent error. Like a Schmidt filter's consider states, they are never
    estimated, and no number of scans averages them out.
    """

    names: Array
    existence: Array
    is_confirmed: Array
    #: [A | B | b] and C.
    mean: Array
    covariance: Array

    @classmethod
    def empty(cls, group: Group, width: int) -> "Tracks":
        """Return an empty stack, in which [A | B | b] has `width` columns."""
        size = group.motion.size
        states = np.zeros((0, size, width)), np.zeros((0, size, size))
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool), *states)

    def rows(self, index: Array) -> "Tracks":
        """Return a copy of some of the tracks."""
        return Tracks(*(array[index] for array in self))

    def concatenate(self, other: "Tracks") -> "Tracks":
        """Return these and the others."""
        return Tracks(*map(np.concatenate, zip(self, other, strict=True)))

    def predict(self, group: Group, duration: float) -> "Tracks":
        """Predict the states, and multiply the existence by exp(-duration / lifetime)."""
        if duration <= 0:
            return self
        existence = self.existence * np.exp(-duration / group.lifetime)
        mean, covariance = group.propagate(self.mean, self.covariance, duration)
        return Tracks(self.names, existence, self.is_confirmed, mean, covariance)

    def states(self, biases: Biases) -> Array:
        """Return each track's mean."""
        states: Array = self.mean[..., : len(biases.mean)] @ biases.mean + self.mean[..., -1]
        return states

    def positions(self, group: Group, biases: Biases) -> Array:
        """Return each track's position."""
        return self.states(biases)[:, group.position]

    def covariances(self, biases: Biases) -> Array:
        """Return each track's marginal covariance, C + [A B] Cov(s, u) [A B]'."""
        gains = self.mean[..., :-1]
        return symmetric_part(
            self.covariance + gains @ biases.with_consider_states @ transposed(gains)
        )

    def variances(self, group: Group) -> Array:
        """Return the mean variance of x and y, given the biases and the poses."""
        x, y = group.position
        variances: Array = (self.covariance[:, x, x] + self.covariance[:, y, y]) / 2
        return variances

"""Past states of a variable, by dead reckoning backwards from its present state."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.poses import PLANAR


class Prediction(Protocol):
    """One prediction of the filter, from the belief `previous` to `step`."""

    step: int
    previous: Moments | None
    transition: Transition | None
    #: The part of its process noise that is due to an unknown heading, and not to the motion.
    heading_noise: Mapping[str, Array]


@dataclass(frozen=True)
class PastState:
    """A past state as a function of the present one: x_then = then + J (x_now - now - w)."""

    is_pose: bool
    now: Array
    then: Array
    #: J, and the covariance of the process noise w that has accumulated in between.
    jacobian: Array
    noise: Array

    def ending_at(self, now: Array) -> "PastState":
        """Return the same motion, ending in another state. A pose's path moves rigidly."""
        if now is self.now:
            return self
        if not self.is_pose:
            return replace(self, now=now, then=self.then + self.jacobian.dot(now - self.now))
        rotation = PLANAR.rotation(now[2] - self.now[2])
        then = now + rotation.dot(self.then - self.now)
        noise = rotation @ self.noise @ rotation.T
        return PastState(True, now, then, PLANAR.lever_arm_jacobian(then - now), noise)

    def add_motion(self, start: Array, stop: Array) -> "PastState":
        """Add to `then` a short motion that was computed from a different `start`."""
        change = stop - start
        if self.is_pose:
            change = PLANAR.rotation(self.then[2] - start[2]).dot(change)
        return replace(self, then=self.then + change)


def past_states(
    variable: Variable, now: Array, predictions: Sequence[Prediction], steps: Collection[int]
) -> dict[int, PastState]:
    """Return a variable's state at some `steps`, given the `predictions` since, oldest first."""
    size, is_pose = len(now), variable.motion.pose_geometry is PLANAR
    then, forward, noise = now, np.eye(size), np.zeros((size, size))
    if not variable.motion.moves:
        return dict.fromkeys(steps, PastState(False, now, now, forward, noise))
    states, oldest = {}, min(steps)
    for prediction in reversed(predictions):
        if prediction.step in steps:
            states[prediction.step] = PastState(is_pose, now, then, np.linalg.pinv(forward), noise)
        if (
            prediction.step <= oldest
            or prediction.previous is None
            or prediction.transition is None
        ):
            break
        span, motion = prediction.transition.scope.slices[variable.name], prediction.transition
        matrix, offset = motion.matrix[span, span], motion.offset[span, 0]
        added = motion.noise[span, span] - prediction.heading_noise.get(variable.name, 0.0)
        if not matrix.any():  # The pose was reset here, so earlier states are unrelated to it.
            break
        noise = noise + forward @ added @ forward.T
        if is_pose:
            start = prediction.previous.vector[span, 0]
            change = matrix.dot(start) + offset - start
            heading_error = then[2] - change[2] - (variable.mean[2] + start[2])
            then = then - PLANAR.rotation(heading_error).dot(change)
            forward = PLANAR.lever_arm_jacobian(now - then)
        else:
            then = variable.mean + np.linalg.pinv(matrix).dot(then - variable.mean - offset)
            forward = forward @ matrix
    return states

"""Where a variable was at earlier steps, by dead reckoning back from where it is now."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.planar import is_planar_pose, lever_arm_jacobian, pose_rotation


class Prediction(Protocol):
    """One prediction: from the belief `previous_belief` to the step `step`."""

    step: int
    previous_belief: Moments | None
    transition: Transition | None
    #: The part of its noise that comes of not knowing a heading, rather than of the motion.
    swings: Mapping[str, Array]


@dataclass(frozen=True)
class PastState:
    """A variable was at `then` if it is at `now`, but for the process noise since."""

    is_pose: bool
    now: Array
    then: Array
    #: The derivative of `then` by `now`, and the covariance that the noise has added to `now`.
    back: Array
    noise: Array

    def given(self, now: Array) -> "PastState":
        """Return the same motion, ending in another state. A pose's path moves rigidly."""
        if now is self.now:
            return self
        if not self.is_pose:
            return replace(self, now=now, then=self.then + self.back.dot(now - self.now))
        turn = pose_rotation(now[2] - self.now[2])
        then = now + turn.dot(self.then - self.now)
        return PastState(
            True, now, then, lever_arm_jacobian(then - now), turn @ self.noise @ turn.T
        )

    def moved_on(self, start: Array, stop: Array) -> "PastState":
        """Add to `then` a short motion that was worked out from another `start`."""
        change = stop - start
        if self.is_pose:
            change = pose_rotation(self.then[2] - start[2]).dot(change)
        return replace(self, then=self.then + change)


def pasts(
    variable: Variable, now: Array, strides: Sequence[Prediction], steps: Collection[int]
) -> dict[int, PastState]:
    """Return a variable's past at some steps. `strides` lead up to the present, oldest first."""
    size, is_pose = len(now), is_planar_pose(variable.motion)
    then, onward, noise = now, np.eye(size), np.zeros((size, size))
    if not variable.motion.moves:
        return dict.fromkeys(steps, PastState(False, now, now, onward, noise))
    found, oldest = {}, min(steps)
    for stride in reversed(strides):
        if stride.step in steps:
            found[stride.step] = PastState(is_pose, now, then, np.linalg.pinv(onward), noise)
        if stride.step <= oldest or stride.previous_belief is None or stride.transition is None:
            break
        span, motion = stride.transition.scope.slices[variable.name], stride.transition
        matrix, offset = motion.matrix[span, span], motion.offset[span, 0]
        added = motion.noise[span, span] - stride.swings.get(variable.name, 0.0)
        if not matrix.any():  # It has been placed anew, so nothing leads further back.
            break
        noise = noise + onward @ added @ onward.T
        if is_pose:
            start = stride.previous_belief.vector[span, 0]
            change = matrix.dot(start) + offset - start
            heading_error = then[2] - change[2] - (variable.mean[2] + start[2])
            then = then - pose_rotation(heading_error).dot(change)
            onward = lever_arm_jacobian(now - then)
        else:
            then = variable.mean + np.linalg.pinv(matrix).dot(then - variable.mean - offset)
            onward = onward @ matrix
    return found

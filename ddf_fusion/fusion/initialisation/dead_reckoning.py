"""Past states of a variable, by dead reckoning backwards from its present state.

A `Path` is extended by each of the filter's predictions once, so a long memory costs no more than a
short one. Only the steps that have a buffered reading are kept in it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np

from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, identity, transposed
from ddf_fusion.graph.transition import Transition

# A past state is of no use once dead reckoning has added this variance to a heading since, or once
# the motion has shrunk a volume of states by the second.
_MAX_HEADING_DRIFT, _MIN_DETERMINANT = 0.25, 1e-6


class Prediction(Protocol):
    """One prediction of the filter, from the belief `previous` to `step`."""

    step: int
    previous: Moments | None
    transition: Transition | None
    #: The part of its process noise that is due to an unknown heading, and not to the motion.
    heading_noise: Mapping[str, Array]


class PastStates(NamedTuple):
    """Each past state is `then` + J (the error of the present state - `turn` w)."""

    then: Array
    jacobians: Array
    #: The covariance of the process noise w that has accumulated since, in the path's own axes.
    noise: Array
    turn: Array


@dataclass(frozen=True)
class Path:
    """A variable's motion from some past `steps` to its `head`. A pose's has its own frame."""

    variable: Variable
    head: Array
    steps: tuple[int, ...]
    #: For each step: the state, the Jacobian of the head by it, and the process noise since.
    states: Array
    forward: Array
    noise: Array

    @classmethod
    def empty(cls, variable: Variable) -> "Path":
        """Return a path with no past."""
        size = variable.motion.size
        squares = np.zeros((0, size, size))
        return cls(variable, np.zeros(size), (), np.zeros((0, size)), squares, squares)

    def extended(self, predictions: Sequence[Prediction], wanted: Collection[int]) -> "Path":
        """Return it after more predictions, with those of the `wanted` steps that are of use."""
        head, steps, states, forward, noise = self._parts(wanted)
        size = len(head)
        for prediction in predictions:
            if steps and prediction.transition is not None:
                head, matrix, added = self._move(head, prediction)
                forward, noise = matrix @ forward, matrix @ noise @ matrix.T + added
            if prediction.step in wanted and prediction.step not in steps:
                steps, states = (*steps, prediction.step), np.vstack([states, head])
                forward = np.concatenate([forward, identity(size)[None]])
                noise = np.concatenate([noise, np.zeros((1, size, size))])
        is_useful = np.abs(np.linalg.det(forward)) > _MIN_DETERMINANT
        if self.variable.motion.pose_geometry:
            is_useful &= noise[:, -1, -1] < _MAX_HEADING_DRIFT
        path = Path(self.variable, head, steps, states, forward, noise)
        return Path(self.variable, *path._parts(set(compress(steps, is_useful))))

    def ending_at(self, now: Array, rows: Array, shifts: Array) -> PastStates:
        """Return some of the past states, for each of a stack of present ones.

        Each is first moved by one of the `shifts`, which for a pose are along its own axes.
        """
        states, noise = self.states[rows], self.noise[rows]
        if (geometry := self.variable.motion.pose_geometry) is None:
            backward = np.linalg.inv(self.forward[rows])
            errors = (now - self.variable.mean - self.head)[:, None, :, None]
            then = self.variable.mean + states + shifts + (backward @ errors)[..., 0]
            return PastStates(then, backward, noise, identity(len(self.head)))
        states = states + (geometry.rotation(states[:, -1]) @ shifts[..., None])[..., 0]
        turn = geometry.rotation(now[:, -1] - self.head[-1])
        back = (states - self.head) @ transposed(turn)
        jacobians = geometry.lever_arm_jacobian(back)
        return PastStates(now[:, None] + back, jacobians, noise, turn[:, None])

    def _parts(self, wanted: Collection[int]) -> tuple[Array, tuple[int, ...], Array, Array, Array]:
        kept = np.array([step in wanted for step in self.steps], bool)
        steps = tuple(compress(self.steps, kept))
        return self.head, steps, self.states[kept], self.forward[kept], self.noise[kept]

    def _move(self, head: Array, prediction: Prediction) -> tuple[Array, Array, Array]:
        """Return the next head, F and Q. F is zero if the pose has been set anew."""
        variable, motion, previous = self.variable, prediction.transition, prediction.previous
        assert motion is not None
        assert previous is not None
        span = motion.scope.slices[variable.name]
        matrix, offset = motion.matrix[span, span], motion.offset[span, 0]
        added = motion.noise[span, span] - prediction.heading_noise.get(variable.name, 0.0)
        if (geometry := variable.motion.pose_geometry) is None or not matrix[0, 0]:
            return matrix.dot(head) + offset, matrix, added
        start = previous.vector[span, 0]
        turn = geometry.rotation(head[-1] - variable.mean[-1] - start[-1])
        change = turn.dot(matrix.dot(start) + offset - start)
        return head + change, geometry.lever_arm_jacobian(change), turn.dot(added).dot(turn.T)

"""First-estimates Jacobians (FEJ; Huang, Mourikis and Roumeliotis, 2010).

Rotating every pose and landmark about the origin changes no relative reading, so the global heading
is unobservable. An extended Kalman filter evaluates its Jacobians at estimates that keep moving,
and so gains spurious information about it. FEJ evaluates the derivatives by a heading at each
position's first estimate. For a pose that is its prediction, which gives the invariant EKF's
covariance.
"""

from collections.abc import Container, Iterable, Sequence
from functools import lru_cache

import numpy as np

from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, identity
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.poses import PLANAR, PoseGeometry

#: By variable, a position in the plane, as an offset from the prior mean.
Positions = dict[str, tuple[float, float]]


def is_needed(
    sources: Sequence[MeasurementSource], driven: Container[str], jointly_mapped: Container[str]
) -> bool:
    """Whether poses measure each other, or measure something static that is estimated too.

    Filters that map the same landmark would each have their own first estimate of it, and fusing
    them then distorts the map. A pose with fixes in the common frame has an observable heading.
    Only a range or a bearing alone needs FEJ in these two cases.
    """
    relative = [s for s in sources if s.is_relative]
    mapping = [s for s in relative if not s.operands[0].motion.moves]
    if any(s.target in driven for s in relative) or any(s.is_partial for s in mapping):
        return True
    fixed = {s.operands[0] for s in sources if s.observer is None and not s.is_height}
    return any(s.observer not in fixed for s in mapping) and not any(
        s.target in jointly_mapped for s in mapping
    )


def positions(names: Iterable[str], belief: Moments) -> Positions:
    """Return the mean positions of some poses."""
    mean, slices = belief.data[:, belief.scope.size].tolist(), belief.scope.slices
    return {name: (mean[row := slices[name].start], mean[row + 1]) for name in names}


def correct_transition(
    transition: Transition, point: Moments, corrections: Positions
) -> Transition:
    """Evaluate F at the first estimates, without changing the prediction of `point`.

    F[xy, heading] += (-dy, dx), where (dx, dy) is the last correction of a pose's position.
    """
    matrix, offset = transition.matrix.copy(), transition.offset.copy()
    for name, correction in corrections.items():
        span = transition.scope.slices[name]
        lever_arm = PoseGeometry(span.stop - span.start - 1).lever_arm_jacobian(correction)
        matrix[span, span] = matrix[span, span].dot(lever_arm)
    offset -= (matrix - transition.matrix).dot(point.vector[:, :1])
    return Transition(transition.scope, matrix, offset, transition.noise)


def correct_jacobian(
    source: MeasurementSource, jacobian: Array, at: Sequence[float], first: Positions
) -> Array:
    """Return an H that was evaluated `at` other states, as it would be at the `first` positions.

    H[:, heading] += H[:, xy] (-dy, dx), where (dx, dy) = at - first. For a landmark the heading is
    the observer's. One that has no first estimate yet is given this one.
    """
    change = None
    for name, row, heading in _lever_arms(source):
        x, y = first.setdefault(name, here := (at[row], at[row + 1]))
        if (x, y) != here:
            change = identity(len(at)).copy() if change is None else change
            change[row, heading], change[row + 1, heading] = y - here[1], here[0] - x
    return jacobian if change is None else jacobian.dot(change)


@lru_cache(maxsize=4096)
def _lever_arms(source: MeasurementSource) -> list[tuple[str, int, int]]:
    """List the positions that turn with a heading: the name, and the rows of x and the heading."""
    arms, slices = [], source.scope.slices
    for variable in (source.operands[0], source.observer):
        if variable is None or variable not in source.estimated:
            continue
        pose = variable if variable.motion.pose_geometry else source.observer
        if pose in source.estimated and (variable is pose or not variable.motion.moves):
            assert pose is not None
            arms.append((variable.name, slices[variable.name].start, slices[pose.name].stop - 1))
    return arms


def relative_covariance(source: MeasurementSource, belief: Moments) -> Array:
    """Return the target's covariance, less the error that its position shares with the observer."""
    target, observer = source.operands[0], source.observer
    if observer is None or observer not in source.estimated:
        return belief.covariance_of(target.name)
    lever_arm = target.state_in(belief)[target.xy] - observer.state_in(belief)[:2]
    geometry = observer.motion.pose_geometry or PLANAR
    axes = source.axes[: geometry.dimensions]
    rows = belief.scope.indices((target.name, observer.name))
    change = np.eye(target.motion.size, len(rows))
    change[axes, target.motion.size :] = -geometry.lever_arm_jacobian(lever_arm)[: len(axes)]
    relative: Array = change @ belief.matrix[rows[:, None], rows] @ change.T
    return relative

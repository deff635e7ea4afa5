"""Keeps a filter from learning how its whole map is turned, which no sighting can tell.

Turning every pose and landmark about the origin changes no relative reading. An extended Kalman
filter forgets that, because it evaluates its Jacobians at estimates that keep moving, and it grows
sure of a heading that is only drifting. The cure (Huang, Mourikis and Roumeliotis, 2010) is to let
every Jacobian turn each position about where it was first estimated. For a pose, that is its
prediction, which gives the invariant filter's covariance.
"""

from collections.abc import Container, Iterable, Mapping

import numpy as np

from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.planar import is_planar_pose, lever_arm_jacobian

#: By variable, a position in the plane, as an offset from the prior mean.
Positions = dict[str, Array]


def needs_first_estimates(sources: Iterable[MeasurementSource], driven: Container[str]) -> bool:
    """Whether poses sight each other, or map beacons by range or bearing alone."""
    return any(
        source.observer in source.estimated
        and source.operands[0] in source.estimated
        and (
            source.key.target in driven
            or (source.is_partial and not source.operands[0].motion.moves)
        )
        for source in sources
    )


def positions(names: Iterable[str], belief: Moments) -> Positions:
    """Return where a belief has some poses."""
    return {name: belief.mean_of(name)[:2] for name in names}


def fej_transition(
    transition: Transition, point: Moments, corrections: Mapping[str, Array]
) -> Transition:
    """Let each pose's heading error swing the correction that its position has just had, too."""
    matrix, offset = transition.matrix.copy(), transition.offset.copy()
    for name, correction in corrections.items():
        span = transition.scope.slices[name]
        matrix[span, span] = matrix[span, span].dot(lever_arm_jacobian(correction))
    offset -= (matrix - transition.matrix).dot(point.vector[:, :1])
    return Transition(transition.scope, matrix, offset, transition.noise)


def fej_jacobian_correction(
    source: MeasurementSource, jacobian: Array, at: Mapping[str, Array], first: Positions
) -> Array:
    """Return what to add to a Jacobian that was evaluated `at` other positions than the `first`.

    A landmark that has no first estimate yet is given this one.
    """
    terms, slices = np.zeros_like(jacobian), source.scope.slices
    for variable in (source.operands[0], source.observer):
        if variable is None or variable not in source.estimated:
            continue
        turner = variable if is_planar_pose(variable.motion) else source.observer
        if turner in source.estimated and (variable is turner or not variable.motion.moves):
            assert turner is not None
            start, here = slices[variable.name].start, at[variable.name][:2]
            dx, dy = here - first.setdefault(variable.name, here)
            terms[:, slices[turner.name].start + 2] += jacobian[:, start : start + 2].dot((-dy, dx))
    return terms


def relative_covariance(source: MeasurementSource, belief: Moments) -> Array:
    """Return the target's covariance, less the error that its position shares with the observer."""
    target, observer = source.operands[0], source.observer
    if observer is None or observer not in source.estimated:
        return belief.covariance_of(target.name)
    apart = target.state_in(belief)[target.xy] - observer.state_in(belief)[:2]
    rows = belief.scope.indices((target.name, observer.name))
    change = np.eye(target.motion.size, len(rows))
    change[target.xy, target.motion.size :] = -lever_arm_jacobian(apart)[:2]
    relative: Array = change @ belief.matrix[rows[:, None], rows] @ change.T
    return relative

"""Finds poses that ranges cannot tell from their mirror images.

Anchors on or near one line give the same ranges on both sides of it. If a belief straddles that
line, the posterior has two modes, and an extended Kalman filter becomes sure of one of them. In
space the same goes for a plane: a vertical one, or any other if nothing measures the height.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.poses import in_space

#: A pose with less than this variance, in m^2, is too near its mirror image to be misled by it.
WELL_LOCALISED = 0.02
# Another variable is of use as a reference if the variances of its position add up to less.
_MAX_REFERENCE_VARIANCE = 0.5
# The true positions that are tried, and the farthest that is plausible, in standard deviations.
_TRIALS, _PLAUSIBLE = (0.0, 1.0, -1.0, 2.0, -2.0, 3.0, -3.0), 3.5
_ITERATIONS, _DAMPING = 20, 1e-3
# It is clear which sensors are heard after this many seconds, and readings of one source.
_MIN_SECONDS, _MIN_READINGS = 1.0, 3
# After this many seconds without ranges, the next ones count as the first.
_MAX_SILENCE = 5.0


@dataclass(frozen=True)
class FirstRanges:
    """The belief before a pose's first ranges, and the sources that have been heard since."""

    since: float
    latest: float
    #: None once it has been judged.
    belief: Moments | None
    heard: tuple[MeasurementSource, ...] = ()

    def add(self, source: MeasurementSource, time: float) -> "FirstRanges":
        """Return it after one more reading."""
        heard = () if self.belief is None else (*self.heard, source)
        latest = max(time, self.latest) if is_range(source) else self.latest
        return replace(self, latest=latest, heard=heard)

    def is_over(self, time: float) -> bool:
        """Whether the ranges have stopped."""
        return time - self.latest > _MAX_SILENCE

    def is_complete(self, time: float) -> bool:
        """Whether every sensor that works has had time to be heard."""
        is_due = bool(self.heard) and time - self.since >= _MIN_SECONDS
        return is_due and max(map(self.heard.count, set(self.heard))) >= _MIN_READINGS


def is_range(source: MeasurementSource) -> bool:
    """Whether a source gives the distance between two things, and nothing else."""
    return source.is_partial and source.model.quantity == "range"


def mirror_offset(
    pose: Variable, sources: Collection[MeasurementSource], belief: Moments
) -> Array | None:
    """Return the offset of a pose's mirror image, if the sources could settle on the wrong one.

    For true positions t across the anchors' line, it minimises sum (|p - a| - |t - a|)^2 over the
    anchors a, from the reflection of t. A plausible minimum p on that side is a second mode.
    """
    covariance, mean = belief.covariance_of(pose.name)[:-1, :-1], pose.state_in(belief)[:-1]
    if covariance.trace() < WELL_LOCALISED:
        return None
    anchors = _anchors(pose, [source for source in sources if not source.is_height], belief)
    for size in range(2, 3 if any(source.is_height for source in sources) else 1 + len(mean)):
        places = np.unique(anchors[:, :size], axis=0)
        offset = _reflection(places, mean[:size], covariance[:size, :size])
        if offset is not None:
            return np.append(offset, np.zeros(len(mean) - size))
    return None


def _reflection(anchors: Array, mean: Array, covariance: Array) -> Array | None:
    if len(anchors) < len(mean):
        return None
    centre = anchors.mean(axis=0)
    normal = np.linalg.svd(anchors - centre)[2][-1]
    variance, distance = normal @ covariance @ normal, normal.dot(mean - centre)
    if variance < WELL_LOCALISED or distance**2 > _PLAUSIBLE**2 * variance:
        return None
    for deviations in _TRIALS:
        true = mean + deviations * covariance.dot(normal) / math.sqrt(variance)
        side = normal.dot(true - centre)
        rival = _trilaterate(
            anchors, np.linalg.norm(true - anchors, axis=1), true - 2 * side * normal
        )
        is_distinct = math.dist(rival, true) ** 2 > WELL_LOCALISED
        is_plausible = (rival - mean) @ np.linalg.solve(covariance, rival - mean) < _PLAUSIBLE**2
        if is_distinct and is_plausible and side * normal.dot(rival - centre) < 0:
            offset: Array = -2 * distance * normal
            return offset
    return None


def _anchors(pose: Variable, sources: Iterable[MeasurementSource], belief: Moments) -> Array:
    """Return the places that it is ranged from, or none if another sensor tells the sides apart."""
    places = set()
    for source in sources:
        others = [v for v in source.operands[: 1 + bool(source.observer)] if v is not pose]
        if any(v in source.estimated and _is_vague(v, belief) for v in others):
            continue
        if not is_range(source) or others[0].motion.moves:
            return np.zeros((0, 3))
        state = others[0].state_in(belief) if others[0] in source.estimated else others[0].mean
        places.add(in_space(state[:-1] if others[0] is source.observer else state[source.axes]))
    return np.reshape(sorted(places), (-1, 3))


def _is_vague(variable: Variable, belief: Moments) -> bool:
    variances = belief.covariance_of(variable.name).diagonal()
    return bool(variances[variable.xy].sum() > _MAX_REFERENCE_VARIANCE)


def _trilaterate(anchors: Array, ranges: Array, point: Array) -> Array:
    """Return the local least-squares position, by damped Gauss-Newton."""
    for _ in range(_ITERATIONS):
        distances = np.maximum(np.linalg.norm(point - anchors, axis=1), 1e-9)
        jacobian = (point - anchors) / distances[:, None]
        normal = jacobian.T.dot(jacobian) + _DAMPING * np.eye(len(point))
        step = np.linalg.solve(normal, jacobian.T.dot(ranges - distances))
        point = point + step
        if step.dot(step) < 1e-6:
            break
    return point

"""Equivalent measurements (tracklets): the new information in a localiser's pose.

A localiser is itself a filter, so its poses are correlated in time. Given its last pose predicted
to now, N(m, P), and its new pose, N(m+, P+), the measurement z with covariance R that would have
updated the one to the other has (see docs/localizer.md)

    R^-1 = P+^-1 - P^-1,    R^-1 z = P+^-1 m+ - P^-1 m.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement, MeasurementLineariser
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.transition import Transition
from ddf_fusion.models.angles import wrapped

#: By pose, what its localiser believes, in offsets from the prior mean.
Tracks = Mapping[str, Moments]

# In every direction, at least this fraction of the information in a pose counts as new.
_MIN_INFORMATION = 1e-4
# The 99 % point of chi-squared with 3 degrees of freedom. A larger correction is a jump.
_CHI2_LIMIT = 11.34


@dataclass(slots=True)
class EquivalentMeasurements:
    """The localisers' beliefs `before` and `after` a step, and the `updates` that link them."""

    before: Tracks
    after: Tracks = field(default_factory=dict)
    updates: list[LinearMeasurement] = field(default_factory=list)
    _newest: dict[str, Reading] = field(default_factory=dict)

    def add(self, readings: Iterable[Reading]) -> None:
        """Keep the newest pose of each localiser, which includes the information of the others."""
        for reading in readings:
            if reading.source.is_localizer:
                name = reading.source.key.target
                known = self._newest.get(name, reading)
                self._newest[name] = max(known, reading, key=lambda each: each.identity[1:])

    def compute(
        self, lineariser: MeasurementLineariser, step: int, motion: Transition | None
    ) -> Transition | None:
        """Compute `after` and `updates`, and return the motion with the noise that they need."""
        after, noises, self.updates = {}, {}, []
        for name, track in self.before.items():
            if motion is not None:
                track = motion.part(track.scope).apply(track)
            if (reading := self._newest.get(name)) is not None:
                pose = _move_to_step(lineariser, reading, step, track)
                noises[name], value, covariance = _invert_update(track, pose)
                identity = np.eye(len(value))
                linear = LinearMeasurement(reading.source, identity, value, covariance, 0.0, {})
                self.updates.append(linear)
                # The prior's own step has no motion to inflate; the next pose makes up for that.
                track = linear.update(track) if motion is None else pose
            after[name] = track
        self.after = after
        return None if motion is None else motion.add_noise(noises)


def _move_to_step(
    lineariser: MeasurementLineariser, reading: Reading, step: int, track: Moments
) -> Moments:
    """Move a pose from its stamp to its step, and unwrap its heading to be near the track's."""
    variable = reading.source.operands[0]
    change = wrapped(reading.value - variable.mean[:, None] - track.vector, variable.motion.angles)
    linear = lineariser.linearise(reading, step, track.mapped(lambda mean: mean + change))
    inverse = np.linalg.inv(linear.jacobian)
    covariance = inverse @ (linear.covariance + linear.added_noise()) @ inverse.T
    return Moments.of(track.scope, covariance, inverse @ linear.value)


def _invert_update(predicted: Moments, pose: Moments) -> tuple[Array, Array, Array]:
    """Return the extra process noise, z and R with which a Kalman update gives the pose.

    In units in which the pose's covariance is I, let the prediction's be I + D, and the mean move
    by d. Then R = I + D^-1, and z lies D^-1 d beyond the pose. A Kalman filter's d has the
    covariance D, so process noise is added until D is positive definite and d is plausible.
    """
    root = np.linalg.cholesky(pose.matrix)
    whiten, unit = np.linalg.inv(root), np.eye(len(root))
    values, axes = np.linalg.eigh(whiten @ predicted.matrix @ whiten.T - unit)
    root, move = root @ axes, axes.T @ whiten @ (pose.vector - predicted.vector)
    # A move beyond the prediction's whole covariance is a relocalisation, in every direction.
    distance = float(np.vdot(move, move / (1 + values.clip(0.0))[:, None]))
    excess = max(0.0, distance / _CHI2_LIMIT - 1) ** 2 / (1 + distance / _CHI2_LIMIT)
    floored = values.clip(_MIN_INFORMATION) + excess
    noise, inverse = np.diag(floored - values), np.diag(1 / floored)
    shift = inverse @ move
    length = float(np.vdot(move, shift))
    if length > _CHI2_LIMIT:
        # The further beyond the limit, the nearer the noise comes to the whole of d d'.
        remaining = max(1.0, _CHI2_LIMIT**2 / length)
        noise += (1 / remaining - 1 / length) * move @ move.T
        inverse -= (1 - remaining / length) / length * shift @ shift.T
        shift *= remaining / length
    return root @ noise @ root.T, pose.vector + root @ shift, root @ (unit + inverse) @ root.T

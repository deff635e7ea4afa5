"""Takes from a localiser's pose only what is new since its last one. See docs/localizer.md."""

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

# In every direction, a pose brings at least this share of its information anew.
_LEAST_NEWS = 1e-4
# An honest filter's correction has a larger squared Mahalanobis length once in a hundred times.
_JUMP = 11.34


@dataclass(slots=True)
class EquivalentMeasurements:
    """One step of the localisers: their beliefs `before` and `after` it, and the `news` in it."""

    before: Tracks
    after: Tracks = field(default_factory=dict)
    news: list[LinearMeasurement] = field(default_factory=list)
    _newest: dict[str, Reading] = field(default_factory=dict)

    def add(self, readings: Iterable[Reading]) -> None:
        """Keep the newest pose of each localiser, which contains the step's others."""
        for reading in readings:
            if reading.source.is_localizer:
                name = reading.source.key.target
                known = self._newest.get(name, reading)
                self._newest[name] = max(known, reading, key=lambda each: each.identity[1:])

    def follow(
        self, measurements: MeasurementLineariser, step: int, motion: Transition | None
    ) -> Transition | None:
        """Work out `after` and `news`, and return the motion with the noise that they call for."""
        after, noises, self.news = {}, {}, []
        for name, track in self.before.items():
            if motion is not None:
                track = motion.part(track.scope).apply(track)
            if (reading := self._newest.get(name)) is not None:
                pose = _at_step(measurements, reading, step, track)
                noises[name], value, covariance = _equivalent(track, pose)
                news = LinearMeasurement(
                    reading.source, np.eye(len(value)), value, covariance, 0.0, {}
                )
                self.news.append(news)
                # The prior's own step has no motion to widen, so the next pose makes up for that.
                track = news.update(track) if motion is None else pose
            after[name] = track
        self.after = after
        return None if motion is None else motion.widened(noises)


def _at_step(
    measurements: MeasurementLineariser, reading: Reading, step: int, track: Moments
) -> Moments:
    """Move a pose from its stamp to its step, with its heading on the same turn as the track's."""
    variable = reading.source.operands[0]
    change = wrapped(reading.value - variable.mean[:, None] - track.vector, variable.motion.angles)
    linear = measurements.linearise(reading, step, track.mapped(lambda mean: mean + change))
    back = np.linalg.inv(linear.jacobian)
    covariance = back @ (linear.covariance + linear.drift()) @ back.T
    return Moments.of(track.scope, covariance, back @ linear.value)


def _equivalent(predicted: Moments, pose: Moments) -> tuple[Array, Array, Array]:
    """Return the process noise, and a value and its covariance, that turn one into the other.

    In units in which the pose's covariance is I, let the prediction's be I + D, and the mean move
    by d. The measurement has the covariance I + D^-1, and lies D^-1 d beyond the pose. A Kalman
    filter's d has the covariance D, so noise is added until D is positive and covers d.
    """
    root = np.linalg.cholesky(pose.matrix)
    whiten, unit = np.linalg.inv(root), np.eye(len(root))
    values, axes = np.linalg.eigh(whiten @ predicted.matrix @ whiten.T - unit)
    root, move = root @ axes, axes.T @ whiten @ (pose.vector - predicted.vector)
    # A move beyond the prediction's whole covariance is a fresh start, in every direction.
    surprise = float(np.vdot(move, move / (1 + values.clip(0.0))[:, None]))
    excess = max(0.0, surprise / _JUMP - 1) ** 2 / (1 + surprise / _JUMP)
    floored = values.clip(_LEAST_NEWS) + excess
    noise, inverse = np.diag(floored - values), np.diag(1 / floored)
    pull = inverse @ move
    length = float(np.vdot(move, pull))
    if length > _JUMP:
        # The further beyond the limit, the nearer the noise comes to the whole of d d'.
        left = max(1.0, _JUMP**2 / length)
        noise += (1 / left - 1 / length) * move @ move.T
        inverse -= (1 - left / length) / length * pull @ pull.T
        pull *= left / length
    return root @ noise @ root.T, pose.vector + root @ pull, root @ (unit + inverse) @ root.T

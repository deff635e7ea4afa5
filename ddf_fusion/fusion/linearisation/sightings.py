"""Linearises many sightings between robots at once, as arrays with a row for each.

One at a time, each reading is linearised at the result of the one before. That matters only while
the prediction is much less certain than a reading. Otherwise they can all be linearised at the
prediction, tested as one stack, and fused in a few large updates.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, identity, transposed, whiten
from ddf_fusion.models.angles import wrap

#: Fewer readings than this are quicker one at a time.
MIN_READINGS = 6
# The prediction of a reading may have this many times its variance.
_MAX_RATIO = 10.0
# The cost of one update grows with the cube of its rows, so it has no more readings than this.
_PER_UPDATE = 16


class SightingStack(NamedTuple):
    """Readings of one model, each of one planar pose from another, at their step.

    They are linearised at the prediction, which is the poses' first estimate.
    """

    #: Where each one's two poses lie in the state, and H for those.
    rows: Array
    jacobians: Array
    #: y, H P H' and R.
    residuals: Array
    predicted: Array
    noise: Array

    @classmethod
    def of(cls, readings: Sequence[Reading], prior: Moments) -> "SightingStack":
        scope, sources = prior.scope, [reading.source for reading in readings]
        rows = np.array([scope.rows(source.scope) for source in sources])
        states = np.array([source.origin for source in sources]) + prior.vector[rows, 0]
        pairs = zip(sources, states.reshape(-1, 2, 3), strict=True)
        expected, jacobians = zip(*(s.linearise(p[0], p[1]) for s, p in pairs), strict=True)
        residuals = np.concatenate([reading.value for reading in readings]).reshape(len(rows), -1)
        residuals, angles = residuals - expected, list(sources[0].model.angles)
        residuals[:, angles] = wrap(residuals[:, angles])
        stacked, covariances = np.array(jacobians), prior.data[rows[:, :, None], rows[:, None]]
        predicted = stacked @ covariances @ transposed(stacked)
        return cls(rows, stacked, residuals, predicted, np.array([r.noise for r in readings]))

    @property
    def is_precise(self) -> bool:
        """Whether the prediction is good enough to linearise every reading at."""
        predicted, noise = self.predicted.diagonal(0, 1, 2), self.noise.diagonal(0, 1, 2)
        return bool((predicted < _MAX_RATIO * noise).all())

    @property
    def sensitivities(self) -> Array:
        """See `MeasurementSource.sensitivity`."""
        lengths: Array = np.hypot(self.jacobians[..., 0], self.jacobians[..., 1])
        return lengths

    def weighted(self, factors: Array) -> "SightingStack":
        """Scale each R by its factor, and drop the readings whose factor is zero."""
        scaled = self._replace(noise=self.noise * factors[:, None, None])
        return SightingStack(*(array[factors > 0] for array in scaled))

    def downweighted(self, thresholds: Array) -> tuple["SightingStack", Array]:
        """Apply `LinearMeasurement.downweight` to each. Return the distances too."""
        covariance = self.predicted + self.noise
        distances = np.linalg.norm(whiten(covariance.transpose(1, 2, 0), self.residuals.T), axis=0)
        excess = np.maximum(distances / thresholds, 1.0) ** 4 - 1
        return self._replace(noise=self.noise + excess[:, None, None] * covariance), distances

    def measurements(self, source: Source, prior: Moments) -> Iterator[LinearMeasurement]:
        """Yield them as a few measurements with unit noise, of a `source` that has every state."""
        count, size = self.residuals.shape
        expected = self.jacobians @ prior.vector[self.rows, :1]
        both = np.concatenate((self.jacobians, self.residuals[..., None] + expected), axis=2)
        white = np.array(whiten(self.noise.transpose(1, 2, 0), both.transpose(1, 2, 0)))
        white, whole = white.transpose(2, 0, 1), np.zeros((count, size, prior.scope.size))
        np.put_along_axis(whole, self.rows[:, None], white[..., :-1], axis=2)
        for first in range(0, count, _PER_UPDATE):
            part = slice(first, first + _PER_UPDATE)
            jacobian, value = (
                whole[part].reshape(-1, whole.shape[2]),
                white[part, :, -1].reshape(-1, 1),
            )
            yield LinearMeasurement(source, jacobian, value, identity(len(value)), 0.0, {})

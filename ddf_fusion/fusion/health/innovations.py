"""Tells from a sensor's innovations whether it disagrees with everything else."""

import math
from collections import deque

import numpy as np
from scipy.special import chdtri

from ddf_fusion.graph.linalg import Array

# The verdict rests on this many of the latest innovations, and needs at least so many.
_WINDOW = 50
_FEWEST = 10
# Each counts as at most this many standard deviations, so that a few outliers decide nothing.
_CLIP = 3.0
# A well-modelled sensor fails a test with about this probability.
_FALSE_ALARM = 1e-7
_BIAS_SIGNIFICANCE = 5.3
# Smaller faults than these, in standard deviations, are not worth a warning.
_LEAST_SPREAD = 1.4
_LEAST_BIAS = 0.75


class InnovationStatistics:
    """A sensor's readings minus their forecasts, each over the standard deviation expected of it.

    Those of a well-modelled sensor have a mean of 0 and a root mean square of 1. `fault` describes
    how the latest ones fail that, if they do, and `worst_fault` is the gravest so far.
    """

    def __init__(self) -> None:
        self.checked = 0
        self.fault: str | None = None
        self.worst_fault: str | None = None
        #: Whether the latest innovations are too few, or too odd, to look at only some.
        self.needs_watching = True
        self._recent: deque[Array] = deque(maxlen=_WINDOW)
        self._weight = 0
        self._sums = np.zeros((4, 1))
        self._worst = 0.0

    @property
    def spread(self) -> float:
        """The root mean square over the whole run, in standard deviations."""
        return math.sqrt(self._sums[2].mean() / self._weight)

    @property
    def bias(self) -> tuple[Array, Array]:
        """The mean over the whole run, in the readings' units and in standard deviations."""
        return self._sums[0] / self._sums[3], self._sums[1] / self._weight

    def add(self, innovation: Array, variances: Array, weight: int) -> None:
        """Take one innovation, which stands for `weight` readings."""
        normalised = innovation / np.sqrt(variances)
        # A bias is a mean weighted by precision, or first sightings of a wide prior would rule it.
        row = np.array([innovation, normalised, normalised**2, 1 / variances])
        row[0] *= row[3]
        self._recent.append(row)
        self._sums = row * weight + (self._sums if self.checked else 0.0)
        self._weight += weight
        self.checked += 1
        is_due = not self.needs_watching or self.checked % (_FEWEST // 2) == 0
        if len(self._recent) >= _FEWEST and is_due:
            self._judge()

    def _judge(self) -> None:
        recent, count = np.array(self._recent), len(self._recent)
        clipped = recent[:, 1].clip(-_CLIP, _CLIP)
        mean, square = clipped.mean(axis=0), np.square(clipped).mean(axis=0)
        # How far each value's mean and mean square have gone towards the limit of a fault.
        biased = np.abs(mean) / max(_LEAST_BIAS, _BIAS_SIGNIFICANCE / math.sqrt(count))
        wide = square / max(_LEAST_SPREAD**2, chdtri(count, _FALSE_ALARM) / count)
        gravity = max(biased.max(), wide.max())
        self.needs_watching = count < _WINDOW // 2 or gravity > 0.7
        if gravity < (0.7 if self.fault else 1.0):  # A fault does not flicker at its limit.
            self.fault = None
            return
        sums = recent.sum(axis=0)
        spreads, offsets = np.sqrt(sums[2] / count), sums[1] / count
        index = int(np.argmax(spreads))
        if abs(offsets[index]) > 0.6 * spreads[index]:
            self.fault = (
                f"z{index + 1} is biased by {sums[0, index] / sums[3, index]:+.3g}, or "
                f"{abs(offsets[index]):.1f} standard deviations, against the other readings; "
                "check its calibration, mounting, frame and stamps"
            )
        else:
            self.fault = (
                f"z{index + 1} misses its prediction by {spreads[index]:.1f} times the expected "
                "standard deviation; check its variance, and the target's process noise"
            )
        if spreads[index] > self._worst:
            self._worst, self.worst_fault = spreads[index], self.fault

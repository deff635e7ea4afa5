"""Tests a sensor's innovations for a bias (z-test) and for excess variance (chi-squared)."""

import math
from collections import deque

import numpy as np
from scipy.special import chdtri

from ddf_fusion.graph.linalg import Array

# The tests use this many of the latest innovations, and need at least so many.
_WINDOW = 50
_MIN_SAMPLES = 10
# Each counts as at most this many standard deviations, so that a few outliers decide nothing.
_CLIP = 3.0
# A well-modelled sensor fails a test with about this probability.
_FALSE_ALARM = 1e-7
_BIAS_SIGNIFICANCE = 5.3
# Smaller faults than these, in standard deviations, are not worth a warning.
_MIN_RMS = 1.4
_MIN_BIAS = 0.75


class InnovationStatistics:
    """Statistics of a sensor's normalised innovations, (z - h(x)) / sqrt(diag S).

    Those of a well-modelled sensor have a mean of 0 and a root mean square of 1. `fault` describes
    how the latest ones fail that, if they do, and `worst_fault` is the most severe so far.
    """

    def __init__(self) -> None:
        self.checked = 0
        self.fault: str | None = None
        self.worst_fault: str | None = None
        #: Whether the innovations are so few, or so near a fault, that every step has to be
        #: checked.
        self.is_suspect = True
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
        # The bias is weighted by precision, or readings under a wide prior would dominate it.
        row = np.array([innovation, normalised, normalised**2, 1 / variances])
        row[0] *= row[3]
        self._recent.append(row)
        self._sums = row * weight + (self._sums if self.checked else 0.0)
        self._weight += weight
        self.checked += 1
        is_due = not self.is_suspect or self.checked % (_MIN_SAMPLES // 2) == 0
        if len(self._recent) >= _MIN_SAMPLES and is_due:
            self._run_tests()

    def _run_tests(self) -> None:
        recent, count = np.array(self._recent), len(self._recent)
        clipped = recent[:, 1].clip(-_CLIP, _CLIP)
        mean, square = clipped.mean(axis=0), np.square(clipped).mean(axis=0)
        # Each component's test statistics, as fractions of their thresholds.
        biased = np.abs(mean) / max(_MIN_BIAS, _BIAS_SIGNIFICANCE / math.sqrt(count))
        noisy = square / max(_MIN_RMS**2, chdtri(count, _FALSE_ALARM) / count)
        severity = max(biased.max(), noisy.max())
        self.is_suspect = count < _WINDOW // 2 or severity > 0.7
        if severity < (0.7 if self.fault else 1.0):  # Hysteresis.
            self.fault = None
            return
        sums = recent.sum(axis=0)
        rms, offsets = np.sqrt(sums[2] / count), sums[1] / count
        index = int(np.argmax(rms))
        if abs(offsets[index]) > 0.6 * rms[index]:
            self.fault = (
                f"z{index + 1} is biased by {sums[0, index] / sums[3, index]:+.3g}, or "
                f"{abs(offsets[index]):.1f} standard deviations, against the other readings; "
                "check its calibration, mounting, frame and stamps"
            )
        else:
            self.fault = (
                f"z{index + 1} misses its prediction by {rms[index]:.1f} times the expected "
                "standard deviation; check its variance, and the target's process noise"
            )
        if rms[index] > self._worst:
            self._worst, self.worst_fault = rms[index], self.fault

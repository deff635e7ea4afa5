"""Statistical tests on the innovations of every source, as arrays with a row for each source.

A measurement with the innovation y and its covariance S = H P H' + R = L L' has the whitened
innovation e = L^-1 y. While the models hold, these are independent and standard normal.

- The *gate* tests one measurement: e'e is chi-squared.
- A *window* tests for a bias. Its sum s <- a s + sqrt(1 - a^2) e forgets with the time constant
  1 / (1 - a), and s's is chi-squared too. A bank of windows stands for the unknown time at which a
  fault began, as in the likelihood ratio test of Willsky and Jones (1976).
- The *noise level* is the mean of (e - e_previous)^2 / 2, which no bias changes. If that is
  significantly above 1, R is scaled up by it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ddf_fusion.graph.linalg import Array

#: The windows' time constants, in steps with a reading.
_WINDOWS = np.array([2.0, 4.0, 8.0, 16.0, 32.0, 64.0])
_KEPT = (1 - 1 / _WINDOWS)[:, None]
_ADDED = np.sqrt(1 - _KEPT**2)
#: About the probability that a healthy sensor fails one test in so many seconds.
_FALSE_ALARM, _INTERVAL = 3e-9, 0.1
# The weight of a reading in three running noise levels, and the limit that each passes by chance
# less than once in 10^8 readings.
_NOISE_WEIGHTS, _NOISE_LIMITS = np.array([[0.15], [0.05], [0.01]]), np.array([[8.0], [4.0], [2.0]])
# R is no longer scaled once the level is below this. One reading counts for at most the second.
_NOISE_RELEASE, _NOISE_CLIP = 1.5, 16.0
# A reading with a larger e'e is a gross error, which says nothing of the noise.
_GROSS = 400.0


class Innovations(NamedTuple):
    """One reading's innovation, or those of several readings of one size along a leading axis."""

    #: The source's row.
    row: int | Array
    #: y, H P H' and the declared R.
    residual: Array
    predicted: Array
    noise: Array
    #: By how much each value changes for each metre that the target moves.
    sensitivity: Array
    #: By how many steps P is out of date. So many other innovations share its error.
    lateness: int | Array = 0


class InnovationTests:
    """Holds the constants. The state is a `table`, which is replaced and never modified."""

    def __init__(self, sizes: Sequence[int], siblings: Sequence[int]) -> None:
        """Each source has readings of some size, and a sensor with so many `siblings` in all."""
        size, count = max(sizes, default=1), len(_WINDOWS)
        self.initial = np.zeros(
            len(sizes),
            [
                ("heard", float),  # When, and how long after the time before.
                ("gap", float),
                ("latest", float, size),  # The mean of e at that step,
                ("is_outlier", bool),  # and whether it failed the gate.
                ("std", float, size),  # The root of diag(S), in the reading's units and in metres.
                ("resolution", float, size),
                ("windows", float, (count, size)),
                ("severity", float, count),  # Each window's statistic over its threshold.
                ("previous", float, size),
                ("noise_levels", float, (len(_NOISE_WEIGHTS), size)),
                ("noise_factor", float),
                ("noise_alarm", float),  # The factor that would be news,
                ("is_noisier", bool),  # and whether it has just been passed.
                ("totals", float, (4, size)),  # See `InnovationSummary`.
                ("readings", int),
                ("outliers", int),
            ],
        )
        self.initial["heard"] = -np.inf
        self.initial["noise_factor"] = self.initial["noise_levels"] = 1.0
        freedom = np.array(sizes, float)
        self.gates: Array = chdtri(freedom, _FALSE_ALARM / 3)
        # A long window has few independent values, and a sensor's targets share its false alarms.
        chances = _FALSE_ALARM * _WINDOWS / np.array(siblings, float)[:, None]
        self._thresholds: Array = chdtri(freedom[:, None], chances)

    def update(
        self, table: Array, time: float, batches: Sequence[Innovations]
    ) -> tuple[Array, Array]:
        """Return the table after one step's innovations, and the rows that had any."""
        table = table.copy()
        parts = [self._whiten(table, batch) for batch in batches]
        rows, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        counts = np.ones((len(rows), 1))
        if len(set(rows.tolist())) < len(rows):
            rows, values, counts = _average_by_row(rows, values)
        part = table[rows]
        whitened, std, resolution, correlation, overlap, is_outlier = values.swapaxes(0, 1)
        part["gap"], part["heard"] = time - part["heard"], time
        part["latest"], part["is_outlier"] = whitened, is_outlier[:, 0]
        part["std"], part["resolution"] = std, resolution
        # Readings that were predicted from one estimate share the fraction H P H' / S of e.
        whitened = whitened / np.sqrt(correlation * overlap + (1 - correlation) / counts)
        passed = ~part["is_outlier"][:, None, None]
        windows = _KEPT * part["windows"] + _ADDED * whitened[:, None]
        part["windows"] = windows = np.where(passed, windows, part["windows"])
        # A slow sensor has fewer chances of a false alarm, so each may be likelier.
        relief = 2 * np.log((part["gap"] / _INTERVAL).clip(0.01, 10.0))
        thresholds = self._thresholds[rows] - relief[:, None]
        part["severity"] = np.square(windows).sum(axis=2) / thresholds
        _update_noise(part, whitened)
        table[rows] = part
        return table, rows

    def _whiten(self, table: Array, batch: Innovations) -> tuple[Array, Array]:
        """Add readings to the totals, and return their rows and what `update` needs of each."""
        rows, residual, predicted, noise, sensitivity, lateness = batch
        size = residual.shape[1]
        covariance = predicted + noise * table["noise_factor"][rows, None, None]
        variance, shared = covariance.diagonal(0, 1, 2), predicted.diagonal(0, 1, 2)
        values = np.zeros((len(residual), 6, table["latest"].shape[1]))
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), residual[..., None])[..., 0]
        is_outlier = np.square(whitened).sum(axis=1) > self.gates[rows]
        std = np.sqrt(variance)
        values[:, 0, :size], values[:, 1, :size] = whitened, std
        values[:, 2, :size] = std / np.where(sensitivity > 0, sensitivity, 1.0)
        values[:, 3] = (shared / variance).max(axis=1, keepdims=True)
        values[:, 4], values[:, 5] = 1 + 2 * np.reshape(lateness, (-1, 1)), is_outlier[:, None]
        precision = 1 / (shared + noise.diagonal(0, -2, -1))
        normalised = residual * np.sqrt(precision)
        totals = np.array([residual * precision, normalised, normalised**2, precision])
        np.add.at(table["totals"][..., :size], rows, totals.swapaxes(0, 1))
        np.add.at(table["readings"], rows, 1)
        np.add.at(table["outliers"], rows, is_outlier)
        return np.asarray(rows), values


def bias_of(entry: np.void) -> Array:
    """Return the mean of e in the shortest window that fails, or else in the longest."""
    failed = np.flatnonzero(entry["severity"] > 1)
    window = failed[0] if len(failed) else -1
    mean: Array = entry["windows"][window] / np.sqrt(2 * _WINDOWS[window] - 1)
    return mean


def _average_by_row(rows: Array, values: Array) -> tuple[Array, Array, Array]:
    """Average each source's readings: those that passed the gate, unless most of them failed."""
    unique, index = np.unique(rows, return_inverse=True)
    is_outlier = values[:, -1, 0] > 0
    most_fail = 2 * np.bincount(index, is_outlier) > np.bincount(index)
    kept = is_outlier == most_fail[index]
    sums, counts = np.zeros((len(unique), *values.shape[1:])), np.bincount(index, kept)
    np.add.at(sums, index[kept], values[kept])
    return unique, sums / counts[:, None, None], counts[:, None]


def _update_noise(part: Array, whitened: Array) -> None:
    factor, levels = part["noise_factor"], part["noise_levels"]
    counts = (np.square(whitened).sum(axis=1) < _GROSS)[:, None]
    sample = np.minimum(np.square(whitened - part["previous"]) / 2, _NOISE_CLIP) * factor[:, None]
    levels = levels + _NOISE_WEIGHTS * counts[:, None] * (sample[:, None] - levels)
    levels[:, 2] = np.minimum(levels[:, 2], 2 * levels[:, 1])  # The slowest ends quickly too.
    part["noise_levels"], part["previous"] = levels, np.where(counts, whitened, part["previous"])
    is_noisy = (levels > _NOISE_LIMITS).any(axis=(1, 2)) | (factor > 1)
    if is_noisy.any():
        level = np.maximum(levels[:, 1:].max(axis=(1, 2)), levels[:, 0].max(axis=1) / 2)
        is_noisy &= level > _NOISE_RELEASE
        part["noise_factor"] = factor = np.where(is_noisy, level, 1.0)
        part["is_noisier"] = is_noisy & (factor > part["noise_alarm"])
        part["noise_alarm"] = np.where(
            part["is_noisier"], 4 * factor, is_noisy * part["noise_alarm"]
        )

"""Statistical tests on the innovations of every source, as arrays with a row for each source.

A measurement with the innovation y and its covariance S = H P H' + R = L L' has the whitened
innovation e = L^-1 y. While the models hold, these are independent and standard normal.

- The *gate* tests one measurement: e'e is chi-squared.
- A *window* tests for a bias. Its sum s <- a s + sqrt(1 - a^2) e forgets with the time constant
  1 / (1 - a), and s's is chi-squared too. A bank of windows stands for the unknown time at which a
  fault began, as in the likelihood ratio test of Willsky and Jones (1976).
- The *noise level* is a running mean of (e - e_previous)^2 / 2, which no bias changes. If that is
  significantly above 1, R is scaled up by it.

The sums are linear, so the innovations of several steps are added to them in one pass.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ddf_fusion.graph.linalg import Array

#: The windows' time constants, in steps with a reading.
_WINDOWS = np.array([2.0, 4.0, 8.0, 16.0, 32.0, 64.0])
_KEPT = 1 - 1 / _WINDOWS
#: Seconds between two tests of the windows. The gate tests each reading at once.
PERIOD = 0.4
#: The probability that a healthy reading fails the gate.
_FALSE_OUTLIER = 1e-9
#: The same for one test of a window, per step of its time constant. Over all the windows, it gives
#: a sensor one false alarm in about 70 hours.
_FALSE_ALARM = 1.2e-8
# The weight of a reading in three running noise levels, and the limit that each passes by chance
# less than once in 10^8 readings.
_NOISE_WEIGHTS, _NOISE_LIMITS = np.array([0.15, 0.05, 0.01]), np.array([[8.0], [4.0], [2.0]])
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
    #: The step's time, and by how many steps P is out of date. So many others share its error.
    time: float | Array
    lateness: int | Array


class InnovationTests:
    """Holds the constants. The state is a table, which begins as `initial`."""

    def __init__(self, sizes: Sequence[int], siblings: Sequence[int]) -> None:
        """Each source has readings of some size, and a sensor with so many `siblings` in all."""
        size, count = max(sizes, default=1), len(_WINDOWS)
        sample = [
            ("heard", float),  # The time of the latest step with a reading.
            ("is_outlier", bool),
            ("latest", float, size),  # The mean of e at that step.
            ("std", float, size),  # The root of diag(S), in the reading's units and in metres.
            ("resolution", float, size),
        ]
        self._sample = np.dtype([*sample, ("row", int), ("shared", float), ("overlap", float)])
        self._latest = [str(field[0]) for field in sample]
        sums = [
            ("gap", float),  # The time between the last two such steps.
            ("windows", float, (count, size)),
            ("severity", float, count),  # Each window's statistic over its threshold.
            ("previous", float, size),
            ("noise_levels", float, (len(_NOISE_WEIGHTS), size)),
            ("noise_factor", float),
            ("noise_alarm", float),  # The factor beyond which it would count as noisier still.
            ("totals", float, (4, size)),  # See `InnovationSummary`.
            ("readings", int),
            ("outliers", int),
        ]
        self.initial = np.zeros(len(sizes), [*sample, *sums])
        self.initial["heard"] = -np.inf
        self.initial["noise_factor"] = self.initial["noise_levels"] = 1.0
        freedom = np.array(sizes, float)
        self.gates: Array = chdtri(freedom, _FALSE_OUTLIER)
        # A long window has few independent values, and a sensor's targets share its false alarms.
        chances = _FALSE_ALARM * _WINDOWS / np.array(siblings, float)[:, None]
        self._thresholds: Array = chdtri(freedom[:, None], chances)

    def add(self, table: Array, batches: Sequence[Innovations]) -> None:
        """Add stacks of innovations, of one or more steps, to a table."""
        parts = [self._whiten(table, batch) for batch in batches]
        samples = parts[0] if len(parts) == 1 else np.concatenate(parts)
        samples = samples[np.lexsort((samples["heard"], samples["row"]))]
        samples, counts = _average_by_step(samples)
        rows, shared = samples["row"], samples["shared"]
        # Readings that were predicted from one estimate share the fraction H P H' / S of e.
        variances = shared * samples["overlap"] + (1 - shared) / counts
        whitened = samples["latest"] / np.sqrt(variances)[:, None]
        passed = ~samples["is_outlier"]
        gains = np.sqrt(1 - _KEPT**2)
        _accumulate(table["windows"], rows[passed], whitened[passed], _KEPT, gains)
        moderate = np.square(whitened).sum(axis=1) < _GROSS
        seen, whitened = rows[moderate], whitened[moderate]
        changes = whitened - _predecessors(table["previous"], seen, whitened)
        levels = np.minimum(changes**2 / 2, _NOISE_CLIP) * table["noise_factor"][seen, None]
        _accumulate(table["noise_levels"], seen, levels, 1 - _NOISE_WEIGHTS, _NOISE_WEIGHTS)
        gaps = samples["heard"] - _predecessors(table["heard"], rows, samples["heard"])
        last = _is_last(rows)
        rows, gaps = rows[last], gaps[last]
        table[self._latest][rows], table["gap"][rows] = samples[self._latest][last], gaps
        # A slow sensor has fewer chances of a false alarm, so each may be likelier.
        relief = 2 * np.log(np.minimum(np.maximum(gaps / PERIOD, 1.0), 2.5))
        statistics = np.square(table["windows"][rows]).sum(axis=2)
        table["severity"][rows] = statistics / (self._thresholds[rows] - relief[:, None])

    def _whiten(self, table: Array, batch: Innovations) -> Array:
        """Add readings to the totals, and return a sample for each."""
        rows, residual, predicted, noise, sensitivity, time, lateness = batch
        samples, size = np.zeros(len(residual), self._sample), residual.shape[1]
        covariance = predicted + noise * table["noise_factor"][rows, None, None]
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), residual[..., None])[..., 0]
        variance, shared = covariance.diagonal(0, 1, 2), predicted.diagonal(0, 1, 2)
        samples["row"], samples["heard"], samples["overlap"] = rows, time, 1 + 2 * lateness
        samples["is_outlier"] = np.square(whitened).sum(axis=1) > self.gates[rows]
        samples["latest"][:, :size], std = whitened, np.sqrt(variance)
        samples["std"][:, :size], samples["shared"] = std, (shared / variance).max(axis=1)
        samples["resolution"][:, :size] = std / np.where(sensitivity > 0, sensitivity, 1.0)
        precision = 1 / (shared + noise.diagonal(0, 1, 2))
        normalised = residual * np.sqrt(precision)
        totals = np.array([residual * precision, normalised, normalised**2, precision])
        np.add.at(table["totals"][..., :size], rows, totals.swapaxes(0, 1))
        table["readings"] += np.bincount(rows, minlength=len(table))
        table["outliers"] += np.bincount(samples["row"][samples["is_outlier"]], None, len(table))
        return samples


def rescale_noise(table: Array) -> list[int]:
    """Set each source's factor for R from its noise levels. Return the rows that got much worse."""
    levels, factor = table["noise_levels"], table["noise_factor"]
    is_noisy = (levels > _NOISE_LIMITS).any(axis=(1, 2)) | (factor > 1)
    if not is_noisy.any():
        return []
    # The slowest level ends with the next, so that a sensor is soon trusted again.
    slowest = np.minimum(levels[:, 2], 2 * levels[:, 1])
    levels[:, 2] = np.where(is_noisy[:, None], slowest, levels[:, 2])
    level = np.maximum(levels[:, 1:].max(axis=(1, 2)), levels[:, 0].max(axis=1) / 2)
    is_noisy &= level > _NOISE_RELEASE
    is_worse = is_noisy & (level > table["noise_alarm"])
    table["noise_factor"] = np.where(is_noisy, level, 1.0)
    table["noise_alarm"] = np.where(is_worse, 4 * level, is_noisy * table["noise_alarm"])
    return list(np.flatnonzero(is_worse).tolist())


def bias_of(entry: np.void) -> Array:
    """Return the mean of e in the shortest window that fails, or else in the longest."""
    failed = np.flatnonzero(entry["severity"] > 1)
    window = failed[0] if len(failed) else -1
    mean: Array = entry["windows"][window] / np.sqrt(2 * _WINDOWS[window] - 1)
    return mean


def _average_by_step(samples: Array) -> tuple[Array, Array | int]:
    """Average a source's samples of one step: those that passed the gate, unless most failed."""
    is_last = _is_last(samples["row"]) | _is_last(samples["heard"])
    if is_last.all():
        return samples, 1
    index: Array = np.cumsum(is_last) - is_last
    is_outlier = samples["is_outlier"]
    means = samples[is_last]
    means["is_outlier"] = 2 * np.bincount(index, is_outlier) > np.bincount(index)
    kept = is_outlier == means["is_outlier"][index]
    counts, means["latest"] = np.bincount(index, kept), 0.0
    np.add.at(means["latest"], index[kept], samples["latest"][kept] / counts[index[kept], None])
    return means, counts


def _accumulate(sums: Array, rows: Array, values: Array, kept: Array, gains: Array) -> None:
    """Apply s <- kept s + gain v to each of a row's sums, for each v in turn. `rows` is sorted."""
    sums *= np.power.outer(kept, np.bincount(rows, minlength=len(sums))).T[..., None]
    later = rows.searchsorted(rows, "right") - np.arange(1, len(rows) + 1)
    np.add.at(sums, rows, (gains * kept ** later[:, None])[..., None] * values[:, None])


def _predecessors(newest: Array, rows: Array, values: Array) -> Array:
    """Return the value before each in its row, and keep each row's last value in `newest`."""
    before, last = newest[rows], _is_last(rows)
    before[1:][~last[:-1]] = values[:-1][~last[:-1]]
    newest[rows[last]] = values[last]
    return before


def _is_last(keys: Array) -> Array:
    """Mark the last entry of each run of equal keys."""
    is_last = np.ones(len(keys), bool)
    is_last[:-1] = keys[1:] != keys[:-1]
    return is_last

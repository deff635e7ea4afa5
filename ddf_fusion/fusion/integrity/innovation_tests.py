"""Statistical tests on the innovations of every source, as arrays with a row for each source.

A measurement with the innovation y and its covariance S = H P H' + R = L L' has the whitened
innovation e = L^-1 y. While the models hold, these are independent and standard normal.

- The *gate* tests one measurement: e'e is chi-squared.
- A *window* tests for a bias. Its sum s <- a s + sqrt(1 - a^2) e forgets with the time constant
  1 / (1 - a), and s's is chi-squared too. A bank of windows stands for the unknown time at which a
  fault began, as in the likelihood ratio test of Willsky and Jones (1976).
- The *noise level* is a running mean of (e - e_previous)^2 / 2, which no bias changes. If that is
  significantly above 1, R is scaled up by it.

The sums are linear, so the innovations of several steps are added to them in one pass. That pass
waits for as long as no test can fail: by the Cauchy-Schwarz inequality, s's grows by at most the
sum of e'e, and a noise level by at most twice that times its weight.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ddf_fusion.graph.linalg import Array

#: The windows' time constants, in steps with a reading.
_WINDOWS = np.array([2.0, 4.0, 8.0, 16.0, 32.0, 64.0])
_KEPT = 1 - 1 / _WINDOWS
_GAINS = np.sqrt(1 - _KEPT**2)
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
_NOISE_KEPT = 1 - _NOISE_WEIGHTS
# R is no longer scaled once the level is below this. One reading counts for at most the second.
_NOISE_RELEASE, _NOISE_CLIP = 1.5, 16.0
# A sensor's thresholds are lowered for gaps of up to this many periods, and so by up to the second.
_MAX_GAP = 2.5
_MAX_RELIEF = 2 * np.log(_MAX_GAP)
# A reading with a larger e'e is a gross error, which says nothing of the noise.
_GROSS = 400.0

#: A *sample* is one reading's row of numbers. It begins with its source's row, its step's time, by
#: how many steps P is out of date, and e'e. Then come five vectors, each padded to the same length:
#: y, e, the diagonals of H P H' and of the declared R, and by how much each value changes for each
#: metre that the target moves.
_ROW, _TIME, _LATENESS, _SQUARE, HEADER = range(5)
VECTORS = 5


class _Runs(NamedTuple):
    """Samples that are sorted by source: each source's row, first and last sample, and count."""

    rows: Array
    firsts: Array
    lasts: Array
    counts: Array
    #: For each sample, how many of its source's come after it.
    later: Array

    @classmethod
    def of(cls, rows: Array) -> "_Runs":
        counts = np.bincount(rows)
        (present,) = counts.nonzero()
        counts = counts[present]
        lasts = counts.cumsum() - 1
        later = lasts.repeat(counts) - np.arange(len(rows))
        return cls(present, lasts - counts + 1, lasts, counts, later)

    def accumulate(self, sums: Array, values: Array, kept: Array, gains: Array) -> Array:
        """Apply s <- kept s + gain v to each of a source's sums, for each v. Return those."""
        terms = (gains * kept ** self.later[:, None])[..., None] * values[:, None]
        new: Array = sums[self.rows] * (kept ** self.counts[:, None])[..., None]
        new += np.add.reduceat(terms, self.firsts)
        sums[self.rows] = new
        return new

    def differences(self, newest: Array, values: Array) -> Array:
        """Return each value less its source's one before, and keep the last ones in `newest`."""
        before = np.empty_like(values)
        before[1:], before[self.firsts] = values[:-1], newest[self.rows]
        newest[self.rows] = values[self.lasts]
        return np.subtract(values, before, before)


class InnovationTests:
    """Holds the constants. The state is a table, which begins as `initial`."""

    def __init__(self, sizes: Sequence[int], siblings: Sequence[int]) -> None:
        """Each source has readings of some size, and a sensor with so many `siblings` in all."""
        size, count = max(sizes, default=1), len(_WINDOWS)
        #: The length of a sample's vectors.
        self.size = size
        fields = {
            "heard": (),  # The time of the latest step with a reading.
            "is_outlier": (),
            "latest": (size,),  # The mean of e at that step.
            "std": (size,),  # The root of diag(S), in the reading's units and in metres.
            "resolution": (size,),
            "gap": (),  # The time between the last two such steps.
            "windows": (count, size),
            "severity": (count,),  # Each window's statistic over its threshold.
            "previous": (size,),
            "noise_levels": (len(_NOISE_WEIGHTS), size),
            "noise_factor": (),
            "noise_alarm": (),  # The factor beyond which it would count as noisier still.
            "totals": (4, size),  # See `InnovationSummary`.
            "readings": (),
            "outliers": (),
        }
        self.initial = np.zeros(
            len(sizes), [(name, float, shape) for name, shape in fields.items()]
        )
        self.initial["heard"] = -np.inf
        self.initial["noise_factor"] = self.initial["noise_levels"] = 1.0
        freedom = np.array(sizes, float)
        self.gates: Array = chdtri(freedom, _FALSE_OUTLIER)
        # A long window has few independent values, and a sensor's targets share its false alarms.
        chances = _FALSE_ALARM * _WINDOWS / np.array(siblings, float)[:, None]
        self._thresholds: Array = chdtri(freedom[:, None], chances)
        self._is_padding = np.arange(size) >= freedom[:, None]
        self._has_padding = bool(self._is_padding.any())

    def add(self, table: Array, samples: Array) -> None:
        """Add the samples of one or more steps, which are in order of time, to a table."""
        samples = samples[samples[:, _ROW].argsort(kind="stable")]
        rows = samples[:, _ROW].astype(int)
        runs, is_outlier = _Runs.of(rows), samples[:, _SQUARE] > self.gates[rows]
        vectors = samples[:, HEADER:].reshape(-1, VECTORS, self.size).swapaxes(0, 1)
        residual, whitened, predicted, noise, sensitivity = vectors
        if self._has_padding:
            noise += self._is_padding[rows]
        self._add_totals(table, runs, residual, 1 / (predicted + noise))
        if has_outliers := is_outlier.any():
            table["outliers"] += np.bincount(rows, is_outlier, len(table))
        variance = predicted + noise * table["noise_factor"][rows, None]

        times, counts = samples[:, _TIME], None
        is_last = (times[1:] != times[:-1]) | (runs.later[:-1] == 0)
        if not is_last.all():
            is_last = np.append(is_last, True)
            whitened, is_outlier, counts = _average_by_step(whitened, is_outlier, is_last)
            parts = samples, rows, times, variance, predicted, sensitivity
            samples, rows, times, variance, predicted, sensitivity = (a[is_last] for a in parts)
            runs = _Runs.of(rows)

        present, lasts = runs.rows, runs.lasts
        std, slope = np.sqrt(variance[lasts]), sensitivity[lasts]
        table["is_outlier"][present], table["latest"][present] = is_outlier[lasts], whitened[lasts]
        table["std"][present], table["resolution"][present] = std, std / (slope + (slope == 0))
        table["gap"][present] = gaps = runs.differences(table["heard"], times)[lasts]

        if counts is not None or samples[:, _LATENESS].any():
            # Readings that were predicted from one estimate share the fraction H P H' / S of e.
            shared, overlap = (predicted / variance).max(axis=1), 1 + 2 * samples[:, _LATENESS]
            variances = shared * overlap + (1 - shared) / (1 if counts is None else counts)
            whitened = whitened / np.sqrt(variances)[:, None]
        if has_outliers:
            self._add_around_outliers(table, rows, whitened, is_outlier)
            windows = table["windows"][present]
        else:
            windows = runs.accumulate(table["windows"], whitened, _KEPT, _GAINS)
            self._add_noise(table, runs, rows, whitened)
        # A slow sensor has fewer chances of a false alarm, so each may be likelier.
        relief = 2 * np.log(np.minimum(np.maximum(gaps / PERIOD, 1.0), _MAX_GAP))
        statistics = np.einsum("rwi,rwi->rw", windows, windows)
        table["severity"][present] = statistics / (self._thresholds[present] - relief[:, None])

    def headroom(self, table: Array) -> Array:
        """Return for each source the sum of e'e below which none of its tests can fail."""
        windows = table["windows"]
        biased = self._thresholds - _MAX_RELIEF - np.einsum("rwi,rwi->rw", windows, windows)
        noisy = (_NOISE_LIMITS - table["noise_levels"]) / (2 * _NOISE_WEIGHTS[:, None])
        noisy -= np.square(table["previous"])[:, None] / 2
        room: Array = np.minimum(biased.min(axis=1), noisy.min(axis=(1, 2)))
        return room

    def _add_totals(self, table: Array, runs: _Runs, residual: Array, precision: Array) -> None:
        normalised = residual * np.sqrt(precision)
        terms = np.concatenate([residual * precision, normalised, normalised**2, precision], axis=1)
        table["totals"][runs.rows] += np.add.reduceat(terms, runs.firsts).reshape(-1, 4, self.size)
        table["readings"][runs.rows] += runs.counts

    def _add_noise(self, table: Array, runs: _Runs, rows: Array, whitened: Array) -> None:
        changes = runs.differences(table["previous"], whitened)
        levels = np.minimum(changes**2 / 2, _NOISE_CLIP) * table["noise_factor"][rows, None]
        runs.accumulate(table["noise_levels"], levels, _NOISE_KEPT, _NOISE_WEIGHTS)

    def _add_around_outliers(
        self, table: Array, rows: Array, whitened: Array, is_outlier: Array
    ) -> None:
        """The windows leave out what has failed the gate, and the noise levels what is gross."""
        if (passed := ~is_outlier).any():
            _Runs.of(rows[passed]).accumulate(table["windows"], whitened[passed], _KEPT, _GAINS)
        if (moderate := np.square(whitened).sum(axis=1) < _GROSS).any():
            self._add_noise(table, _Runs.of(rows[moderate]), rows[moderate], whitened[moderate])


def copy_table(table: Array) -> Array:
    """Return a copy. As plain numbers that is one block, and not one field after another."""
    return table.view(float).copy().view(table.dtype)


def copy_rows(source: Array, target: Array, rows: Mapping[int, int]) -> None:
    """Copy some rows to other rows of a table whose vectors may have another length."""
    for name in source.dtype.names or ():
        values, field = source[name][list(rows)], target[name]
        common = tuple(map(slice, map(min, values.shape[1:], field.shape[1:])))
        whole = (slice(None), *common)
        field[whole][list(rows.values())] = values[whole]


def fits(samples: Array, headroom: Array) -> bool:
    """Whether every source's samples are within its headroom."""
    spent = np.bincount(samples[:, _ROW].astype(int), samples[:, _SQUARE], len(headroom))
    return bool((spent < headroom).all())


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


def _average_by_step(
    whitened: Array, is_outlier: Array, is_last: Array
) -> tuple[Array, Array, Array]:
    """Average a source's e of one step: those that passed the gate, unless most failed."""
    index: Array = np.cumsum(is_last) - is_last
    is_failed = 2 * np.bincount(index, is_outlier) > np.bincount(index)
    kept = is_outlier == is_failed[index]
    counts, means = np.bincount(index, kept), np.zeros((len(is_failed), whitened.shape[1]))
    np.add.at(means, index[kept], whitened[kept] / counts[index[kept], None])
    return means, is_failed, counts

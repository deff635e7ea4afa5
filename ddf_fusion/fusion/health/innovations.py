"""Sums up the integrity monitor's findings for one sensor, in figures and in words."""

import math

import numpy as np

from ddf_fusion.fusion.integrity.innovation_tests import bias_of
from ddf_fusion.fusion.types.integrity import IntegrityReport
from ddf_fusion.graph.linalg import Array

#: The report of each filter that uses a sensor, and the sensor's rows in it.
Parts = list[tuple[IntegrityReport, list[int]]]


class InnovationSummary:
    """A sensor's innovations y, against the variances s^2 that the scenario leads one to expect.

    For a well-modelled sensor, y / s has a mean of 0 and a root mean square of 1. `fault` describes
    how the latest ones fail that, if they do, and `worst_fault` is the most severe so far.
    """

    def __init__(self) -> None:
        #: How many readings have failed the gate.
        self.outliers = 0
        self.fault: str | None = None
        self.worst_fault: str | None = None
        self.is_noisy = False
        self._parts: Parts = []
        self._whole: list[tuple[Array, int]] | None = None
        self._worst = 0.0

    @property
    def checked(self) -> int:
        """How many readings have been tested."""
        return sum(int(table["readings"].sum()) for table, _ in self._tables())

    @property
    def spread(self) -> float:
        """The root mean square over the whole run, in standard deviations."""
        return math.sqrt(self._totals()[2].mean() / self.checked)

    @property
    def bias(self) -> tuple[Array, Array]:
        """The mean over the whole run, in the readings' units and in standard deviations.

        The first is weighted by precision, or readings under a wide prior would dominate it.
        """
        totals = self._totals()
        return totals[0] / totals[3], totals[1] / self.checked

    def update(self, parts: Parts, is_healthy: bool) -> None:
        """Take the sensor's rows in each filter's report, all of which may be `is_healthy`."""
        faults, self._parts, self.outliers, self.is_noisy = [], parts, 0, False
        self._whole = None
        for report, rows in () if is_healthy else parts:
            factors = report.table["noise_factor"][rows]
            self.outliers += int(report.table["outliers"][rows].sum())
            self.is_noisy |= bool((factors > 1).any())
            # The longest window also finds a bias too small to make any variable suspect.
            is_odd = (factors > 1) | (report.table["severity"][rows, -1] > 1)
            odd = {*np.compress(is_odd, rows).tolist(), *report.biases.keys() & rows}
            faults += [_describe(report, row) for row in odd]
        severity, self.fault = max(faults) if faults else (0.0, None)
        if severity > self._worst:
            self._worst, self.worst_fault = severity, self.fault

    def _tables(self) -> list[tuple[Array, int]]:
        """Return the sensor's part of each table, and the length of its readings there."""
        if self._whole is None:
            parts = self._parts
            self._whole = [(r.whole_table()[rows], r.sources[rows[0]].size) for r, rows in parts]
        return self._whole

    def _totals(self) -> Array:
        """Return the sums of y / s^2, y / s, (y / s)^2 and 1 / s^2."""
        totals = [table["totals"][..., :size].sum(axis=0) for table, size in self._tables()]
        total: Array = np.sum([t for t in totals if t.shape == totals[0].shape], axis=0)
        return total


def is_healthy(report: IntegrityReport) -> bool:
    """Whether no source in a report has a fault, or has ever had an outlier."""
    table = report.table
    marks = np.maximum(table["noise_factor"], table["severity"][:, -1]) + table["outliers"]
    return not report.biases and marks.max(initial=0.0) <= 1


def _describe(report: IntegrityReport, row: int) -> tuple[float, str]:
    """Return a source's fault, in standard deviations and in words."""
    entry = report.table[row]
    ratio = math.sqrt(entry["noise_factor"])
    if ratio > 1:
        return ratio, (
            f"z{entry['noise_levels'].max(axis=0).argmax() + 1} misses its prediction by "
            f"{ratio:.1f} times the expected standard deviation, so it gets less weight; check "
            "its variance, and the target's process noise"
        )
    bias = report.biases.get(row, bias_of(entry))
    index = int(np.abs(bias).argmax())
    effect = ", so it is left out" if row in report.outvoted else ""
    return abs(bias[index]), (
        f"z{index + 1} is biased by {bias[index] * entry['std'][index]:+.3g}, or "
        f"{abs(bias[index]):.1f} standard deviations, against the other readings of "
        f"{report.sources[row].key.target}{effect}; check its calibration, mounting, frame and "
        "stamps"
    )

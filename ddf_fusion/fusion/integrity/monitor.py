"""Tests each reading against the prediction, and says which readings the filter is to use."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, repeat

import numpy as np

from ddf_fusion.copying import shallow_copy
from ddf_fusion.fusion.integrity.innovation_tests import (
    HEADER,
    PERIOD,
    VECTORS,
    InnovationTests,
    copy_rows,
    copy_table,
    fits,
    rescale_noise,
)
from ddf_fusion.fusion.integrity.isolation import FaultIsolator
from ddf_fusion.fusion.integrity.recovery import Recovery
from ddf_fusion.fusion.integrity.state import MonitorState, Samples
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.integrity import IntegrityReport
from ddf_fusion.fusion.types.sources import MeasurementSource, Source
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, whiten

#: No more samples than this wait to be summed.
_MAX_BACKLOG = 300

_Row = list[float]
#: Up to this many readings are quicker to screen one by one than as a stack.
_FEW = 5


class IntegrityMonitor:
    """The monitor of one filter at one step.

        monitor = monitor.next(step)  # Predict with `monitor.jumps`.
        factor = monitor.screen(...)  # Scale R by it, or leave the reading out.
        monitor.report()

    `screen` depends only on earlier steps, and `next` leaves its monitor as it is. So the outcome
    does not depend on the order of a step's readings, and a step can be recomputed.
    """

    def __init__(self, context: RunContext, sources: Iterable[Source], motion: Propagator) -> None:
        measuring = [source for source in sources if isinstance(source, MeasurementSource)]
        localised = {source.key.target for source in measuring if source.is_localizer}
        self._sources = sorted((s for s in measuring if not s.is_localizer), key=lambda s: s.key)
        #: Each monitored source's row.
        self.rows: Mapping[Source, int] = {source: n for n, source in enumerate(self._sources)}
        self._by_sensor: dict[tuple[str, str], list[int]] = {}
        for source, row in self.rows.items():
            self._by_sensor.setdefault(source.sensor, []).append(row)
        self._dt = context.config.timeline.dt
        isolator = FaultIsolator(self._sources, context.config.odometry, localised)
        related = zip(self._sources, isolator.related, strict=True)
        keys = [(source.sensor, rows[0]) for source, rows in related]
        siblings = list(map(Counter(keys).__getitem__, keys))
        self._tests = InnovationTests([source.size for source in self._sources], siblings)
        self._gates: list[float] = self._tests.gates.tolist()
        self._recovery = partial(Recovery, context.config, motion.odometry, self._sources, isolator)
        self._period = max(1, round(PERIOD / self._dt))
        self._step, self._time = context.origin, context.origin * self._dt
        self._is_due = self._has_outlier = False
        self._before, self._pending = (
            MonitorState(self._tests.initial, [], {}, self._tests.headroom(self._tests.initial)),
            list[Samples](),
        )
        self._after: MonitorState | None = None

    @property
    def jumps(self) -> Mapping[str, Array]:
        """By variable, the process noise to add to the prediction to this step."""
        return self._before.jumps

    @property
    def shifts(self) -> Sequence[tuple[Sequence[Variable], float]]:
        """More such noise: poses that move together, and the variance of that on each axis."""
        return self._before.shifts

    @property
    def lost(self) -> set[str]:
        """The poses that have to be initialised afresh from this step on."""
        return self._before.lost

    def next(self, step: int) -> "IntegrityMonitor":
        """Return the monitor of a later step."""
        monitor = shallow_copy(self)
        monitor._before, monitor._after = self._conclude(), None
        monitor._is_due = step // self._period > self._step // self._period
        monitor._step, monitor._time, monitor._pending = step, step * self._dt, []
        monitor._has_outlier = False
        return monitor

    def continuing(self, old: "IntegrityMonitor", kept: Collection[str]) -> "IntegrityMonitor":
        """Return a copy of this new one, with an old one's findings on what both have."""
        before, table = old._conclude(), copy_table(self._tests.initial)
        rows = {row: self.rows[source] for source, row in old.rows.items() if source in self.rows}
        copy_rows(old._summed(before), table, rows)

        def resized(bias: Array) -> Array:
            return np.append(bias, np.zeros(self._tests.size))[: self._tests.size]

        noisy = {rows[row]: factor for row, factor in before.noisy.items() if row in rows}
        monitor = shallow_copy(self)
        monitor._step, monitor._time = old._step, old._time
        monitor._after = MonitorState(
            table,
            [],
            noisy,
            None if noisy else self._tests.headroom(table),
            conflicts={
                rows[row]: replace(conflict, bias=resized(conflict.bias))
                for row, conflict in before.conflicts.items()
                if row in rows
            },
            corrections={v: c for v, c in before.corrections.items() if v.name in kept},
            faults={rows[n]: (f[0], resized(f[1])) for n, f in before.faults.items() if n in rows},
            excluded={rows[row] for row in before.excluded if row in rows},
            jumps={name: jump for name, jump in before.jumps.items() if name in kept},
            shifts=[([v for v in poses if v.name in kept], s) for poses, s in before.shifts],
            lost=before.lost.intersection(kept),
        )
        return monitor

    def screen(
        self, source: MeasurementSource, linear: LinearMeasurement, prior: Moments, lateness: int
    ) -> float:
        """Test one measurement. Return the factor for its R, or 0 to leave it out."""
        residual, predicted = linear.innovation(prior)
        parts = residual.tolist(), predicted.tolist(), linear.covariance.tolist()
        return self._screen(
            self.rows[source], *parts, source.sensitivity(linear.jacobian), lateness
        )

    def _screen(
        self,
        row: int,
        residual: _Row,
        predicted: list[_Row],
        noise: list[_Row],
        sensitivity: _Row,
        lateness: int,
    ) -> float:
        factor = self._before.noisy.get(row, 1.0)
        if len(residual) == 2:  # This is the usual size, and is quicker written out.
            ((a, _), (b, c)), ((d, _), (e, f)) = predicted, noise
            covariance, variances = (
                [[a + factor * d, 0.0], [b + factor * e, c + factor * f]],
                ([a, c], [d, f]),
            )
        else:
            pairs = (zip(*rows, strict=True) for rows in zip(predicted, noise, strict=True))
            covariance = [[p + factor * r for p, r in pair] for pair in pairs]
            variances = _diagonal(predicted), _diagonal(noise)
        whitened = whiten(covariance, residual)
        square, pad = math.hypot(*whitened) ** 2, [0.0] * (self._tests.size - len(residual))
        sample = [row, self._time, lateness, square, *residual, *pad, *whitened, *pad]
        sample += (*variances[0], *pad, *variances[1], *pad, *sensitivity, *pad)
        self._pending.append(sample)
        self._after = None
        if not square <= self._gates[row]:
            self._has_outlier = True
            return 0.0
        return 0.0 if row in self._before.excluded else factor

    def screen_stack(self, rows: Array, parts: Sequence[Array], lateness: int) -> Array | None:
        """The same for a stack, or None if every factor is 1.

        `parts` are y, H P H', R and the sensitivity. The last two may be one for all.
        """
        (residual, predicted, noise, sensitivity), before = parts, self._before
        if len(rows) <= _FEW:
            each = (
                a.tolist() if a.ndim == n else [a.tolist()] * len(rows)
                for a, n in zip(parts, (2, 3, 3, 2), strict=True)
            )
            found = list(map(self._screen, rows.tolist(), *each, repeat(lateness)))
            return None if found.count(1.0) == len(found) else np.array(found)
        factors = before.table["noise_factor"][rows] if before.noisy else None
        covariance = predicted + (noise if factors is None else factors[:, None, None] * noise)
        samples, size = (
            np.zeros((len(rows), HEADER + VECTORS * self._tests.size)),
            residual.shape[1],
        )
        vectors = samples[:, HEADER:].reshape(len(rows), VECTORS, -1)[..., :size].swapaxes(0, 1)
        vectors[0], vectors[1].T[:] = residual, whiten(covariance.transpose(1, 2, 0), residual.T)
        vectors[2], vectors[3] = predicted.diagonal(0, 1, 2), noise.diagonal(0, -2, -1)
        vectors[4], squares = sensitivity, np.einsum("ri,ri->r", vectors[1], vectors[1])
        samples[:, 0], samples[:, 1:3], samples[:, 3] = rows, (self._time, lateness), squares
        self._pending.append(samples)
        self._after, passed = None, squares <= self._tests.gates[rows]
        if passed.all() and not before.excluded:
            return factors
        self._has_outlier |= not passed.all()
        used: Array = (passed & ~np.isin(rows, list(before.excluded))) * (
            1.0 if factors is None else factors
        )
        return used

    @property
    def has_suspects(self) -> bool:
        """Whether the `report` would name any."""
        return bool(self._conclude().suspects)

    def report(self) -> IntegrityReport:
        """Return the findings, with all the innovations so far."""
        state = self._conclude()
        suspects = {variable.name: suspicion for variable, suspicion in state.suspects.items()}
        biases = {row: bias for row, (_, bias) in state.faults.items()}
        rest = state.table, self._by_sensor, biases, state.outvoted, partial(self._summed, state)
        return IntegrityReport(suspects, self._sources, *rest)

    def _conclude(self) -> MonitorState:
        """Return the state after the innovations so far."""
        if self._after is not None:
            return self._after
        before, now = self._before, self._time
        state = self._after = MonitorState(
            before.table, before.backlog + self._pending, before.noisy, before.headroom
        )
        if before.corrections or before.faults:
            state.corrections = {v: c for v, c in before.corrections.items() if now < c.until}
            state.faults = {row: fault for row, fault in before.faults.items() if now < fault[0]}
            state.suspects = {v: each.suspicion for v, each in state.corrections.items()}
        if self._has_outlier or before.conflicts or (self._is_due and not self._can_wait(state)):
            state.conflicts = before.conflicts.copy()
            self._run_tests(state)
        if state.conflicts:
            self._recovery(before, now).resolve_conflicts(state)
            state.excluded = {row for row, c in state.conflicts.items() if c.is_lasting}
        return state

    def _can_wait(self, state: MonitorState) -> bool:
        """Whether the tests that are due would all pass, so that their sums can be put off."""
        if state.headroom is None:
            return False
        samples = _join(state.backlog) if state.backlog else np.zeros((0, HEADER))
        state.backlog = [samples] if state.backlog else []
        return len(samples) < _MAX_BACKLOG and fits(samples, state.headroom)

    def _summed(self, state: MonitorState) -> Array:
        """Return a state's table with all its samples."""
        table = copy_table(state.table)
        if state.backlog:
            self._tests.add(table, _join(state.backlog))
        return table

    def _run_tests(self, state: MonitorState) -> None:
        """Windows and noise levels are judged only when due, whenever else they are summed."""
        table = state.table = self._summed(state)
        state.backlog = []
        state.headroom = None if state.noisy else self._tests.headroom(table)
        is_quiet = state.headroom is not None and state.headroom.min(initial=1.0) > 0
        if is_quiet and not (self._has_outlier or state.conflicts):
            return
        recovery, is_heard = self._recovery(self._before, self._time), table["heard"] == self._time
        is_alarm = is_heard & (table["is_outlier"] > 0)
        if self._is_due:
            is_recent = table["heard"] > self._time - (self._period - 0.5) * self._dt
            is_alarm |= is_recent & (table["severity"].max(axis=1, initial=0) > 1)
            for row in rescale_noise(table):
                recovery.distrust(state, row)
            noisy = np.flatnonzero(table["noise_factor"] > 1).tolist()
            state.noisy = {row: float(table["noise_factor"][row]) for row in noisy}
            state.headroom = None if noisy else state.headroom
        for row in state.conflicts:
            is_alarm[row] = is_heard[row]
        for row in np.flatnonzero(is_alarm).tolist():
            recovery.update_conflict(state, row, self._gates[row])


def _diagonal(matrix: list[_Row]) -> _Row:
    return [row[index] for index, row in enumerate(matrix)]


def _join(backlog: Sequence[Samples]) -> Array:
    """Return the samples as one array, in the same order."""
    runs = groupby(backlog, lambda samples: isinstance(samples, list))
    parts = [
        np.array(list(run)) if is_single else np.concatenate(list(run)) for is_single, run in runs
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)

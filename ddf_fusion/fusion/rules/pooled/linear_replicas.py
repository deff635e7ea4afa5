"""Kalman filters of linear targets that share their models, vectorised over the targets."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ddf_fusion.fusion.filtering.intra_step import (
    Augmented,
    Update,
    predict_stack,
    update_up_to_step,
)
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.linearisation.measurements import MeasurementLineariser
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.network.routing import Router
from ddf_fusion.fusion.rules.pooled.cluster_filter import release_statics
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import AnyReading, Reading
from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, semidefinite, transposed
from ddf_fusion.graph.transition import Transition

# See `ReplicaStep.cost`.
_STEP_COST, _UPDATE_COST, _READING_COST = 250e-6, 250e-6, 20e-6


class _Model(NamedTuple):
    """One sensor at one time, for every cluster: z + shift = H x + G s + noise."""

    by_x: Array
    by_statics: Array
    shifts: Array
    process_noise: Array | None
    sensitivity: Array


class LinearReplicas(Replicas):
    """The models are evaluated for the first cluster alone.

    They are linear and the same for all, so the others differ only by a term in their prior means.
    """

    def __init__(
        self,
        batch: ClusterBatch,
        context: RunContext,
        propagator: Propagator,
        length: int,
        router: Router,
    ) -> None:
        super().__init__(batch, context, propagator, length, router)
        self._first = batch.clusters[0]
        self._scope = scope_of(self._first.moving)
        means = np.array([cluster.moving[0].mean for cluster in batch.clusters])[..., None]
        self._deltas = means - means[0]
        self._all = list(range(len(means)))
        self._slots = {
            source: (row, sensor)
            for row, cluster in enumerate(batch.clusters)
            for sensor, source in enumerate(cluster.sources)
        }
        if context.columns == 1:
            self.needs_statics = True
            monitor = self._prior.monitor = IntegrityMonitor(context, batch.sources, propagator)
            # By sensor and cluster, the source's row in the monitor.
            self._monitored = np.array(
                [[monitor.rows[s] for s in c.sources] for c in batch.clusters]
            ).T
        self._offsets = lru_cache(maxsize=1)(self._offsets_of)
        self._at_step = [self._model(n, 0, 0.0) for n in range(len(self._first.sources))]

    def _filter_step(self, record: ReplicaStep, before: ReplicaStep) -> None:
        record.monitor = before.monitor and before.monitor.next(record.step)
        prediction = tested = self._predict(record, before, before.ahead or before.at_step)
        if before.ahead is not None and record.monitor is not None:
            # Every rule tests against the prediction of the belief, so all reject the same.
            tested = self._predict(record, before, before.present)
        statics = self._statics_before(record, before) if record.monitor is not None else None
        updates, record.later = [], []
        record.cost = _STEP_COST + _READING_COST * len(record.readings)
        latest: dict[int, float] = {}
        noises: dict[float, Array | float] = {0.0: 0.0}
        for offset, sensor, readings, rows in self._groups(record):
            model = self._model(sensor, record.step, offset) if offset else self._at_step[sensor]
            update = self._update(model, readings, rows)
            record.cost += _UPDATE_COST
            if record.monitor is not None and statics is not None:
                factors = self._screen(record.monitor, tested, *statics, sensor, model, update)
                if factors is not None:
                    rows, update = _weighted(update, rows, factors)
                if not rows:
                    continue
            if offset <= 0:
                updates.append(update)
                continue
            assert model.process_noise is not None
            noises[offset], since = model.process_noise, [latest.get(row, 0.0) for row in rows]
            added = {time: semidefinite(model.process_noise - noises[time]) for time in set(since)}
            record.later.append(update._replace(process_noise=np.array([added[t] for t in since])))
            latest.update(dict.fromkeys(rows, offset))
        record.at_step = update_up_to_step(prediction, updates, record.step > before.step)

    def _predict(
        self, record: ReplicaStep, before: ReplicaStep, start: Conditional | Augmented
    ) -> Conditional:
        if record.step == before.step:
            return before.at_step
        motion = self._propagator.transition(self._scope, before.step, record.step)
        prediction = predict_stack(start, motion.matrix, self._offsets(motion), motion.noise)
        if record.monitor is None or not (jumps := record.monitor.jumps):
            return prediction
        for covariance, cluster in zip(prediction.covariance, self.batch.clusters, strict=True):
            covariance += jumps.get(cluster.moving[0].name, 0.0)
        if jumps.keys().isdisjoint(self.batch.statics.names):
            return prediction
        blocks = (jumps.get(name, np.zeros((n, n))) for name, n in self.batch.statics.items())
        self.has_jumped = True
        return release_statics(prediction, block_diag(*blocks))

    def _screen(
        self,
        monitor: IntegrityMonitor,
        prediction: Conditional,
        statics: Moments,
        lateness: int,
        sensor: int,
        model: _Model,
        update: Update,
    ) -> Array | None:
        """Test readings. With x | s ~ N(A s + b, C), H x + G s has the slope H A + G by s."""
        (mean, covariance, _), by_x, watched = prediction, model.by_x, self._monitored[sensor]
        if update.rows is not None:
            mean, covariance, watched = (
                mean[update.rows],
                covariance[update.rows],
                watched[update.rows],
            )
        if model.process_noise is not None:
            covariance = covariance + model.process_noise
        miss, size = by_x @ mean + update.rest, statics.scope.size
        predicted, residual = by_x @ covariance @ by_x.T, -miss[..., size]
        if size:
            through = miss[..., :size] @ statics.data
            predicted += through[..., :size] @ transposed(miss[..., :size])
            residual -= through[..., size]
        parts = residual, predicted, update.noise, model.sensitivity
        return monitor.screen_stack(watched, parts, lateness)

    def _groups(
        self, step: ReplicaStep
    ) -> Iterator[tuple[float, int, list[AnyReading], list[int]]]:
        """Yield, in order of time, groups of one sensor and stamp with one reading per cluster."""
        groups: dict[tuple[float, int, int], dict[int, AnyReading]] = {}
        repeated: dict[tuple[float, int, int], list[AnyReading]] = {}
        for reading in step.readings.values():
            row, sensor = self._slots[reading.source]
            first = groups.setdefault((reading.offset, sensor, 0), {}).setdefault(row, reading)
            if first is not reading:
                repeated.setdefault((reading.offset, sensor, row), [first]).append(reading)
        # A source's readings of one stamp go in order of value, whichever came first.
        for (offset, sensor, row), readings in repeated.items():
            for rank, reading in enumerate(sorted(readings, key=attrgetter("identity"))):
                groups.setdefault((offset, sensor, rank), {})[row] = reading
        for key, group in sorted(groups.items()):
            yield key[0], key[1], list(group.values()), list(group)

    def _update(self, model: _Model, readings: Sequence[AnyReading], rows: list[int]) -> Update:
        chosen = None if rows == self._all else np.array(rows)
        values = np.concatenate([reading.value for reading in readings])
        values = values.reshape(len(rows), -1, values.shape[1])
        statics = model.by_statics.shape[1]
        rest = np.empty((*values.shape[:2], statics + values.shape[2]))
        rest[..., :statics] = model.by_statics
        rest[..., statics:] = -values - (model.shifts if chosen is None else model.shifts[chosen])
        noise = readings[0].source.covariance
        if [reading for reading in readings if reading.covariance is not None]:
            noise = np.array([reading.noise for reading in readings])
        return Update(chosen, model.by_x, rest, noise, model.process_noise)

    def _model(self, sensor: int, step: int, offset: float) -> _Model:
        first, source = self._first, self._first.sources[sensor]
        assert isinstance(source, MeasurementSource)
        zero = Reading(source, 0.0, offset, np.zeros((source.size, 1)), None)
        linearised = MeasurementLineariser(self._propagator).linearise(zero, step, None)
        jacobian = linearised.jacobian_over(first.scope)
        by_x, by_statics = jacobian[:, : first.size], jacobian[:, first.size :]
        noise = linearised.intra_step_noise.get(first.moving[0].name)
        sensitivity = np.array(source.sensitivity(linearised.jacobian))
        return _Model(by_x, by_statics, linearised.value - by_x @ self._deltas, noise, sensitivity)

    def _offsets_of(self, motion: Transition) -> Array:
        offsets: Array = motion.offset + motion.matrix @ self._deltas - self._deltas
        return offsets


def _weighted(update: Update, rows: list[int], factors: Array) -> tuple[list[int], Update]:
    """Scale each reading's R by its factor, and drop those whose factor is zero."""
    used = factors > 0
    kept, noise = np.array(rows)[used], (update.noise * factors[:, None, None])[used]
    return kept.tolist(), update._replace(rows=kept, rest=update.rest[used], noise=noise)

"""An extended Kalman filter of any one cluster: nonlinear, with outlier handling, or all static."""

from collections.abc import Collection, Sequence
from operator import attrgetter

import numpy as np

from ddf_fusion.fusion.filtering.intra_step import (
    Noises,
    Update,
    noise_increments,
    predict_stack,
    update_up_to_step,
)
from ddf_fusion.fusion.filtering.step_lineariser import (
    LinearisationPoint,
    StepLineariser,
    needs_belief,
)
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.network.routing import Router
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array

# See `ReplicaStep.cost`. An entry is one of the covariance matrix, for each update.
_STEP_COST, _VARIABLE_COST, _READING_COST = 150e-6, 30e-6, 10e-6
_UPDATE_COST, _ENTRY_COST, _FIT_COST = 150e-6, 10e-9, 20e-3
# A plain Kalman update loses too many digits if P is over this many times R.
_MAX_RATIO = 1e6


class ExtendedReplica(Replicas):
    """Linearises as the other rules do, but again whenever a step is recomputed.

    Each step's record therefore keeps the `StepLineariser` as that step left it.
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
        (cluster,) = (self._cluster,) = batch.clusters
        self._moving = scope_of(cluster.moving)
        self.needs_statics = needs_belief(context, cluster.moving, cluster.sources)
        self._prior.lineariser = StepLineariser(
            context, cluster.variables, cluster.sources, propagator
        )
        self._drivers = {source.key.target: source.key.robot for source in self._odometry}

    def unknown_at(self, record: ReplicaStep) -> frozenset[str]:
        lineariser: StepLineariser = record.lineariser
        return lineariser.unknown

    def advice(self) -> dict[str, str]:
        lineariser: StepLineariser = self._history.last_computed.lineariser
        return lineariser.advice()

    def adopt(self, record: ReplicaStep, unknown: Collection[str]) -> None:
        super().adopt(record, unknown)
        record.lineariser = record.lineariser.copy_with_unknown(unknown)

    def reset(self, context: RunContext) -> None:
        """Restart at the oldest step, from the priors of another run context."""
        cluster, record = self._cluster, self._history.oldest
        record.lineariser = StepLineariser(
            context, cluster.variables, cluster.sources, self._propagator
        )
        record.later, prior = [], self._stack_priors([context.prior(cluster.moving)])
        self.restart_from(record, prior, [record.checksums[0] + 1])
        self.is_new = True

    def _filter_step(self, record: ReplicaStep, before: ReplicaStep) -> None:
        cluster, belief, lineariser, lateness = self._cluster, None, before.lineariser, 0
        if self.needs_statics:
            statics, lateness = self._statics_before(record, before)
            belief = before.present.rows(0).joint(cluster.scope, statics)
            lineariser = lineariser.copy()
        readings = [r for r in record.readings.values() if isinstance(r, Reading)]
        point = lineariser.begin_step(record.step, before.step, belief, readings)
        record.lineariser, record.monitor, point.lateness = lineariser, lineariser.monitor, lateness
        taken = self._linearise(lineariser, point, readings)
        record.cost = self._cost(record, len(readings), lineariser.has_fitted)
        if not cluster.moving:  # Readings of statics alone only have to be multiplied in.
            replica = self._predict(before, point)
            if factors := list(map(lineariser.measurements.factor, taken)):
                product = Factor(self.batch.statics, replica.static_likelihood[0]).times(factors)
                replica = replica._replace(static_likelihood=product.data[None])
            record.at_step = replica
            return
        replica, taken = self._reuse_prediction(before, point, taken)
        earlier, later = list[LinearMeasurement](), list[LinearMeasurement]()
        for each in taken:
            (later if each.intra_step_noise and each.offset > 0 else earlier).append(each)
        earlier.sort(key=lambda each: each.offset if each.intra_step_noise else 0.0)
        updates = [self._update(each, self._joint_noise(each.intra_step_noise)) for each in earlier]
        record.at_step = update_up_to_step(replica, updates, point.transition is not None)
        record.later = []
        if later:
            later.sort(key=attrgetter("offset"))
            increments = noise_increments(self._moving, (e.intra_step_noise for e in later), {})
            record.later = list(map(self._update, later, increments))

    def _linearise(
        self, lineariser: StepLineariser, point: LinearisationPoint, readings: Sequence[Reading]
    ) -> list[LinearMeasurement]:
        """Return the step's linear measurements. Readings of absent teammates wait in the log."""
        if point.unknown and (log := self.log) is not None:
            driven = point.unknown.intersection(self._drivers)
            absent = (pose for pose in driven if log.is_absent(self._drivers[pose], point.step))
            lineariser.mark_absent(point, frozenset(absent))
        taken = [*point.equivalents.updates] if point.equivalents else []
        if readings:
            taken += lineariser.linearise(point, readings, is_whole=True)
        while point.unknown and (found := lineariser.try_initialise(point)) is not None:
            taken.append(found)
        for pose in point.skipped:
            assert self.log is not None
            self.log.note_skipped(self._drivers[pose], point.step)
        return taken

    def _reuse_prediction(
        self, before: ReplicaStep, point: LinearisationPoint, taken: list[LinearMeasurement]
    ) -> tuple[Conditional, list[LinearMeasurement]]:
        """Return the predicted replica, and the measurements that it has yet to take.

        With no statics, the lineariser has just computed the same prediction. If every measurement
        is at the step, it has made most of the updates too, though not in Joseph's form.
        """
        belief = point.prior
        if belief is None or before.ahead or point.equivalents or self.batch.statics.size:
            return self._predict(before, point), taken
        if taken and not any(each.intra_step_noise for each in taken):
            least = min(min(each.covariance.item(0), each.covariance.item(-1)) for each in taken)
            if belief.matrix.trace() < _MAX_RATIO * least and point.prediction is not None:
                belief, taken = (
                    point.prediction,
                    [e for e in taken if not e.source.needs_prediction],
                )
        size, data = belief.scope.size, belief.data[None]
        return Conditional(
            data[..., size:], data[..., :size], before.at_step.static_likelihood
        ), taken

    def _cost(self, record: ReplicaStep, measurements: int, has_fitted: bool) -> float:
        size = self._cluster.scope.size
        cost = _STEP_COST + _VARIABLE_COST * len(self._cluster.moving) + _FIT_COST * has_fitted
        cost += measurements * (_UPDATE_COST + _ENTRY_COST * size**2)
        return cost + _READING_COST * len(record.readings)

    def _predict(self, before: ReplicaStep, point: LinearisationPoint) -> Conditional:
        size, motion = self._cluster.size, point.transition
        if motion is None or not (size or point.jumps):
            return before.at_step
        own = slice(size)
        start = before.at_step if before.ahead is None else before.ahead
        model = motion.matrix[own, own], motion.offset[own], motion.noise[own, own]
        replica = predict_stack(start, *model)
        jump = motion.noise[size:, size:]
        return self._release_statics(replica, jump) if jump.any() else replica

    def _update(self, reading: LinearMeasurement, process_noise: Array | None) -> Update:
        jacobian, size = reading.jacobian_over(self._cluster.scope), self._cluster.size
        rest = np.concatenate((jacobian[:, size:], -reading.value), axis=1)
        return Update(None, jacobian[:, :size], rest, reading.covariance, process_noise)

    def _joint_noise(self, noises: Noises) -> Array | None:
        if not noises:
            return None
        whole = np.zeros((self._moving.size, self._moving.size))
        for name, noise in noises.items():
            whole[self._moving.slices[name], self._moving.slices[name]] = noise
        return whole

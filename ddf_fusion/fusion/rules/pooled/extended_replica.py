"""An extended Kalman filter of any one cluster: nonlinear, with outlier handling, or all static."""

from collections.abc import Collection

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
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch
from ddf_fusion.fusion.rules.pooled.replicas import Replicas, ReplicaStep
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import Reading, sort_readings
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array


class ExtendedReplica(Replicas):
    """Linearises as the other rules do, but again whenever a step is recomputed.

    Each step's record therefore keeps the `StepLineariser` as that step left it.
    """

    def __init__(
        self, batch: ClusterBatch, context: RunContext, propagator: Propagator, length: int
    ) -> None:
        super().__init__(batch, context, propagator, length)
        (cluster,) = (self._cluster,) = batch.clusters
        self._moving = scope_of(cluster.moving)
        self.needs_statics = needs_belief(context, cluster.moving, cluster.sources)
        self._newest = StepLineariser(context, cluster.variables, cluster.sources, propagator)
        self._prior.lineariser = self._newest

    @property
    def unknown(self) -> frozenset[str]:
        return self._newest.unknown

    def unknown_at(self, record: ReplicaStep) -> tuple[int, ...]:
        unknown = record.lineariser.unknown
        return tuple(n for n, v in enumerate(self._cluster.moving) if v.name in unknown)

    def adopt(self, record: ReplicaStep, unknown: Collection[int], is_whole: bool) -> None:
        names = {self._cluster.moving[index].name for index in unknown}
        ours = record.lineariser
        record.lineariser = ours.copy_with_unknown(names if is_whole else names & ours.unknown)

    def reset(self, context: RunContext) -> None:
        """Restart at the oldest step, from the priors of another run context."""
        cluster, record = self._cluster, self._history.oldest
        record.lineariser = StepLineariser(
            context, cluster.variables, cluster.sources, self._propagator
        )
        record.later, prior = [], self._stack_priors([context.prior(cluster.moving)])
        self.restart_from(record, prior, record.checksums + 1)

    def _filter_step(self, record: ReplicaStep, before: ReplicaStep) -> None:
        cluster, belief, lineariser = self._cluster, None, before.lineariser
        if record.statics is not None:
            belief = before.present.rows(0).joint(cluster.scope, record.statics)
            lineariser = lineariser.copy()
        self._newest = record.lineariser = lineariser
        readings = sort_readings(r for r in record.readings.values() if isinstance(r, Reading))
        point = lineariser.begin_step(record.step, before.step, belief, readings)
        record.monitor, point.lateness = lineariser.monitor, self._lateness(record)
        replica = self._predict(before, point)
        taken = [*point.equivalents.updates] if point.equivalents else []
        taken += [found for r in readings if (found := lineariser.linearise(point, r)) is not None]
        taken += iter(lambda: lineariser.try_initialise(point), None)
        if not cluster.moving:  # Readings of statics alone only have to be multiplied in.
            if factors := list(map(lineariser.measurements.factor, taken)):
                product = Factor(self.batch.statics, replica.static_likelihood[0]).times(factors)
                replica = replica._replace(static_likelihood=product.data[None])
            record.at_step = replica
            return
        taken.sort(key=lambda each: each.offset if each.intra_step_noise else 0.0)
        later = [each for each in taken if each.intra_step_noise and each.offset > 0]
        increments = noise_increments(self._moving, (each.intra_step_noise for each in later), {})
        record.later = list(map(self._update, later, increments))
        updates = [
            self._update(each, self._joint_noise(each.intra_step_noise))
            for each in taken[: len(taken) - len(later)]
        ]
        record.at_step = update_up_to_step(replica, updates, point.transition is not None)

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
        rest = np.hstack([jacobian[:, size:], -reading.value])
        return Update(None, jacobian[:, :size], rest, reading.covariance, process_noise)

    def _joint_noise(self, noises: Noises) -> Array | None:
        whole = np.zeros((self._moving.size, self._moving.size))
        for name, noise in noises.items():
            whole[self._moving.slices[name], self._moving.slices[name]] = noise
        return whole if noises else None

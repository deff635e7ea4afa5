"""The replica of one cluster of any kind: nonlinear, guarded, of several variables or of none."""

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
    in_order,
    needs_belief,
)
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch
from ddf_fusion.fusion.rules.pooled.replicas import Replicas, ReplicaStep
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array, symmetrised


class ExtendedReplica(Replicas):
    """Linearises as the other rules do, but afresh whenever a step is worked out again.

    Each page therefore keeps the `StepLineariser` as that step left it.
    """

    def __init__(
        self, batch: ClusterBatch, context: RunContext, propagator: Propagator, memory: int
    ) -> None:
        super().__init__(batch, context, propagator, memory)
        (cluster,) = (self._cluster,) = batch.clusters
        self._moving = scope_of(cluster.moving)
        self.needs_statics = needs_belief(cluster.moving, cluster.sources)
        self._newest = self._prior.memory = StepLineariser(context, cluster.variables, propagator)

    @property
    def unknown(self) -> frozenset[str]:
        return self._newest.unknown

    def lost_at(self, page: ReplicaStep) -> tuple[int, ...]:
        return tuple(n for n, v in enumerate(self._cluster.moving) if v.name in page.memory.unknown)

    def adopt(self, page: ReplicaStep, unknown: Collection[int], is_whole: bool) -> None:
        names = {self._cluster.moving[index].name for index in unknown}
        page.memory = page.memory.adopting(names if is_whole else names & page.memory.unknown)

    def forget(self, context: RunContext) -> None:
        """Start from the priors of another life, as of the oldest page."""
        cluster, page = self._cluster, self._pages.oldest
        page.later, page.memory = [], StepLineariser(context, cluster.variables, self._propagator)
        self.restart_from(page, self._stacked([context.prior(cluster.moving)]), page.digests + 1)

    def _work_out(self, page: ReplicaStep, before: ReplicaStep) -> None:
        cluster, belief, lineariser = self._cluster, None, before.memory
        if page.statics is not None:
            belief = before.present.rows(0).joint(cluster.scope, page.statics)
            lineariser = lineariser.copy()
        self._newest = page.memory = lineariser
        readings = in_order(r for r in page.readings.values() if isinstance(r, Reading))
        point = lineariser.open(page.step, before.step, belief, readings)
        replica = self._predicted(before, point)
        if not cluster.moving:
            page.at_step = self._without_motion(replica, lineariser, point, readings)
            return
        taken = [*point.equivalents.news] if point.equivalents else []
        taken += [found for r in readings if (found := lineariser.take(point, r)) is not None]
        taken += iter(lambda: lineariser.found(point), None)
        taken.sort(key=lambda each: each.offset if each.intra_step_noise else 0.0)
        later = [each for each in taken if each.intra_step_noise and each.offset > 0]
        increments = noise_increments(self._moving, (each.intra_step_noise for each in later), {})
        page.later = list(map(self._update, later, increments))
        updates = [
            self._update(each, self._stacked_noise(each.intra_step_noise))
            for each in taken[: len(taken) - len(later)]
        ]
        page.at_step = update_up_to_step(replica, updates, point.transition is not None)

    def _predicted(self, before: ReplicaStep, point: LinearisationPoint) -> Conditional:
        size, motion = self._cluster.size, point.transition
        if motion is None or not (size or point.jumps):
            return before.at_step
        own = slice(size)
        start = before.at_step if before.ahead is None else before.ahead
        replica = predict_stack(
            start, motion.matrix[own, own], motion.offset[own], motion.noise[own, own]
        )
        jump = motion.noise[size:, size:]
        if jump.any():  # A static has been seen to jump, so what was known of it fades.
            static_likelihood, self.has_jumped = replica.static_likelihood[0], True
            faded = np.linalg.solve(
                np.eye(len(jump)) + static_likelihood[:, : len(jump)] @ jump, static_likelihood
            )
            replica = replica._replace(static_likelihood=symmetrised(faded)[None])
        return replica

    def _without_motion(
        self,
        replica: Conditional,
        lineariser: StepLineariser,
        point: LinearisationPoint,
        readings: list[Reading],
    ) -> Conditional:
        """Readings of statics alone are factors, which only have to be added."""
        factors = []
        for reading in readings:
            if not reading.source.needs_prediction:
                factors.append(lineariser.measurements.factor(reading, point.step))
            elif (linearised := lineariser.take(point, reading)) is not None:
                factors.append(linearised.factor())
        factors += (found.factor() for found in iter(lambda: lineariser.found(point), None))
        if not factors:
            return replica
        static_likelihood = Factor(self.batch.statics, replica.static_likelihood[0]).times(factors)
        return replica._replace(static_likelihood=static_likelihood.data[None])

    def _update(self, reading: LinearMeasurement, process_noise: Array | None) -> Update:
        jacobian, size = reading.jacobian_over(self._cluster.scope), self._cluster.size
        rest = np.hstack([jacobian[:, size:], -reading.value])
        return Update(None, jacobian[:, :size], rest, reading.covariance, process_noise)

    def _stacked_noise(self, noises: Noises) -> Array | None:
        whole = np.zeros((self._moving.size, self._moving.size))
        for name, noise in noises.items():
            whole[self._moving.slices[name], self._moving.slices[name]] = noise
        return whole if noises else None

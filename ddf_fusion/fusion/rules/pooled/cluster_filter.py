"""One step of the extended Kalman filter of one cluster."""

from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from ddf_fusion.fusion.filtering.intra_step import (
    Noises,
    Update,
    noise_increments,
    predict_stack,
    update_up_to_step,
)
from ddf_fusion.fusion.filtering.step_lineariser import LinearisationPoint, StepLineariser
from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.fusion.rules.pooled.plan import Cluster
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.fusion.types.variables import scope_of
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, symmetric_part

# See `ReplicaStep.cost`. An entry is one of the covariance matrix, for each update.
_STEP_COST, _VARIABLE_COST, _READING_COST = 150e-6, 30e-6, 10e-6
_UPDATE_COST, _ENTRY_COST, _FIT_COST = 150e-6, 10e-9, 20e-3
# A plain Kalman update loses too many digits if P is over this many times R.
_MAX_RATIO = 1e6


class ClusterFilter:
    """Computes a step's record from its readings and the record before. It has no state itself.

    It linearises again whenever a step is recomputed, so each record keeps the `StepLineariser`
    as that step left it.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._moving, self._statics = scope_of(cluster.moving), scope_of(cluster.statics)

    def step(
        self,
        record: ReplicaStep,
        before: ReplicaStep,
        statics: Moments | None,
        lateness: int,
        absent: Callable[[LinearisationPoint], frozenset[str]],
    ) -> LinearisationPoint:
        """Set a record's results, and return what it was linearised at.

        `statics` is the belief about those, which is `lateness` steps old, or None if no model
        needs an estimate. `absent` gives the unknown poses whose odometry is out of reach.
        """
        cluster, belief = self._cluster, None
        lineariser: StepLineariser = before.lineariser
        if statics is not None:
            belief = before.present.rows(0).joint(cluster.scope, statics)
            lineariser = lineariser.copy()
        readings = [r for r in record.readings.values() if isinstance(r, Reading)]
        point = lineariser.begin_step(record.step, before.step, belief, readings)
        record.lineariser, record.monitor, point.lateness = lineariser, lineariser.monitor, lateness
        if point.unknown:
            lineariser.mark_absent(point, absent(point))
        taken = _linearise(lineariser, point, readings)
        record.cost = self._cost(record, len(readings), lineariser.has_fitted)
        if not cluster.moving:  # Readings of statics alone only have to be multiplied in.
            replica = self._predict(before, point)
            if factors := list(map(lineariser.measurements.factor, taken)):
                product = Factor(self._statics, replica.static_likelihood[0]).times(factors)
                replica = replica._replace(static_likelihood=product.data[None])
            record.at_step = replica
            return point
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
        return point

    def static_jump(self, point: LinearisationPoint) -> Array | None:
        """Return the process noise that a step gives to the statics, if it gives any."""
        if point.transition is None or not (point.jumps and self._statics.size):
            return None
        jump: Array = point.transition.noise[self._cluster.size :, self._cluster.size :]
        return jump if jump.any() else None

    def _reuse_prediction(
        self, before: ReplicaStep, point: LinearisationPoint, taken: list[LinearMeasurement]
    ) -> tuple[Conditional, list[LinearMeasurement]]:
        """Return the predicted replica, and the measurements that it has yet to take.

        With no statics, the lineariser has just computed the same prediction. If every measurement
        is at the step, it has made most of the updates too, though not in Joseph's form.
        """
        belief = point.prior
        if belief is None or before.ahead or point.equivalents or self._statics.size:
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
        jump = self.static_jump(point)
        return replica if jump is None else release_statics(replica, jump)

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


def release_statics(replicas: Conditional, noise: Array) -> Conditional:
    """Let statics jump by a noise Q, which makes their [L | z] into (I + L Q)^-1 [L | z].

    Each of n replicas takes n Q, so that together they keep no more than Q^-1.
    """
    likelihoods = replicas.static_likelihood
    size, count = len(noise), len(likelihoods)
    faded = np.linalg.solve(np.eye(size) + count * likelihoods[..., :size] @ noise, likelihoods)
    faded[..., :size] = symmetric_part(faded[..., :size])
    return replicas._replace(static_likelihood=faded)


def _linearise(
    lineariser: StepLineariser, point: LinearisationPoint, readings: Sequence[Reading]
) -> list[LinearMeasurement]:
    taken = [*point.equivalents.updates] if point.equivalents else []
    if readings:
        taken += lineariser.linearise(point, readings, is_whole=True)
    while point.unknown and (found := lineariser.try_initialise(point)) is not None:
        taken.append(found)
    return taken

"""An extended Kalman filter of any one cluster: nonlinear, with outlier handling, or all static."""

from collections.abc import Collection

from ddf_fusion.fusion.filtering.step_lineariser import (
    LinearisationPoint,
    StepLineariser,
    needs_belief,
)
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.network.routing import Router
from ddf_fusion.fusion.rules.pooled.cluster_filter import ClusterFilter
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.types.context import RunContext


class ExtendedReplica(Replicas):
    """Runs a `ClusterFilter`, which linearises as the other rules do."""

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
        self._filter = ClusterFilter(cluster)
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
        statics, lateness = (
            self._statics_before(record, before) if self.needs_statics else (None, 0)
        )
        point = self._filter.step(record, before, statics, lateness, self._absent)
        self.has_jumped |= self._filter.static_jump(point) is not None
        for pose in point.skipped:
            assert self.log is not None
            self.log.note_skipped(self._drivers[pose], point.step)

    def _absent(self, point: LinearisationPoint) -> frozenset[str]:
        """Readings of absent teammates wait in the log."""
        log, driven = self.log, point.unknown.intersection(self._drivers)
        return frozenset(p for p in driven if log and log.is_absent(self._drivers[p], point.step))

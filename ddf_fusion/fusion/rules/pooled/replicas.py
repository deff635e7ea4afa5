"""The base class for a robot's replicas of one batch of clusters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.network.routing import Router
from ddf_fusion.fusion.rules.pooled import checksums, startup
from ddf_fusion.fusion.rules.pooled.batch_log import BatchLog
from ddf_fusion.fusion.rules.pooled.checksums import Sums, add_sums
from ddf_fusion.fusion.rules.pooled.log import robot_logs, segment_length
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch, PooledPlan
from ddf_fusion.fusion.rules.pooled.refiltering import Refilter
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import AnyReading, OdometryReading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, symmetric_part, symmetrised


class Replicas(ABC):
    """A two-stage filter (Friedland, 1969) per cluster: p(x | s) times a likelihood of statics s.

    Readings join their own step in any order, and steps are computed on demand. Each depends only
    on the one before and its readings, so equal readings give equal replicas. The last `length`
    steps take readings at once. If other robots hold the batch, older ones do so through its `log`.
    """

    #: Whether each step needs the belief about the statics.
    needs_statics = False
    #: Set when the static likelihoods have changed so much that the last summaries are wrong.
    has_jumped = False

    def __init__(
        self,
        batch: ClusterBatch,
        context: RunContext,
        propagator: Propagator,
        length: int,
        router: Router,
    ) -> None:
        self.batch = batch
        self._context = context
        self._propagator = propagator
        self._step = context.origin
        plan = context.config.plan
        assert isinstance(plan, PooledPlan)
        self._indices = {
            source: (row, plan.numbers[source])
            for row, cluster in enumerate(batch.clusters)
            for source in cluster.sources
        }
        driving = (source for source in self._indices if isinstance(source, OdometrySource))
        self._odometry = {source: propagator.odometry[source.key.target] for source in driving}
        priors = [context.prior(cluster.moving) for cluster in batch.clusters]
        self._prior = ReplicaStep(context.origin)
        self._prior.at_step = self._stack_priors(priors)
        self._prior.checksums = checksums.of_prior(priors[0], context.origin, len(priors))
        self._history = StepHistory(self._prior, length, self._compute)
        #: All that is known of the batch's statics without its own readings.
        self.outside: Factor = context.prior(batch.clusters[0].statics).factor()

        first = startup.first_logged_step(context, batch)
        #: Whether it began too late for the log to make it equal to its neighbours' replicas.
        self.is_new = first > context.origin or startup.has_own_priors(context, batch)
        self._blind_until = startup.blind_until(context) if self.is_new else first - 1
        self._measured_blind: set[object] = set()
        self._starts = startup.StartPoses(context, self._odometry)
        self.log: BatchLog | None = None
        if len(batch.holders) > 1:
            timeline = context.config.timeline
            timing = first, segment_length(timeline), context.history
            refilter = Refilter(self._history, self._load, *timing)
            self.log = BatchLog(robot_logs(batch, timeline), refilter, context, router, length)

    @property
    def unknown(self) -> frozenset[str]:
        """The variables that are too uncertain to linearise."""
        return self.unknown_at(self._history.last_computed)

    @property
    def monitor(self) -> IntegrityMonitor | None:
        """The integrity monitor at the present step, if there is one."""
        return self._history.newest().monitor

    def unknown_at(self, record: ReplicaStep) -> frozenset[str]:
        """Return the variables that were unknown at a step."""
        return frozenset()

    def adopt(self, record: ReplicaStep, unknown: Collection[str]) -> None:
        """Note which variables are `unknown` after a checkpoint has been fused."""
        self._starts.keep_only(unknown, record.step)

    def advance(self, step: int, statics: Moments | None) -> None:
        """Begin a step."""
        self._history.append(ReplicaStep(step, statics))
        self._step = step
        if self.log is not None:
            self.log.advance(step)

    def count_readings(self, step: int) -> int | None:
        """Return how many readings a step has, or None if it is too old to take more at once."""
        record = self._history.open_at(step)
        return None if record is None else len(record.readings)

    def add(
        self, step: int, readings: Sequence[AnyReading], is_fresh: bool = True, is_own: bool = False
    ) -> dict[object, AnyReading]:
        """Add readings, and return the new ones by identity. Others than fresh ones are queued."""
        if is_own and step <= self._blind_until:
            self._measured_blind.update(reading.identity for reading in readings)
        record, log = self._history.open_at(step) if is_fresh else None, self.log
        if log is not None:
            new = log.add(step, readings, is_live=record is not None)
        else:
            assert record is not None
            new = {r.identity: r for r in readings if r.identity not in record.readings}
        if not new:
            return new
        usable = self._usable(step, new)
        changed = self._add_odometry(step, usable.values()) if self._odometry else step
        if record is not None:
            self._fill(record, usable)
            self._history.mark_stale(changed)
        if log is not None and step >= log.refilter.floor:
            log.refilter.note_change(changed, is_live=record is not None)
        return new

    def present(self) -> Conditional:
        """Return the replicas at the present step."""
        return self._history.newest().present

    def record_at(self, step: int) -> ReplicaStep | None:
        """Return a step's record, up to date, if it is still in the history."""
        record = self._history.at(step)
        return None if record is self._prior else record

    def restart_from(self, record: ReplicaStep, replicas: Conditional, sums: Array) -> None:
        """Replace a step's replicas, and close that step and all before it to late readings.

        Such a reading might be in the new replicas already, and would count twice.
        """
        record.at_step, record.checksums = replicas, sums
        record.update_ahead()
        self._history.restart_from(record)
        if self.log is not None:
            self.log.refilter.restart()

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to the oldest step, and to the readings since."""
        self._history.oldest.map_vectors(change)
        for record in self._history.open_records():
            for key, reading in record.readings.items():
                record.readings[key] = replace(reading, value=change(reading.value))
        self._history.restart_from(self._history.oldest)
        if self.log is not None:
            self.log.map_vectors(change)

    @abstractmethod
    def _filter_step(self, record: ReplicaStep, before: ReplicaStep) -> None:
        """Predict from the step before and update. Set the record's results and its `cost`."""

    def _compute(self, record: ReplicaStep, before: ReplicaStep) -> None:
        self._filter_step(record, before)
        record.update_ahead()
        driven: Sums = {}
        if self.log is not None and self._odometry:
            time = before.step * self._context.config.timeline.dt
            driven = checksums.of_odometry(self._odometry, self._indices, time)
        record.checksums = add_sums(before.checksums, before.sums[1], record.sums[0], driven)

    def _load(self, step: int) -> ReplicaStep:
        assert self.log is not None
        record = ReplicaStep(step)
        self._fill(record, self._usable(step, self.log.readings_at(step)))
        return record

    def _fill(self, record: ReplicaStep, readings: dict[object, AnyReading]) -> None:
        record.readings |= readings
        if self.log is not None:
            checksums.add_readings(readings.values(), self._indices, *record.sums)

    def _usable(self, step: int, readings: dict[object, AnyReading]) -> dict[object, AnyReading]:
        """Up to its start, a robot that joins late cannot say how its own poses have moved."""
        if step > self._blind_until:
            return readings
        own = startup.own_driven(self._context)
        return {
            key: reading
            for key, reading in readings.items()
            if own.isdisjoint(reading.source.scope.names) or key in self._measured_blind
        }

    def _add_odometry(self, step: int, readings: Iterable[AnyReading]) -> int:
        """Give odometry to its pose's buffer. Return the first step that the readings change."""
        oldest = self._history.oldest.step if self.log is None else self.log.refilter.floor - 1
        changed = step
        for reading in readings:
            if isinstance(reading, OdometryReading):
                changed = min(changed, self._starts.add(step, reading, oldest))
                if step > oldest - self._context.lead:
                    changed = min(changed, self._propagator.add_odometry(reading, oldest))
        return changed

    def _statics_before(self, record: ReplicaStep, before: ReplicaStep) -> tuple[Moments, int]:
        """Return the belief about the statics as a step begins, and by how many steps it is old.

        Unless other batches add to it, it follows from the step before, like all the rest.
        """
        if record.statics is not None:
            return record.statics, self._step - record.step
        if not self.batch.statics.size:
            return Moments(self.batch.statics, np.zeros((0, 1))), 0
        own = before.present.static_likelihood.sum(axis=0)
        return Factor(self.batch.statics, symmetrised(self.outside.data + own)).moments(), 0

    def _release_statics(self, replicas: Conditional, noise: Array) -> Conditional:
        """Let statics jump by a noise Q, which makes their [L | z] into (I + L Q)^-1 [L | z].

        Each of n replicas takes n Q, so that together they keep no more than Q^-1.
        """
        likelihoods, self.has_jumped = replicas.static_likelihood, True
        size, count = len(noise), len(likelihoods)
        faded = np.linalg.solve(np.eye(size) + count * likelihoods[..., :size] @ noise, likelihoods)
        faded[..., :size] = symmetric_part(faded[..., :size])
        return replicas._replace(static_likelihood=faded)

    def _stack_priors(self, priors: Sequence[Moments]) -> Conditional:
        """Return the replicas that begin with one prior for each cluster."""
        means, covariances = [p.vector for p in priors], [p.matrix for p in priors]
        statics = self.batch.statics.size
        return Conditional.independent(np.array(means), np.array(covariances), statics)

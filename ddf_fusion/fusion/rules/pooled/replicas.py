"""The base class for a robot's replicas of one batch of clusters."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from operator import add

import numpy as np

from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.network.routing import Router
from ddf_fusion.fusion.rules.pooled import checksums, startup
from ddf_fusion.fusion.rules.pooled.batch_log import BatchLog
from ddf_fusion.fusion.rules.pooled.checksums import Sums
from ddf_fusion.fusion.rules.pooled.log import robot_logs, segment_length
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch, PooledPlan
from ddf_fusion.fusion.rules.pooled.refiltering import Refilter
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep, add_odometry
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import AnyReading, OdometryReading, Reading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, symmetrised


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
        self._prior = self._new_record(context.origin, None)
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

    def advice(self) -> dict[str, str]:
        """For each of the `unknown` variables, say what would settle it."""
        return {}

    def unknown_at(self, record: ReplicaStep) -> frozenset[str]:
        """Return the variables that were unknown at a step."""
        return frozenset()

    def adopt(self, record: ReplicaStep, unknown: Collection[str]) -> None:
        """Note which variables are `unknown` after a checkpoint has been fused."""
        self._starts.keep_only(unknown, record.step)

    def advance(self, step: int, statics: Moments | None) -> None:
        """Begin a step."""
        self._history.append(self._new_record(step, statics))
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
        """Add readings, and return the new ones by identity. Only fresh ones count at once."""
        record, log = self._history.open_at(step), self.log
        if record is not None:
            known = record.readings
            new: dict[object, AnyReading] = {
                r.identity: r for r in readings if r.identity not in known
            }
        else:
            new = {} if log is None else log.add_old(step, readings)
        if not new:
            return new
        if is_own and step <= self._blind_until:
            self._measured_blind.update(new)
        usable = self._usable(step, new)
        changed = self._add_odometry(step, usable.values()) if self._odometry else step
        is_live = is_fresh and record is not None
        if record is not None:
            self._fill(record, usable, changed if is_live else math.inf)
            if is_live:
                self._history.mark_stale(changed)
        if log is not None:
            if record is not None:
                log.add_recent(step, new)
            log.note_change(step, changed, new, is_live)
        return new

    def present(self) -> Conditional:
        """Return the replicas at the present step."""
        return self._history.newest().present

    def record_at(self, step: int) -> ReplicaStep | None:
        """Return a step's record, up to date, if it is still in the history."""
        record = self._history.at(step)
        return None if record is self._prior else record

    def restart_from(self, record: ReplicaStep, replicas: Conditional, sums: Sums) -> None:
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
        record.checksums = before.checksums
        if self.log is not None:
            record.checksums = list(
                map(sum, zip(before.checksums, before.sums[1], record.sums[0], strict=True))
            )
            time = before.step * self._context.config.timeline.dt
            checksums.add_odometry(self._odometry, self._indices, time, record.checksums)

    def _new_record(self, step: int, statics: Moments | None) -> ReplicaStep:
        count = len(self.batch.clusters)
        return ReplicaStep(step, statics, {}, ([0] * count, [0] * count))

    def _load(self, step: int) -> ReplicaStep:
        assert self.log is not None
        record = self._new_record(step, None)
        self._fill(record, self._usable(step, self.log.readings_at(step)))
        return record

    def _fill(
        self, record: ReplicaStep, readings: dict[object, AnyReading], stale: float = -math.inf
    ) -> None:
        """Put readings in a record. The live steps before `stale` will not be computed again."""
        record.readings |= readings
        if self._odometry and not record.looks_ahead:
            record.looks_ahead = any(r.offset > 0 and type(r) is Reading for r in readings.values())
        if self.log is None:
            return
        (up_to, after), computed = record.sums, self._history.last_computed.step
        if record.step >= stale or record.step > computed:
            checksums.add_readings(readings.values(), self._indices, up_to, after)
            return
        earlier, later = [0] * len(up_to), [0] * len(up_to)
        checksums.add_readings(readings.values(), self._indices, earlier, later)
        record.sums = list(map(add, up_to, earlier)), list(map(add, after, later))
        for each in (
            self._history.computed_from(record.step)
            if any(earlier) or computed > record.step
            else ()
        ):
            terms = earlier if each is record else map(add, earlier, later)
            each.checksums = list(map(add, each.checksums, terms))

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
        changed = sys.maxsize
        for reading in readings:
            if not isinstance(reading, OdometryReading):
                changed = min(changed, step)
                continue
            if self._starts.is_waiting:
                changed = min(changed, self._starts.add(step, reading, oldest))
            if step > oldest - self._context.lead:
                changed = add_odometry(self._propagator, self._history, reading, oldest, changed)
        return changed

    def _statics_before(self, record: ReplicaStep, before: ReplicaStep) -> tuple[Moments, int]:
        """Return the belief about the statics as a step begins, and by how many steps it is old.

        Unless other batches add to it, it follows from the step before, like all the rest.
        """
        if record.statics is not None:
            return record.statics, self._step - record.step
        if not self.batch.statics.size:
            return Moments(self.batch.statics, np.zeros((0, 1))), 0
        own = before.present.total_likelihood()
        return Factor(self.batch.statics, symmetrised(self.outside.data + own)).moments(), 0

    def _stack_priors(self, priors: Sequence[Moments]) -> Conditional:
        """Return the replicas that begin with one prior for each cluster."""
        means, covariances = [p.vector for p in priors], [p.matrix for p in priors]
        statics = self.batch.statics.size
        return Conditional.independent(np.array(means), np.array(covariances), statics)

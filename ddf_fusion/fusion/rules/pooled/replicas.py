"""The base class for a robot's replicas of one batch of clusters, over the last few steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ddf_fusion.fusion.filtering.intra_step import Augmented, Update, update_after_step
from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.rules.pooled import checksums
from ddf_fusion.fusion.rules.pooled.checksums import Sums, add_sums
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch, PooledPlan
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import AnyReading, OdometryReading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, symmetric_part


@dataclass(slots=True)
class ReplicaStep:
    """One step's readings, and the filter state that results."""

    step: int
    #: The belief about the batch's statics when the step began, if linearising needs it.
    statics: Moments | None = None
    readings: dict[object, AnyReading] = field(default_factory=dict)
    #: For each cluster, the sum of the readings' checksums: up to the step, and just after it.
    sums: tuple[Sums, Sums] = field(default_factory=lambda: ({}, {}))

    #: The replicas with every reading up to the step's time, and the checksums of those readings.
    at_step: Conditional = field(init=False)
    checksums: Array = field(init=False)
    #: The readings from after the step's time, and the replicas with them.
    later: list[Update] = field(default_factory=list)
    ahead: Augmented | None = None
    #: For `ExtendedReplica`, the `StepLineariser` as this step left it.
    lineariser: Any = None
    monitor: IntegrityMonitor | None = None

    @property
    def present(self) -> Conditional:
        """The replicas with all of the step's readings."""
        return self.at_step if self.ahead is None else self.ahead.present

    def update_ahead(self) -> None:
        """Recompute `ahead` from `at_step` and `later`."""
        self.ahead = update_after_step(self.at_step, self.later) if self.later else None


class Replicas(ABC):
    """A two-stage filter (Friedland, 1969) per cluster: p(x | s) times a likelihood of statics s.

    Readings join their own step in any order, and steps are computed on demand. The oldest is
    final. Later ones depend only on it and the readings, so equal readings give equal replicas.
    """

    #: Whether each step needs the belief about the statics.
    needs_statics = False
    #: Set when a static is seen to jump, which makes the summaries that have gone out wrong.
    has_jumped = False

    def __init__(
        self, batch: ClusterBatch, context: RunContext, propagator: Propagator, length: int
    ) -> None:
        self.batch = batch
        self._context = context
        self._propagator = propagator
        self._step = context.origin
        self._is_shared = len(batch.holders) > 1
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

    @property
    def unknown(self) -> frozenset[str]:
        """The variables that are too uncertain to linearise."""
        return frozenset()

    @property
    def monitor(self) -> IntegrityMonitor | None:
        """The integrity monitor at the present step, if there is one."""
        return self._history.newest().monitor

    def unknown_at(self, record: ReplicaStep) -> tuple[int, ...]:
        """Return the indices of the moving variables that were unknown at a step."""
        return ()

    def adopt(self, record: ReplicaStep, unknown: Collection[int], is_whole: bool) -> None:  # noqa: B027
        """Note which variables were `unknown` in a checkpoint, after mixing or copying it."""

    def advance(self, step: int, statics: Moments | None) -> None:
        """Begin a step."""
        self._history.append(ReplicaStep(step, statics))
        self._step = step

    def count_readings(self, step: int) -> int | None:
        """Return how many readings a step has, or None if it is too old to take more."""
        record = self._history.open_at(step)
        return None if record is None else len(record.readings)

    def add(self, step: int, readings: Iterable[AnyReading]) -> dict[object, AnyReading]:
        """Add readings if their step is still open, and return the new ones by identity."""
        record = self._history.open_at(step)
        if record is None:
            return {}
        known = record.readings
        new: dict[object, AnyReading] = {r.identity: r for r in readings if r.identity not in known}
        known |= new
        if self._is_shared:
            checksums.add_readings(new.values(), self._indices, *record.sums)
        for reading in new.values() if self._odometry else ():
            if isinstance(reading, OdometryReading):
                self._history.mark_stale(
                    self._propagator.add_odometry(reading, self._history.oldest.step)
                )
        if new:
            self._history.mark_stale(step)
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

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to the oldest step, and to the readings since."""
        oldest, statics = self._history.oldest, self.batch.statics.size

        def mapped(array: Array) -> Array:
            vectors = array[..., statics:]
            changed = change(vectors.reshape(-1, vectors.shape[-1]))
            changed = changed.reshape(*vectors.shape[:-1], changed.shape[-1])
            return np.concatenate([array[..., :statics], changed], axis=-1)

        mean, covariance, static_likelihood = oldest.at_step
        oldest.at_step = Conditional(mapped(mean), covariance, mapped(static_likelihood))
        oldest.later = [update._replace(rest=mapped(update.rest)) for update in oldest.later]
        oldest.update_ahead()
        for record in self._history.open_records():
            for key, reading in record.readings.items():
                record.readings[key] = replace(reading, value=change(reading.value))
        self._history.restart_from(oldest)

    @abstractmethod
    def _filter_step(self, record: ReplicaStep, before: ReplicaStep) -> None:
        """Predict from the step before and update. Set `at_step`, `later` and `lineariser`."""

    def _compute(self, record: ReplicaStep, before: ReplicaStep) -> None:
        self._filter_step(record, before)
        record.update_ahead()
        driven: Sums = {}
        if self._is_shared and self._odometry:
            time = before.step * self._context.config.timeline.dt
            driven = checksums.of_odometry(self._odometry, self._indices, time)
        record.checksums = add_sums(before.checksums, before.sums[1], record.sums[0], driven)

    def _lateness(self, record: ReplicaStep) -> int:
        """Return by how many steps a record's belief about the statics is out of date."""
        return self._step - record.step if self.batch.statics.size else 0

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

"""A robot's replicas of one family's clusters, over the last few steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ddf_fusion.fusion.filtering.intra_step import Augmented, Update, update_after_step
from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.linearisation.measurements import MeasurementLineariser
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.rules.pooled.checksums import (
    Sums,
    add_readings,
    extended,
    of_odometry,
    of_prior,
)
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch, PooledPlan
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.readings import AnyReading, OdometryReading, Reading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array


@dataclass(slots=True)
class ReplicaStep:
    """One step's readings, and what they lead to."""

    step: int
    #: The belief about the family's statics when the step began, if linearising needs it.
    statics: Moments | None = None
    readings: dict[object, AnyReading] = field(default_factory=dict)
    #: For each cluster, the sum of the readings' checksums: up to the step, and just after it.
    sums: tuple[Sums, Sums] = field(default_factory=lambda: ({}, {}))

    #: The replicas with every reading up to the step's time, and the checksums of those readings.
    at_step: Conditional = field(init=False)
    digests: Array = field(init=False)
    #: The readings from after the step's time, and the replicas with them.
    later: list[Update] = field(default_factory=list)
    ahead: Augmented | None = None
    #: Whatever else the next step starts from.
    memory: Any = None

    @property
    def present(self) -> Conditional:
        """The replicas with all of the step's readings."""
        return self.at_step if self.ahead is None else self.ahead.present

    def look_ahead(self) -> None:
        """Work out `ahead`."""
        self.ahead = update_after_step(self.at_step, self.later) if self.later else None


class Replicas(ABC):
    """Readings join their own step, in any order, and steps are worked out only when asked for.

    The oldest page is final. Each later one follows from it and from the readings alone, so two
    robots that have the same readings have the same replicas.
    """

    #: Whether each step needs the belief about the statics.
    needs_statics = False
    #: Set when a static is seen to jump, which makes the summaries that have gone out wrong.
    has_jumped = False

    def __init__(
        self, batch: ClusterBatch, context: RunContext, propagator: Propagator, memory: int
    ) -> None:
        self.batch = batch
        self._context = context
        self._propagator = propagator
        self._is_shared = len(batch.holders) > 1
        plan = context.config.plan
        assert isinstance(plan, PooledPlan)
        self._places = {
            source: (row, plan.numbers[source])
            for row, cluster in enumerate(batch.clusters)
            for source in cluster.sources
        }
        self._odometry = {
            s: propagator.odometry[s.key.target]
            for s in self._places
            if isinstance(s, OdometrySource)
        }
        priors = [context.prior(cluster.moving) for cluster in batch.clusters]
        self._prior = ReplicaStep(context.origin)
        self._prior.at_step = self._stacked(priors)
        self._prior.digests = of_prior(priors[0], context.origin, len(priors))
        self._pages = StepHistory(self._prior, memory, self._settle)

    @property
    def unknown(self) -> frozenset[str]:
        """The variables that are too uncertain to linearise."""
        return frozenset()

    def lost_at(self, page: ReplicaStep) -> tuple[int, ...]:
        """Return which of the moving variables were lost at a step."""
        return ()

    def adopt(self, page: ReplicaStep, unknown: Collection[int], is_whole: bool) -> None:  # noqa: B027
        """After mixing in another's replica, or taking it whole, note what was `unknown` in that."""

    def advance(self, step: int, statics: Moments | None) -> None:
        """Begin a step."""
        self._pages.append(ReplicaStep(step, statics))

    def waiting(self, step: int) -> int | None:
        """Return how many readings a step has, or None if it is too old to take more."""
        page = self._pages.open_at(step)
        return None if page is None else len(page.readings)

    def add(self, step: int, readings: Iterable[AnyReading]) -> dict[object, AnyReading]:
        """Take readings, and return by identity those that are new, if their step is still open."""
        page = self._pages.open_at(step)
        if page is None:
            return {}
        known = page.readings
        new: dict[object, AnyReading] = {r.identity: r for r in readings if r.identity not in known}
        known |= new
        if self._is_shared:
            add_readings(new.values(), self._places, *page.sums)
        for reading in new.values() if self._odometry else ():
            if isinstance(reading, OdometryReading):
                self._pages.mark_stale(self._propagator.drive(reading, self._pages.oldest.step))
        if new:
            self._pages.mark_stale(step)
        return new

    def present(self) -> Conditional:
        """Return the replicas at the present step."""
        return self._pages.newest().present

    def page(self, step: int) -> ReplicaStep | None:
        """Return a step's page, worked out, if it is still here."""
        page = self._pages.at(step)
        return None if page is self._prior else page

    def restart_from(self, page: ReplicaStep, replicas: Conditional, digests: Array) -> None:
        """Put other replicas in a step's place, and close that step and all before it.

        A reading that came for them later might be in those replicas already.
        """
        page.at_step, page.digests = replicas, digests
        page.look_ahead()
        self._pages.restart_from(page)

    def innovation(
        self, step: int, reading: Reading, statics: Moments
    ) -> tuple[Array, Array] | None:
        """See `Rule.innovation`."""
        if not self.unknown.isdisjoint(reading.source.scope.names):
            return None
        if (before := self._pages.before(step)) is None:
            return None
        row = self._places[reading.source][0]
        scope = self.batch.clusters[row].scope
        prediction = before.present.rows(row).joint(scope, statics.marginal(self.batch.statics))
        if step > before.step:
            prediction = self._propagator.transition(scope, before.step, step, prediction).apply(
                prediction
            )
        return MeasurementLineariser(self._propagator).innovation(reading, step, prediction)

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to the oldest page, and to the readings since."""
        oldest, statics = self._pages.oldest, self.batch.statics.size

        def mapped(array: Array) -> Array:
            vectors = array[..., statics:]
            changed = change(vectors.reshape(-1, vectors.shape[-1]))
            changed = changed.reshape(*vectors.shape[:-1], changed.shape[-1])
            return np.concatenate([array[..., :statics], changed], axis=-1)

        mean, covariance, static_likelihood = oldest.at_step
        oldest.at_step = Conditional(mapped(mean), covariance, mapped(static_likelihood))
        oldest.later = [update._replace(rest=mapped(update.rest)) for update in oldest.later]
        oldest.look_ahead()
        for page in self._pages.open_records():
            page.readings = {k: replace(r, value=change(r.value)) for k, r in page.readings.items()}
        self._pages.restart_from(oldest)

    @abstractmethod
    def _work_out(self, page: ReplicaStep, before: ReplicaStep) -> None:
        """Set a page's `at_step`, `later` and `memory`."""

    def _settle(self, page: ReplicaStep, before: ReplicaStep) -> None:
        self._work_out(page, before)
        page.look_ahead()
        driven: Sums = {}
        if self._is_shared and self._odometry:
            time = before.step * self._context.config.timeline.dt
            driven = of_odometry(self._odometry, self._places, time)
        page.digests = extended(before.digests, before.sums[1], page.sums[0], driven)

    def _stacked(self, priors: Sequence[Moments]) -> Conditional:
        """Return the replicas that begin with one prior for each cluster."""
        means, covariances = [p.vector for p in priors], [p.matrix for p in priors]
        statics = self.batch.statics.size
        return Conditional.independent(np.array(means), np.array(covariances), statics)

"""A robot's replicas of one family's clusters, over the last few steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.pages import Pages
from ddf_fusion.fusion.pooled.digests import Sums, add_readings, extended, of_odometry, of_prior
from ddf_fusion.fusion.pooled.plan import Family
from ddf_fusion.fusion.pooled.stepping import Ahead, Update, looked_ahead
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.sensing import Sensing
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array


@dataclass(slots=True)
class Page:
    """One step's readings, and what they lead to."""

    step: int
    #: The belief about the family's statics when the step began, if linearising needs it.
    statics: Moments | None = None
    readings: dict[object, Reading] = field(default_factory=dict)
    #: For each cluster, the sum of the readings' checksums: up to the step, and just after it.
    sums: tuple[Sums, Sums] = field(default_factory=lambda: ({}, {}))

    #: The replicas with every reading up to the step's time, and the checksums of those readings.
    at_step: Conditional = field(init=False)
    digests: Array = field(init=False)
    #: The readings from after the step's time, and the replicas with them.
    later: list[Update] = field(default_factory=list)
    ahead: Ahead | None = None
    #: Whatever else the next step starts from.
    memory: Any = None

    @property
    def present(self) -> Conditional:
        """The replicas with all of the step's readings."""
        return self.at_step if self.ahead is None else self.ahead.present

    def look_ahead(self) -> None:
        """Work out `ahead`."""
        self.ahead = looked_ahead(self.at_step, self.later) if self.later else None


class Replicas(ABC):
    """Readings join their own step, in any order, and steps are worked out only when asked for.

    The oldest page is final. Each later one follows from it and from the readings alone, so two
    robots that have the same readings have the same replicas.
    """

    #: Whether each step needs the belief about the statics.
    needs_statics = False
    #: Set when a static is seen to jump, which makes the summaries that have gone out wrong.
    has_jumped = False

    def __init__(self, family: Family, life: Life, dynamics: Dynamics, memory: int) -> None:
        self.family = family
        self._life = life
        self._dynamics = dynamics
        self._is_shared = len(family.holders) > 1
        assert life.role.pool is not None
        self._places = {
            source: (row, life.role.pool.numbers[source])
            for row, cluster in enumerate(family.clusters)
            for source in cluster.sources
        }
        self._odometry = {s: dynamics.odometry[s.key[2]] for s in self._places if s.model is None}
        priors = [life.prior(cluster.moving) for cluster in family.clusters]
        self._prior = Page(life.origin)
        self._prior.at_step = self._stacked(priors)
        self._prior.digests = of_prior(priors[0], life.origin, len(priors))
        self._pages = Pages(self._prior, memory, self._settle)

    @property
    def lost(self) -> frozenset[str]:
        """The variables that are too uncertain to linearise."""
        return frozenset()

    def lost_at(self, page: Page) -> tuple[int, ...]:
        """Return which of the moving variables were lost at a step."""
        return ()

    def adopt(self, page: Page, lost: Collection[int], is_whole: bool) -> None:  # noqa: B027
        """After mixing in another's replica, or taking it whole, note what was `lost` in that."""

    def advance(self, step: int, statics: Moments | None) -> None:
        """Begin a step."""
        self._pages.begin(Page(step, statics))

    def waiting(self, step: int) -> int | None:
        """Return how many readings a step has, or None if it is too old to take more."""
        page = self._pages.open_at(step)
        return None if page is None else len(page.readings)

    def add(self, step: int, readings: Iterable[Reading]) -> dict[object, Reading]:
        """Take readings, and return by identity those that are new, if their step is still open."""
        page = self._pages.open_at(step)
        if page is None:
            return {}
        known = page.readings
        new: dict[object, Reading] = {r.identity: r for r in readings if r.identity not in known}
        known |= new
        if self._is_shared:
            add_readings(new.values(), self._places, *page.sums)
        for reading in new.values() if self._odometry else ():
            if reading.source.model is None:
                self._pages.mark_stale(self._dynamics.drive(reading, self._pages.oldest.step))
        if new:
            self._pages.mark_stale(step)
        return new

    def present(self) -> Conditional:
        """Return the replicas at the present step."""
        return self._pages.newest().present

    def page(self, step: int) -> Page | None:
        """Return a step's page, worked out, if it is still here."""
        page = self._pages.at(step)
        return None if page is self._prior else page

    def restart_from(self, page: Page, replicas: Conditional, digests: Array) -> None:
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
        if not self.lost.isdisjoint(reading.source.scope.names):
            return None
        if (before := self._pages.before(step)) is None:
            return None
        row = self._places[reading.source][0]
        scope = self.family.clusters[row].scope
        forecast = before.present.rows(row).joint(scope, statics.marginal(self.family.statics))
        if step > before.step:
            forecast = self._dynamics.transition(scope, before.step, step, forecast).apply(forecast)
        return Sensing(self._dynamics).innovation(reading, step, forecast)

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to the oldest page, and to the readings since."""
        oldest, statics = self._pages.oldest, self.family.statics.size

        def mapped(array: Array) -> Array:
            vectors = array[..., statics:]
            changed = change(vectors.reshape(-1, vectors.shape[-1]))
            changed = changed.reshape(*vectors.shape[:-1], changed.shape[-1])
            return np.concatenate([array[..., :statics], changed], axis=-1)

        mean, covariance, residue = oldest.at_step
        oldest.at_step = Conditional(mapped(mean), covariance, mapped(residue))
        oldest.later = [update._replace(rest=mapped(update.rest)) for update in oldest.later]
        oldest.look_ahead()
        for page in self._pages.open_pages():
            page.readings = {k: replace(r, value=change(r.value)) for k, r in page.readings.items()}
        self._pages.restart_from(oldest)

    @abstractmethod
    def _work_out(self, page: Page, before: Page) -> None:
        """Set a page's `at_step`, `later` and `memory`."""

    def _settle(self, page: Page, before: Page) -> None:
        self._work_out(page, before)
        page.look_ahead()
        driven: Sums = {}
        if self._is_shared and self._odometry:
            time = before.step * self._life.role.timeline.dt
            driven = of_odometry(self._odometry, self._places, time)
        page.digests = extended(before.digests, before.sums[1], page.sums[0], driven)

    def _stacked(self, priors: Sequence[Moments]) -> Conditional:
        """Return the replicas that begin with one prior for each cluster."""
        means, covariances = [p.vector for p in priors], [p.matrix for p in priors]
        statics = self.family.statics.size
        return Conditional.independent(np.array(means), np.array(covariances), statics)

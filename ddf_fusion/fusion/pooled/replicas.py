"""A robot's replicas of one family's clusters, over the last few steps."""

import struct
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any
from zlib import crc32

import numpy as np

from ddf_fusion.fusion.dynamics import Dynamics
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.pooled.plan import Family
from ddf_fusion.fusion.pooled.stepping import Ahead, Update, looked_ahead
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.sensing import Sensing
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array

_HEAD = struct.Struct("<Id").pack


@dataclass(slots=True)
class Page:
    """One step's readings, and what they lead to."""

    step: int
    #: The belief about the family's statics when the step began, if linearising needs it.
    statics: Moments | None = None
    readings: dict[object, Reading] = field(default_factory=dict)
    #: For each cluster, the sum of the readings' checksums: up to the step, and just after it.
    sums: tuple[dict[int, int], dict[int, int]] = field(default_factory=lambda: ({}, {}))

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
        self._memory = memory
        self._is_shared = len(family.holders) > 1
        assert life.role.pool is not None
        self._places = {
            source: (row, life.role.pool.numbers[source])
            for row, cluster in enumerate(family.clusters)
            for source in cluster.sources
        }
        self._driving = [source for source in self._places if source.model is None]
        means, covariances = zip(*(life.prior(c.moving) for c in family.clusters), strict=True)
        prior = Page(life.origin)
        prior.at_step = Conditional.independent(
            np.array(means), np.array(covariances), family.statics.size
        )
        # Replicas that began from other priors differ as much as those that lack a reading.
        seed = crc32(_HEAD(0, life.origin) + means[0][:, 0].tobytes() + covariances[0].tobytes())
        prior.digests = np.full(len(means), seed, np.uint32)
        self._pages = deque([prior])
        self._settled = 1  # How many pages have been worked out.
        self._is_prior = True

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
        if len(self._pages) > self._memory:
            self._settle(1)
            self._drop_before(1)
        self._pages.append(Page(step, statics))

    def waiting(self, step: int) -> int | None:
        """Return how many readings a step has, or None if it can take no more for its age."""
        index = self._index(step)
        return len(self._pages[index].readings) if index else None

    def add(self, step: int, readings: Iterable[Reading]) -> dict[object, Reading]:
        """Take readings, and return by identity those that are new, if their step is still open."""
        index = self._index(step)
        if not index:
            return {}
        page = self._pages[index]
        known = page.readings
        new: dict[object, Reading] = {r.identity: r for r in readings if r.identity not in known}
        known |= new
        for reading in new.values() if self._is_shared else ():
            row, number = self._places[reading.source]
            sums = page.sums[1 if reading.offset > 0 else 0]
            sums[row] = sums.get(row, 0) + crc32(_HEAD(number, reading.time) + reading.identity[2])
        for reading in new.values() if self._driving else ():
            if reading.source.model is None:
                first_moved = self._dynamics.drive(reading, self._pages[0].step)
                while index > 1 and self._pages[index - 1].step >= first_moved:
                    index -= 1
        if new:
            self._settled = min(self._settled, index)
        return new

    def present(self) -> Conditional:
        """Return the replicas at the present step."""
        return self._settle(len(self._pages) - 1).present

    def page(self, step: int) -> Page | None:
        """Return a step's page, worked out, if it is still here."""
        index = self._index(step)
        return None if index is None or (self._is_prior and not index) else self._settle(index)

    def restart_from(self, page: Page, replicas: Conditional, digests: Array) -> None:
        """Put other replicas in a step's place, and close that step and all before it.

        A reading that came for them later might be in those replicas already.
        """
        self._drop_before(next(n for n, held in enumerate(self._pages) if held is page))
        page.at_step, page.digests, self._settled = replicas, digests, 1
        page.look_ahead()

    def innovation(
        self, step: int, reading: Reading, statics: Moments
    ) -> tuple[Array, Array] | None:
        """See `Rule.innovation`."""
        index = self._index(step)
        if not index or not self.lost.isdisjoint(reading.source.scope.names):
            return None
        row, before = self._places[reading.source][0], self._settle(index - 1)
        scope = self.family.clusters[row].scope
        forecast = before.present.rows(row).joint(scope, statics.marginal(self.family.statics))
        if step > before.step:
            forecast = self._dynamics.transition(scope, before.step, step, forecast).apply(forecast)
        miss, spread = (
            Sensing(self._dynamics).linearise(reading, step, forecast).innovation(forecast)
        )
        return miss, spread.diagonal()

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to the oldest page, and to the readings since."""
        oldest, statics = self._pages[0], self.family.statics.size

        def mapped(array: Array) -> Array:
            vectors = array[..., statics:]
            changed = change(vectors.reshape(-1, vectors.shape[-1]))
            changed = changed.reshape(*vectors.shape[:-1], changed.shape[-1])
            return np.concatenate([array[..., :statics], changed], axis=-1)

        mean, covariance, residue = oldest.at_step
        oldest.at_step = Conditional(mapped(mean), covariance, mapped(residue))
        oldest.later = [update._replace(rest=mapped(update.rest)) for update in oldest.later]
        oldest.look_ahead()
        for page in self._pages:
            page.readings = {k: replace(r, value=change(r.value)) for k, r in page.readings.items()}
        self._settled = 1

    @abstractmethod
    def _work_out(self, page: Page, before: Page) -> None:
        """Set a page's `at_step`, `later` and `memory`."""

    def _index(self, step: int) -> int | None:
        """Steps are consecutive but for a long gap, and those before a gap are out of reach."""
        pages = self._pages
        index = len(pages) - 1 - (pages[-1].step - step)
        return index if 0 <= index < len(pages) and pages[index].step == step else None

    def _settle(self, index: int) -> Page:
        pages = self._pages
        while self._settled <= index:
            page, before = pages[self._settled], pages[self._settled - 1]
            self._work_out(page, before)
            page.look_ahead()
            page.digests = before.digests
            for sums in filter(None, (before.sums[1], page.sums[0], self._driven_by(before))):
                page.digests = page.digests.copy()
                page.digests[list(sums)] += np.array(list(sums.values())).astype(np.uint32)
            self._settled += 1
        return pages[index]

    def _driven_by(self, page: Page) -> dict[int, int]:
        """Return checksums of the odometry in force at a step, which checkpoints lack."""
        sums: dict[int, int] = {}
        for source in self._driving if self._is_shared else ():
            (row, number), odometry = self._places[source], self._dynamics.odometry[source.key[2]]
            time = odometry.in_force(page.step * self._life.role.timeline.dt)
            if time is not None:
                sums[row] = sums.get(row, 0) + crc32(_HEAD(number, round(time, 6)))
        return sums

    def _drop_before(self, index: int) -> None:
        for _ in range(index):
            self._pages.popleft()
            self._settled, self._is_prior = self._settled - 1, False
        self._pages[0].readings = {}

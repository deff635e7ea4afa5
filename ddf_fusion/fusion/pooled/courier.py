"""Carries readings over one link, repeating each until it is acknowledged or too old."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from ddf_fusion.fusion.bundle import HAS_COVARIANCE, HAS_SIDEWAYS, NOTHING, PER_KIND, Bundle
from ddf_fusion.fusion.life import QUEUE_LIMIT
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.role import Source
from ddf_fusion.fusion.timeline import Timeline
from ddf_fusion.graph.linalg import Array, upper_triangle

_NO_NUMBERS = np.zeros(0)


@dataclass(slots=True)
class _Parcel:
    """The readings that first went out at one step, ready to go again."""

    sent: int
    newest: int
    stamps: list[float]
    counts: list[int]
    sources: list[int]
    extras: list[int]
    values: Array
    covariances: Array


class Courier:
    """Each message holds all that is unacknowledged, so its step acknowledges all that came before.

    At most `QUEUE_LIMIT` readings wait to be sent, and as many to be acknowledged. Beyond that, and
    after `window` steps, the oldest are dropped, and a checkpoint makes up for them.
    """

    def __init__(self, numbers: Mapping[Source, int], timeline: Timeline, window: int) -> None:
        #: Readings that the neighbour lacks, as far as is known, by their identity.
        self.unsent: dict[object, Reading] = {}
        #: The step of the newest message from the neighbour, and of the newest that it has had.
        self.heard = self.acknowledged = self._first_heard = NOTHING
        self._numbers = numbers
        self._timeline = timeline
        self._window = window
        self._parcels: deque[_Parcel] = deque()
        self._last_sent = NOTHING

    def note(self, step: int, acknowledged: int) -> None:
        """Take in a message's step and acknowledgement."""
        self._first_heard = step if self.heard == NOTHING else self._first_heard
        self.heard = max(self.heard, step)
        if acknowledged <= self._last_sent:  # Otherwise it answers an earlier life of this robot.
            self.acknowledged = max(self.acknowledged, acknowledged)

    def withdraw(self, readings: Iterable[Reading]) -> None:
        """Do not send these after all, as the neighbour turns out to have them."""
        for reading in readings:
            self.unsent.pop(reading.identity, None)

    def trim(self) -> None:
        """Drop the oldest unsent readings, if there are too many."""
        if len(self.unsent) > QUEUE_LIMIT:
            self.unsent = dict(list(self.unsent.items())[-QUEUE_LIMIT:])

    def bundle(self, step: int, columns: int) -> Bundle:
        """Return the readings to send now."""
        self.trim()
        if self.unsent:
            self._parcels.append(self._packed(step, list(self.unsent.values())))
            self.unsent = {}
        self._last_sent, oldest = step, step - self._window
        self._parcels = parcels = deque(
            p for p in self._parcels if p.sent > self.acknowledged and p.newest >= oldest
        )
        while sum(len(parcel.sources) for parcel in parcels) > 2 * QUEUE_LIMIT:
            parcels.popleft()
        values = np.concatenate([p.values for p in parcels]) if parcels else np.zeros((0, columns))
        own = [parcel.covariances for parcel in parcels if parcel.covariances.size]
        bundle = Bundle(
            self.heard, [], [], [], [], [], values, np.concatenate(own) if own else _NO_NUMBERS
        )
        bundle.first_heard = self._first_heard
        for parcel in parcels:
            bundle.stamps += parcel.stamps
            bundle.counts += parcel.counts
            bundle.ages += [step - parcel.sent] * len(parcel.stamps)
            bundle.sources += parcel.sources
            bundle.extras += parcel.extras
        return bundle

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to every reading held."""
        self.unsent = {key: replace(r, value=change(r.value)) for key, r in self.unsent.items()}
        for parcel in self._parcels:
            parcel.values = change(parcel.values)

    def _packed(self, step: int, readings: list[Reading]) -> _Parcel:
        readings.sort(key=attrgetter("time"))
        runs = [(time, len(list(run))) for time, run in groupby(readings, attrgetter("time"))]
        own = [
            r.covariance[upper_triangle(len(r.value))] for r in readings if r.covariance is not None
        ]
        return _Parcel(
            sent=step,
            newest=self._timeline.nearest(readings[-1].time),
            stamps=[time for time, _ in runs],
            counts=[count for _, count in runs],
            sources=[self._numbers[reading.source] for reading in readings],
            extras=list(map(_extras, readings)),
            values=np.concatenate([reading.value for reading in readings]),
            covariances=np.concatenate(own) if own else _NO_NUMBERS,
        )


def _extras(reading: Reading) -> int:
    has_sideways = not reading.kind and len(reading.value) > reading.source.size
    has_covariance = reading.covariance is not None
    return HAS_COVARIANCE * has_covariance + HAS_SIDEWAYS * has_sideways + PER_KIND * reading.kind

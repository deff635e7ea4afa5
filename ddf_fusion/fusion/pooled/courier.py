"""Carries readings over one link, repeating each until it is acknowledged or too old."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from ddf_fusion.fusion.bundle import Bundle
from ddf_fusion.fusion.delivery import Owed, Receipts
from ddf_fusion.fusion.life import QUEUE_LIMIT
from ddf_fusion.fusion.pooled.packing import Parcel, bundled, packed
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.role import Source
from ddf_fusion.fusion.timeline import Timeline
from ddf_fusion.graph.linalg import Array


class Courier:
    """Readings are packed once, at the step when they first go, and repeated as that parcel.

    At most `QUEUE_LIMIT` readings wait to be sent, and as many to be acknowledged. Beyond that, and
    after `window` steps, the oldest are dropped, and a checkpoint makes up for them.
    """

    def __init__(self, numbers: Mapping[Source, int], timeline: Timeline, window: int) -> None:
        #: Readings that the neighbour lacks, as far as is known, by their identity.
        self.unsent: dict[object, Reading] = {}
        self.receipts = Receipts()
        self._numbers = numbers
        self._timeline = timeline
        self._window = window
        self._parcels: Owed[Parcel] = Owed()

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
            self._parcels.add(step, packed(self.unsent.values(), self._numbers, step))
            self.unsent = {}
        receipts, nearest, oldest = self.receipts, self._timeline.nearest, step - self._window
        self._parcels.keep(lambda parcel: nearest(parcel.stamps[-1]) >= oldest)
        parcels, receipts.sent = self._parcels.send(step, receipts.acknowledged), step
        while sum(len(parcel.sources) for parcel in parcels) > 2 * QUEUE_LIMIT:
            self._parcels.discard(parcels.pop(0).sent)
        bundle = bundled(parcels, step, columns)
        bundle.acknowledged, bundle.first_heard = receipts.heard, receipts.first_heard
        return bundle

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to every reading held."""
        self.unsent = {key: replace(r, value=change(r.value)) for key, r in self.unsent.items()}
        self._parcels.map(lambda parcel: parcel._replace(values=change(parcel.values)))

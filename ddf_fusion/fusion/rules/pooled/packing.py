"""Packs readings into flat lists, resends the fresh ones, and unpacks them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, repeat
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.network.reliable_link import ReliableLink
from ddf_fusion.fusion.types.context import QUEUE_LIMIT
from ddf_fusion.fusion.types.payloads import (
    HAS_COVARIANCE,
    HAS_SIDEWAYS,
    PER_KIND,
    PackedReadings,
    PooledPayload,
)
from ddf_fusion.fusion.types.readings import AnyReading, OdometryKind, OdometryReading, make_reading
from ddf_fusion.fusion.types.sources import OdometrySource, Source
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.graph.linalg import Array, from_upper_triangle, upper_triangle

_KINDS = tuple(OdometryKind)
_NO_NUMBERS = np.zeros(0)


class _Packet(NamedTuple):
    """The readings that were first `sent` at one step."""

    sent: int
    packed: PackedReadings


def pack(ordered: Sequence[AnyReading], numbers: Mapping[Source, int]) -> PackedReadings:
    """Pack readings that are in order of time. `numbers` identify their sources."""
    runs = [(time, len(list(run))) for time, run in groupby(ordered, attrgetter("time"))]
    own = [r.covariance[upper_triangle(len(r.value))] for r in ordered if r.covariance is not None]
    return PackedReadings(
        stamps=[time for time, _ in runs],
        counts=[count for _, count in runs],
        sources=[numbers[reading.source] for reading in ordered],
        extras=list(map(_extras, ordered)),
        values=np.concatenate([r.value for r in ordered]) if ordered else _NO_NUMBERS[:, None],
        covariances=np.concatenate(own) if own else _NO_NUMBERS,
    )


def _join(packets: Sequence[_Packet], step: int, columns: int) -> PooledPayload:
    """Join packed readings into the payload for the message of a step."""
    payload = PooledPayload.empty(columns)
    for sent, packed in packets:
        payload.stamps += packed.stamps
        payload.counts += packed.counts
        payload.ages += [step - sent] * len(packed.stamps)
        payload.sources += packed.sources
        payload.extras += packed.extras
    if packets:
        payload.values = np.concatenate([packed.values for _, packed in packets])
    if own := [packed.covariances for _, packed in packets if packed.covariances.size]:
        payload.covariances = np.concatenate(own)
    return payload


class Unpacker:
    """Decodes the readings of some `sources`, which are given by number."""

    def __init__(self, sources: Mapping[int, Source], timeline: Timeline) -> None:
        self.sources = sources
        self.timeline = timeline
        # The length of a reading, by its form: its source's number and its extras.
        self._sizes = {
            (number, extras): size
            for number, source in sources.items()
            for extras, size in _forms(source)
        }

    def sizes(self, packed: PackedReadings) -> list[int]:
        """Return each reading's length, or raise KeyError if no source gives such a reading."""
        return list(map(self._sizes.__getitem__, zip(packed.sources, packed.extras, strict=True)))

    def readings(
        self, packed: PackedReadings, is_known: Iterable[bool] | None = None
    ) -> Iterator[tuple[int, list[AnyReading]]]:
        """Yield each run's step and readings, except for the runs that are known already."""
        first = row = 0
        covariances = self.covariances(packed)
        runs = zip(packed.stamps, packed.counts, is_known or repeat(False), strict=False)
        for stamp, count, is_skipped in runs:
            run = slice(first, first := first + count)
            forms = list(zip(packed.sources[run], packed.extras[run], strict=True))
            if is_skipped and not packed.covariances.size:
                row += sum(map(self._sizes.__getitem__, forms))
                continue
            step, offset = self.timeline.locate(stamp)
            readings = []
            for number, extras in forms:
                value = packed.values[row : (row := row + self._sizes[number, extras])]
                own = next(covariances) if extras & HAS_COVARIANCE else None
                kind = _KINDS[extras // PER_KIND]
                readings.append(make_reading(self.sources[number], stamp, offset, value, own, kind))
            if not is_skipped:
                yield step, readings

    def covariances(self, packed: PackedReadings) -> Iterator[Array]:
        """Yield the covariance of each reading that has its own."""
        end = 0
        for number, extras in zip(packed.sources, packed.extras, strict=True):
            if extras & HAS_COVARIANCE:
                size = self._sizes[number, extras]
                triangle = packed.covariances[end : (end := end + size * (size + 1) // 2)]
                yield from_upper_triangle(triangle, size)


def _extras(reading: AnyReading) -> int:
    kind = reading.kind if isinstance(reading, OdometryReading) else 0
    has_sideways = not kind and len(reading.value) > reading.source.size
    has_covariance = reading.covariance is not None
    return HAS_COVARIANCE * has_covariance + HAS_SIDEWAYS * has_sideways + PER_KIND * kind


def _forms(source: Source) -> Iterator[tuple[int, int]]:
    """Yield the extras and the length of each reading that a source can give."""
    for size in source.sizes:
        sideways = HAS_SIDEWAYS * (size > source.size)
        yield sideways, size
        yield sideways + HAS_COVARIANCE, size
    if isinstance(source, OdometrySource):
        yield PER_KIND * OdometryKind.PARKED, source.size
        yield PER_KIND * OdometryKind.PLACED + HAS_COVARIANCE, source.operands[0].motion.size


class ReadingSender:
    """Packs readings once, at the step when they first go, and resends them over a `ReliableLink`.

    At most `QUEUE_LIMIT` readings wait to be sent, and as many to be acknowledged. Beyond that, and
    after `window` steps, the oldest are dropped, and the log or a checkpoint makes up for them.
    """

    def __init__(self, numbers: Mapping[Source, int], timeline: Timeline, window: int) -> None:
        #: Readings that the neighbour lacks, as far as is known, by their identity.
        self.unsent: dict[object, AnyReading] = {}
        self.link: ReliableLink[_Packet] = ReliableLink()
        self._numbers, self._timeline, self._window = numbers, timeline, window

    def trim(self) -> None:
        """Drop the oldest unsent readings, if there are too many."""
        if len(self.unsent) > QUEUE_LIMIT:
            self.unsent = dict(list(self.unsent.items())[-QUEUE_LIMIT:])

    def payload(self, step: int, columns: int, limit: float = math.inf) -> PooledPayload:
        """Return the readings to send now. Repeats may fill it up to a `limit` in bytes."""
        self.trim()
        if self.unsent:
            ordered, self.unsent = sorted(self.unsent.values(), key=attrgetter("time")), {}
            expires = self._timeline.nearest(ordered[-1].time) + self._window
            self.link.add(step, _Packet(step, pack(ordered, self._numbers)), expires)
        packets = self.link.send(step)
        while len(packets) > 1 and (
            sum(len(packed.sources) for _, packed in packets) > 2 * QUEUE_LIMIT
            or sum(packed.size for _, packed in packets) > limit
        ):
            self.link.discard(packets.pop(0).sent)
        payload = _join(packets, step, columns)
        payload.acknowledged = self.link.newest_received
        payload.first_heard = self.link.first_received
        return payload

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to every reading held."""
        self.unsent = {key: replace(r, value=change(r.value)) for key, r in self.unsent.items()}
        self.link.map(lambda p: _Packet(p.sent, replace(p.packed, values=change(p.packed.values))))

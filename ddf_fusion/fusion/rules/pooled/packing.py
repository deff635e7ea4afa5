"""Packs readings into flat lists, resends the fresh ones, and unpacks them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, islice, repeat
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
from ddf_fusion.fusion.types.readings import AnyReading, OdometryKind, OdometryReading, Reading
from ddf_fusion.fusion.types.sources import MeasurementSource, OdometrySource, Source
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
    stamps, counts, sources, extras, own = list[float](), list[int](), [], [], []
    last = None
    for reading in ordered:
        if reading.time == last:
            counts[-1] += 1
        else:
            stamps.append(last := reading.time)
            counts.append(1)
        sources.append(numbers[reading.source])
        source, size = reading.source, len(reading.value)
        if type(reading) is Reading and reading.covariance is None and size == source.size:
            extras.append(0)
            continue
        kind = reading.kind if isinstance(reading, OdometryReading) else 0
        flags = PER_KIND * kind if kind else HAS_SIDEWAYS * (size > source.size)
        if reading.covariance is not None:
            own.append(reading.covariance[upper_triangle(size)])
            flags += HAS_COVARIANCE
        extras.append(flags)
    values = np.concatenate([r.value for r in ordered]) if ordered else _NO_NUMBERS[:, None]
    covariances = np.concatenate(own) if own else _NO_NUMBERS
    return PackedReadings(stamps, counts, sources, extras, values, covariances)


def _join(packets: Sequence[_Packet], step: int, columns: int) -> PooledPayload:
    """Join packed readings into the payload for the message of a step."""
    if not packets:
        return PooledPayload.empty(columns)
    sent, first = packets[0]
    lists = first.stamps[:], first.counts[:], first.sources[:], first.extras[:]
    payload = PooledPayload(*lists, first.values, first.covariances, [step - sent] * len(lists[0]))
    for sent, packed in packets[1:]:
        payload.stamps += packed.stamps
        payload.counts += packed.counts
        payload.ages += [step - sent] * len(packed.stamps)
        payload.sources += packed.sources
        payload.extras += packed.extras
    if len(packets) > 1:
        payload.values = np.concatenate([packed.values for _, packed in packets])
        if any(payload.extras):
            payload.covariances = np.concatenate([packed.covariances for _, packed in packets])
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
    ) -> dict[int, list[AnyReading]]:
        """Return the readings by step, except for the runs that are known already."""
        by_step: dict[int, list[AnyReading]] = {}
        row, values, sizes, locate = 0, packed.values, self._sizes, self.timeline.locate
        forms = zip(packed.sources, packed.extras, strict=True)
        covariances = self.covariances(packed) if len(packed.covariances) else iter(())
        runs = zip(packed.stamps, packed.counts, is_known or repeat(False), strict=False)
        for stamp, count, is_skipped in runs:
            if is_skipped:
                for form in islice(forms, count):
                    row += sizes[form]
                    if form[1] & HAS_COVARIANCE:
                        next(covariances)
                continue
            step, offset = locate(stamp)
            readings = by_step.setdefault(step, [])
            for form in islice(forms, count):
                source, value = self.sources[form[0]], values[row : (row := row + sizes[form])]
                own = next(covariances) if form[1] & HAS_COVARIANCE else None
                if isinstance(source, MeasurementSource):
                    readings.append(Reading(source, stamp, offset, value, own))
                else:
                    assert isinstance(source, OdometrySource)
                    kind = _KINDS[form[1] // PER_KIND]
                    readings.append(OdometryReading(source, stamp, offset, value, own, kind))
        return by_step

    def covariances(self, packed: PackedReadings) -> Iterator[Array]:
        """Yield the covariance of each reading that has its own."""
        end = 0
        for number, extras in zip(packed.sources, packed.extras, strict=True):
            if extras & HAS_COVARIANCE:
                size = self._sizes[number, extras]
                triangle = packed.covariances[end : (end := end + size * (size + 1) // 2)]
                yield from_upper_triangle(triangle, size)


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
        if self.unsent:
            self.trim()
            ordered, self.unsent = sorted(self.unsent.values(), key=attrgetter("time")), {}
            expires = self._timeline.nearest(ordered[-1].time) + self._window
            self.link.add(step, _Packet(step, pack(ordered, self._numbers)), expires)
        packets = self.link.send(step)
        if limit < math.inf:
            sizes = list(accumulate(packed.size for _, packed in reversed(packets)))
            while len(packets) > 1 and sizes.pop() > limit:
                self.link.discard(packets.pop(0).sent)
        while len((payload := _join(packets, step, columns)).sources) > 2 * QUEUE_LIMIT:
            self.link.discard(packets.pop(0).sent)
        payload.acknowledged = self.link.newest_received
        payload.first_heard = self.link.first_received
        return payload

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to every reading held."""
        self.unsent = {key: replace(r, value=change(r.value)) for key, r in self.unsent.items()}
        self.link.map(lambda p: _Packet(p.sent, replace(p.packed, values=change(p.packed.values))))

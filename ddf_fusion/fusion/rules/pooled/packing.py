"""Packs readings into the flat lists of a `PooledPayload`, resends them, and unpacks them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.network.reliable_link import ReliableLink
from ddf_fusion.fusion.types.context import QUEUE_LIMIT
from ddf_fusion.fusion.types.payloads import HAS_COVARIANCE, HAS_SIDEWAYS, PER_KIND, PooledPayload
from ddf_fusion.fusion.types.readings import AnyReading, OdometryKind, OdometryReading, make_reading
from ddf_fusion.fusion.types.sources import OdometrySource, Source
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.graph.linalg import Array, from_upper_triangle, upper_triangle

_KINDS = tuple(OdometryKind)
_NO_NUMBERS = np.zeros(0)


class _Packet(NamedTuple):
    """The part of a `PooledPayload` that was first `sent` at one step, in order of time."""

    sent: int
    stamps: list[float]
    counts: list[int]
    sources: list[int]
    extras: list[int]
    values: Array
    covariances: Array


def _pack(readings: Iterable[AnyReading], numbers: Mapping[Source, int], step: int) -> _Packet:
    """Pack one or more readings. `numbers` identify their sources."""
    ordered = sorted(readings, key=attrgetter("time"))
    runs = [(time, len(list(run))) for time, run in groupby(ordered, attrgetter("time"))]
    own = [r.covariance[upper_triangle(len(r.value))] for r in ordered if r.covariance is not None]
    return _Packet(
        sent=step,
        stamps=[time for time, _ in runs],
        counts=[count for _, count in runs],
        sources=[numbers[reading.source] for reading in ordered],
        extras=list(map(_extras, ordered)),
        values=np.concatenate([reading.value for reading in ordered]),
        covariances=np.concatenate(own) if own else _NO_NUMBERS,
    )


def _join(packets: Sequence[_Packet], step: int, columns: int) -> PooledPayload:
    """Join packed readings into the payload for the message of a step."""
    payload = PooledPayload.empty(columns)
    for packet in packets:
        payload.stamps += packet.stamps
        payload.counts += packet.counts
        payload.ages += [step - packet.sent] * len(packet.stamps)
        payload.sources += packet.sources
        payload.extras += packet.extras
    if packets:
        payload.values = np.concatenate([packet.values for packet in packets])
    if own := [packet.covariances for packet in packets if packet.covariances.size]:
        payload.covariances = np.concatenate(own)
    return payload


class Unpacker:
    """Decodes the readings of one link. `sources` are those that it carries, by number."""

    def __init__(self, sources: Mapping[int, Source], timeline: Timeline) -> None:
        self.sources = sources
        self.timeline = timeline
        # The length of a reading, by its form: its source's number and its extras.
        self._sizes = {
            (number, extras): size
            for number, source in sources.items()
            for extras, size in _forms(source)
        }

    def sizes(self, payload: PooledPayload) -> list[int]:
        """Return each reading's length, or raise KeyError if the link carries no such reading."""
        return list(map(self._sizes.__getitem__, zip(payload.sources, payload.extras, strict=True)))

    def readings(
        self, payload: PooledPayload, max_age: float
    ) -> Iterator[tuple[int, list[AnyReading]]]:
        """Yield each run's step and readings, if it was first sent under `max_age` steps ago."""
        first = row = 0
        covariances = self.covariances(payload)
        for stamp, count, age in zip(payload.stamps, payload.counts, payload.ages, strict=True):
            run = slice(first, first := first + count)
            forms = list(zip(payload.sources[run], payload.extras[run], strict=True))
            if age >= max_age and not payload.covariances.size:
                row += sum(map(self._sizes.__getitem__, forms))
                continue
            step, offset = self.timeline.locate(stamp)
            readings = []
            for number, extras in forms:
                value = payload.values[row : (row := row + self._sizes[number, extras])]
                own = next(covariances) if extras & HAS_COVARIANCE else None
                kind = _KINDS[extras // PER_KIND]
                readings.append(make_reading(self.sources[number], stamp, offset, value, own, kind))
            if age < max_age:
                yield step, readings

    def covariances(self, payload: PooledPayload) -> Iterator[Array]:
        """Yield the covariance of each reading that has its own."""
        end = 0
        for number, extras in zip(payload.sources, payload.extras, strict=True):
            if extras & HAS_COVARIANCE:
                size = self._sizes[number, extras]
                triangle = payload.covariances[end : (end := end + size * (size + 1) // 2)]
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
    after `window` steps, the oldest are dropped, and a checkpoint makes up for them.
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

    def payload(self, step: int, columns: int) -> PooledPayload:
        """Return the readings to send now."""
        self.trim()
        if self.unsent:
            new, self.unsent = _pack(self.unsent.values(), self._numbers, step), {}
            self.link.add(step, new, self._timeline.nearest(new.stamps[-1]) + self._window)
        packets = self.link.send(step)
        while sum(len(packet.sources) for packet in packets) > 2 * QUEUE_LIMIT:
            self.link.discard(packets.pop(0).sent)
        payload = _join(packets, step, columns)
        payload.acknowledged = self.link.newest_received
        payload.first_heard = self.link.first_received
        return payload

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to every reading held."""
        self.unsent = {key: replace(r, value=change(r.value)) for key, r in self.unsent.items()}
        self.link.map(lambda packet: packet._replace(values=change(packet.values)))

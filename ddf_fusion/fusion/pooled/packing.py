"""Lays readings out in the flat lists of a `Bundle`, and takes them out again."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.bundle import HAS_COVARIANCE, HAS_SIDEWAYS, PER_KIND, Bundle
from ddf_fusion.fusion.reading import Kind, Reading
from ddf_fusion.fusion.role import Source
from ddf_fusion.fusion.timeline import Timeline
from ddf_fusion.graph.linalg import Array, from_upper_triangle, upper_triangle

_KINDS = tuple(Kind)
_NO_NUMBERS = np.zeros(0)


class Parcel(NamedTuple):
    """The part of a `Bundle` that was first `sent` at one step, in order of time."""

    sent: int
    stamps: list[float]
    counts: list[int]
    sources: list[int]
    extras: list[int]
    values: Array
    covariances: Array


def packed(readings: Iterable[Reading], numbers: Mapping[Source, int], step: int) -> Parcel:
    """Return the parcel of one or more readings. `numbers` name their sources."""
    ordered = sorted(readings, key=attrgetter("time"))
    runs = [(time, len(list(run))) for time, run in groupby(ordered, attrgetter("time"))]
    own = [r.covariance[upper_triangle(len(r.value))] for r in ordered if r.covariance is not None]
    return Parcel(
        sent=step,
        stamps=[time for time, _ in runs],
        counts=[count for _, count in runs],
        sources=[numbers[reading.source] for reading in ordered],
        extras=list(map(_extras, ordered)),
        values=np.concatenate([reading.value for reading in ordered]),
        covariances=np.concatenate(own) if own else _NO_NUMBERS,
    )


def bundled(parcels: Sequence[Parcel], step: int, columns: int) -> Bundle:
    """Join parcels, for the message of a step."""
    bundle = Bundle.empty(columns)
    for parcel in parcels:
        bundle.stamps += parcel.stamps
        bundle.counts += parcel.counts
        bundle.ages += [step - parcel.sent] * len(parcel.stamps)
        bundle.sources += parcel.sources
        bundle.extras += parcel.extras
    if parcels:
        bundle.values = np.concatenate([parcel.values for parcel in parcels])
    if own := [parcel.covariances for parcel in parcels if parcel.covariances.size]:
        bundle.covariances = np.concatenate(own)
    return bundle


class Unpacker:
    """`sources` are those whose readings one link carries, by number."""

    def __init__(self, sources: Mapping[int, Source], timeline: Timeline) -> None:
        self.sources = sources
        self.timeline = timeline
        # The length of a reading, by its form: its source's number and its extras.
        self._sizes = {
            (number, extras): size
            for number, source in sources.items()
            for extras, size in _forms(source)
        }

    def sizes(self, bundle: Bundle) -> list[int]:
        """Return each reading's length, or raise KeyError if the link carries no such reading."""
        return list(map(self._sizes.__getitem__, zip(bundle.sources, bundle.extras, strict=True)))

    def readings(self, bundle: Bundle, newer_than: float) -> Iterator[tuple[int, list[Reading]]]:
        """Yield each run's step and readings, if it was first sent under `newer_than` steps ago."""
        first = row = 0
        covariances = self.covariances(bundle)
        for stamp, count, age in zip(bundle.stamps, bundle.counts, bundle.ages, strict=True):
            run = slice(first, first := first + count)
            forms = list(zip(bundle.sources[run], bundle.extras[run], strict=True))
            if age >= newer_than and not bundle.covariances.size:
                row += sum(map(self._sizes.__getitem__, forms))
                continue
            step, offset = self.timeline.locate(stamp)
            readings = []
            for number, extras in forms:
                value = bundle.values[row : (row := row + self._sizes[number, extras])]
                own = next(covariances) if extras & HAS_COVARIANCE else None
                kind = _KINDS[extras // PER_KIND]
                readings.append(Reading(self.sources[number], stamp, offset, value, own, kind))
            if age < newer_than:
                yield step, readings

    def covariances(self, bundle: Bundle) -> Iterator[Array]:
        """Yield the covariance of each reading that has its own."""
        end = 0
        for number, extras in zip(bundle.sources, bundle.extras, strict=True):
            if extras & HAS_COVARIANCE:
                size = self._sizes[number, extras]
                triangle = bundle.covariances[end : (end := end + size * (size + 1) // 2)]
                yield from_upper_triangle(triangle, size)


def _extras(reading: Reading) -> int:
    has_sideways = not reading.kind and len(reading.value) > reading.source.size
    has_covariance = reading.covariance is not None
    return HAS_COVARIANCE * has_covariance + HAS_SIDEWAYS * has_sideways + PER_KIND * reading.kind


def _forms(source: Source) -> Iterator[tuple[int, int]]:
    """Yield the extras and the length of each reading that a source can give."""
    for size in source.sizes:
        sideways = HAS_SIDEWAYS * (size > source.size)
        yield sideways, size
        yield sideways + HAS_COVARIANCE, size
    if source.model is None:
        yield PER_KIND * Kind.PARKED, source.size
        yield PER_KIND * Kind.PLACED + HAS_COVARIANCE, source.operands[0].motion.size

"""The log of one batch of clusters: every robot's readings of it, for as long as `history`.

A robot's log is divided into *segments* of about a second, which are numbered from step 0. Once a
segment can get no more late readings, that robot *seals* it by announcing its checksum. A holder
whose own readings have the same checksum knows that the segment is complete, however they came.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from zlib import crc32

import numpy as np

from ddf_fusion.fusion.rules.pooled.packing import Unpacker, pack
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch
from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.payloads import NO_STEP, PackedReadings
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.replication import CHUNK_HEADER, FRAME, LogChunk
from ddf_fusion.fusion.types.sources import OdometrySource, Source
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.graph.linalg import Array

_SEGMENT_SECONDS = 1.0
# The bytes of memory that Python needs beside the values: for a segment, a run and a reading, and
# for a reading of odometry in its pose's buffer.
_PER_SEGMENT, _PER_RUN, _PER_READING, _PER_ODOMETRY = 1200, 42, 18, 190


def segment_length(timeline: Timeline) -> int:
    """Return how many steps a segment has."""
    return max(1, round(_SEGMENT_SECONDS / timeline.dt))


@dataclass(slots=True)
class _Segment:
    """Its readings as objects, or packed, or as both."""

    by_step: dict[int, dict[object, AnyReading]] | None = field(default_factory=dict)
    packed: PackedReadings | None = None
    checksum: int = 0
    memory: int = 0


class RobotLog:
    """What one holder has of one robot's log."""

    def __init__(self, cluster: str, sources: Sequence[Source], timeline: Timeline) -> None:
        self.cluster, self.robot = cluster, sources[0].key.robot
        #: The step at which the robot last started, if that is known.
        self.start = NO_STEP
        #: The oldest segment that is kept, those that are complete, and the others with readings.
        self.first = NO_STEP
        self.complete = Intervals()
        self.partial: set[int] = set()
        #: The bytes that it takes.
        self.memory = 0
        self._ids = _source_ids(sources)
        self.unpacker = Unpacker({number: source for source, number in self._ids.items()}, timeline)
        self._odometry = {self._ids[s] for s in sources if isinstance(s, OdometrySource)}
        self._length = segment_length(timeline)
        self._segments: dict[int, _Segment] = {}
        # The segments whose readings are held as objects, and whether each has just been used.
        self._unpacked: dict[int, bool] = {}

    @property
    def oldest(self) -> int | None:
        """The oldest segment that has readings."""
        return min(self._segments, default=None)

    def has_readings(self, segment: int) -> bool:
        """Whether it has any reading of a segment."""
        return segment in self._segments

    def add(self, step: int, readings: Iterable[AnyReading]) -> dict[object, AnyReading]:
        """Add readings of a step, and return the new ones by identity."""
        number = step // self._length
        if number < self.first:
            return {}
        known = self._unpack(number).setdefault(step, {})
        new: dict[object, AnyReading] = {r.identity: r for r in readings if r.identity not in known}
        if new:
            known |= new
            self._segments[number].packed = None
        return new

    def extend(self, stamped: Iterable[tuple[int, AnyReading]]) -> None:
        """Add readings, each with its step."""
        number, by_step = NO_STEP, dict[int, dict[object, AnyReading]]()
        for step, reading in stamped:
            if step // self._length != number:
                by_step = self._unpack(number := step // self._length)
                self._segments[number].packed = None
            by_step.setdefault(step, {})[reading.identity] = reading

    def readings_at(self, step: int) -> dict[object, AnyReading]:
        """Return a step's readings by identity."""
        number = step // self._length
        return self._unpack(number).get(step, {}) if number in self._segments else {}

    def checksum(self, segment: int) -> int:
        """Return the checksum of the readings that it has of a segment."""
        return self._pack(segment).checksum if segment in self._segments else 0

    def seal(self, segment: int) -> None:
        """Note that a segment is complete."""
        self.complete = self.complete.add(segment)
        self.partial.discard(segment)

    def chunks(self, segment: int) -> list[LogChunk]:
        """Return a segment as it travels. One with no readings has one empty part."""
        packed = self._pack(segment).packed if segment in self._segments else None
        parts = self._split(packed or pack((), self._ids))
        start, checksum = (
            self.start if segment in self.complete else NO_STEP,
            self.checksum(segment),
        )
        header = self.cluster, self.robot, start, segment, checksum
        return [LogChunk(*header, index, len(parts), part) for index, part in enumerate(parts)]

    def compact(self, before: int) -> None:
        """Keep only the packed form of the segments before a step, unless one is in use."""
        for number, is_used in tuple(self._unpacked.items()):
            self._unpacked[number] = False
            if not is_used and number < before // self._length:
                self._pack(number).by_step = None
                del self._unpacked[number]

    def drop_before(self, segment: int) -> None:
        """Forget the oldest segments."""
        is_near = segment - self.first < len(self._segments)
        for number in range(self.first, segment) if is_near else tuple(self._segments):
            if number < segment and number in self._segments:
                self.memory -= self._segments.pop(number).memory
                self._unpacked.pop(number, None)
                self.partial.discard(number)
        self.first = max(self.first, segment)
        self.complete -= Intervals((NO_STEP, self.first))

    def map_vectors(self, change: Callable[[Array], Array]) -> None:
        """Apply a linear map of the columns to every reading."""
        for number, segment in self._segments.items():
            for readings in self._unpack(number).values():
                readings |= {k: replace(r, value=change(r.value)) for k, r in readings.items()}
            segment.packed = None

    def _unpack(self, number: int) -> dict[int, dict[object, AnyReading]]:
        segment = self._segments.get(number)
        if segment is None:
            segment = self._segments[number] = _Segment()
            if number not in self.complete:
                self.partial.add(number)
        if segment.by_step is None:
            segment.by_step = {}
            for step, readings in (
                self.unpacker.readings(segment.packed).items() if segment.packed else ()
            ):
                segment.by_step[step] = {reading.identity: reading for reading in readings}
        self._unpacked[number] = True
        return segment.by_step

    def _split(self, packed: PackedReadings) -> list[PackedReadings]:
        if packed.size + CHUNK_HEADER <= FRAME:
            return [packed]
        readings = [r for step in self.unpacker.readings(packed).values() for r in step]
        return [pack(part, self._ids) for part in _frames(readings)]

    def _pack(self, number: int) -> _Segment:
        """Equal sets of readings pack alike, so their parts may come from different holders."""
        segment, ids = self._segments[number], self._ids
        if segment.packed is None:
            assert segment.by_step is not None
            readings = [r for step in segment.by_step.values() for r in step.values()]
            readings.sort(key=lambda r: (r.time, ids[r.source], r.identity[2]))
            segment.packed = packed = pack(readings, ids)
            numbers = np.concatenate([packed.stamps, packed.sources, packed.values[:, 0]])
            segment.checksum = crc32(numbers.astype("<f8").tobytes())
            odometry = sum(map(packed.sources.count, self._odometry))
            memory = _PER_SEGMENT + _PER_RUN * len(packed.stamps) + _PER_READING * len(readings)
            memory += _PER_ODOMETRY * odometry + 8 * (len(packed.values) + packed.covariances.size)
            self.memory, segment.memory = self.memory + memory - segment.memory, memory
        return segment


def robot_logs(batch: ClusterBatch, timeline: Timeline) -> dict[str, RobotLog]:
    """Return an empty log for each robot that measures a batch."""
    sources: dict[str, list[Source]] = defaultdict(list)
    for source in batch.sources:
        sources[source.key.robot].append(source)
    return {robot: RobotLog(batch.name, own, timeline) for robot, own in sources.items()}


def _source_ids(sources: Iterable[Source]) -> dict[Source, int]:
    """Identify one robot's sources by the CRC of SENSOR/TARGET, or the next free number."""
    ids: dict[int, Source] = {}
    for source in sorted(sources, key=lambda source: source.key):
        number = crc32("/".join(source.key[1:]).encode())
        while number in ids:
            number = (number + 1) % 2**32
        ids[number] = source
    return {source: number for number, source in ids.items()}


def _frames(readings: Sequence[AnyReading]) -> Iterator[Sequence[AnyReading]]:
    """Yield the longest runs of readings that fit a frame. See `PackedReadings.size`."""
    first, size, time = 0, CHUNK_HEADER, None
    for index, reading in enumerate(readings):
        length = len(reading.value)
        own = 5 + 8 * length + (0 if reading.covariance is None else 4 * length * (length + 1))
        size += own + 12 * (reading.time != time)
        if size > FRAME and index > first:
            yield readings[first:index]
            first, size = index, CHUNK_HEADER + own + 12
        time = reading.time
    if readings:
        yield readings[first:]

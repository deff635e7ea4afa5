"""Buffers the readings of an unknown variable until a batch fit can initialise it."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.sensor import SensorModel

# A buffer with more values than the first is thinned to the second.
_MAX_VALUES, _THINNED_VALUES = 90, 70
# Readings are kept evenly over this many seconds, and ever more sparsely before that.
_RECENT = 30.0


@dataclass(frozen=True, eq=False)
class BufferedMeasurement:
    """A reading, and its model for the tilts at its stamp."""

    step: int
    reading: Reading
    model: SensorModel
    #: How each operand moves from the step to the stamp. For a pose, that is along its own axes.
    shifts: Mapping[str, Array]

    @property
    def names(self) -> tuple[str, ...]:
        """The estimated variables that it involves."""
        return self.reading.source.scope.names


@dataclass(frozen=True)
class MeasurementBuffer:
    """The readings of one unknown variable, and the step at which to try the next fit."""

    entries: tuple[BufferedMeasurement, ...] = ()
    #: How many more values it has room for.
    room: int = _MAX_VALUES
    #: How many fits have been tried, and how many more may be before there is a new reading.
    tries: int = 0
    tries_left: int = 0
    next_try: float = -math.inf
    #: Why the last fit failed, and what would help.
    advice: str | None = None
    #: For a pose, how far it has driven since it became unknown.
    driven: float = 0.0
    #: For a target, how far it was from the sensor when it became unknown.
    distance: float = 0.0

    def add(self, new: BufferedMeasurement, tries: int) -> "MeasurementBuffer":
        """Return it with one more entry, which is worth some more `tries`."""
        entries, room = (*self.entries, new), self.room - len(new.reading.value)
        buffer = replace(self, entries=entries, room=room, tries_left=tries)
        while buffer.room < (0 if room >= 0 else _MAX_VALUES - _THINNED_VALUES):
            buffer = buffer._thinned()
        return buffer

    def keeping(self, is_kept: Callable[[BufferedMeasurement], bool]) -> "MeasurementBuffer":
        """Return it with only some of its entries."""
        entries = tuple(filter(is_kept, self.entries))
        room = _MAX_VALUES - sum(len(entry.reading.value) for entry in entries)
        return replace(self, entries=entries, room=room)

    def _thinned(self) -> "MeasurementBuffer":
        """Drop entries where those of one pair of objects are densest, or else the oldest."""
        ordered = sorted(self.entries, key=lambda entry: entry.reading.time)
        now, series = ordered[-1].reading.time, defaultdict(list)
        for entry in ordered:
            series[frozenset(entry.reading.source.operands[:2])].append(entry)
        triples = [t for row in series.values() for t in zip(row, row[1:], row[2:], strict=False)]
        triples.sort(
            key=lambda t: (
                (t[2].reading.time - t[0].reading.time) / (now - t[1].reading.time + _RECENT)
            )
        )
        dropped, needed = set[BufferedMeasurement](), _MAX_VALUES - _THINNED_VALUES - self.room
        for before, middle, after in triples[: 1 + len(triples) // 2]:
            if needed > 0 and before not in dropped and after not in dropped:
                dropped.add(middle)
                needed -= len(middle.reading.value)
        return self.keeping(lambda entry: entry not in (dropped or ordered[:1]))

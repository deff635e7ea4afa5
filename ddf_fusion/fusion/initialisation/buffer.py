"""Buffers the readings of an unknown variable until a batch fit can initialise it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ddf_fusion.fusion.initialisation.batch_fit import PastReading
from ddf_fusion.fusion.initialisation.dead_reckoning import Prediction, past_states
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array

# A reading is of no use once dead reckoning since then has added this variance to a heading.
_MAX_HEADING_DRIFT = 0.1
_MAX_ENTRIES = 30


@dataclass(frozen=True)
class BufferedMeasurement:
    """A reading, and in `motions` each moving operand's estimate at its step and at its stamp."""

    step: int
    reading: Reading
    motions: Mapping[str, tuple[Array, Array]]


@dataclass(frozen=True)
class MeasurementBuffer:
    """The readings of one unknown variable, and the step at which to try the next fit."""

    entries: tuple[BufferedMeasurement, ...] = ()
    has_new_entries: bool = False
    next_try: float = -math.inf
    backoff: int = 1
    #: For a pose, how far it has driven since it became unknown.
    driven: float = 0.0
    #: For a target, how far it was from the sensor when it became unknown.
    distance: float = 0.0

    def add(self, new: BufferedMeasurement) -> "MeasurementBuffer":
        """Return it with one more entry. If it is full, drop one where a source is densest."""
        entries = [*self.entries, new]
        if len(entries) > _MAX_ENTRIES:
            times: dict[object, list[tuple[float, int]]] = {}
            for index, entry in enumerate(entries):
                times.setdefault(entry.reading.source, []).append((entry.reading.time, index))
            gaps = [
                (after[0] - before[0], middle[1])
                for row in map(sorted, times.values())
                for before, middle, after in zip(row, row[1:], row[2:], strict=False)
            ]
            del entries[min(gaps)[1] if gaps else 0]
        return replace(self, entries=tuple(entries), has_new_entries=True)

    def dead_reckon(
        self, predictions: Sequence[Prediction], now: Moments
    ) -> tuple[tuple[BufferedMeasurement, ...], list[PastReading]]:
        """Return the entries that are still usable, and their readings with their past states."""
        entries = sorted(self.entries, key=lambda entry: entry.reading.time)
        steps = {entry.step for entry in entries}
        involved = {v for entry in entries for v in entry.reading.source.estimated}
        paths = {v.name: past_states(v, v.state_in(now), predictions, steps) for v in involved}
        kept, readings = [], list[PastReading]()
        for entry in entries:
            names = entry.reading.source.scope.names
            past = {n: paths[n][entry.step] for n in names if entry.step in paths[n]}
            is_stale = any(p.is_pose and p.noise[2, 2] > _MAX_HEADING_DRIFT for p in past.values())
            if len(past) == len(names) and not is_stale:
                past |= {n: past[n].add_motion(*ends) for n, ends in entry.motions.items()}
                kept.append(entry)
                readings.append((entry.reading, past))
        return tuple(kept), readings

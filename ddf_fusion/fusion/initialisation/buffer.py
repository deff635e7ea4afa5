"""The readings that are held back for a lost variable, and how they become clues for a fit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ddf_fusion.fusion.initialisation.batch_fit import Clue
from ddf_fusion.fusion.initialisation.dead_reckoning import Prediction, pasts
from ddf_fusion.fusion.types.readings import Reading
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array

# A reading is of no use once dead reckoning since then has added this variance to a heading.
_STALE = 0.1
_MOST_HELD = 30


@dataclass(frozen=True)
class BufferedMeasurement:
    """A reading, with where each moving operand was thought to be at its step and at its stamp."""

    step: int
    reading: Reading
    motions: Mapping[str, tuple[Array, Array]]


@dataclass(frozen=True)
class MeasurementBuffer:
    """The readings that are held for one lost variable, and when to try fitting them next."""

    held: tuple[BufferedMeasurement, ...] = ()
    has_news: bool = False
    next_try: float = -math.inf
    pause: int = 1
    #: How far a pose has driven since it was lost.
    driven: float = 0.0
    #: How far a target was from the sensor that could not place it.
    reach: float = 0.0


def clues_of(
    held: Iterable[BufferedMeasurement], strides: Sequence[Prediction], now: Moments
) -> tuple[tuple[BufferedMeasurement, ...], list[Clue]]:
    """Relate the readings to the present. Return those still of use, as held and as clues."""
    held = sorted(held, key=lambda each: each.reading.time)
    steps = {each.step for each in held}
    involved = {v for each in held for v in each.reading.source.estimated}
    histories = {v.name: pasts(v, v.state_in(now), strides, steps) for v in involved}
    kept, clues = [], list[Clue]()
    for each in held:
        names = each.reading.source.scope.names
        past = {n: histories[n][each.step] for n in names if each.step in histories[n]}
        is_stale = any(p.is_pose and p.noise[2, 2] > _STALE for p in past.values())
        if len(past) == len(names) and not is_stale:
            past |= {name: past[name].moved_on(*ends) for name, ends in each.motions.items()}
            kept.append(each)
            clues.append((each.reading, past))
    return tuple(kept), clues


def thinned(held: tuple[BufferedMeasurement, ...]) -> tuple[BufferedMeasurement, ...]:
    """Over the limit, drop the reading that lies closest between two others from its source."""
    if len(held) <= _MOST_HELD:
        return held
    times: dict[object, list[tuple[float, int]]] = {}
    for index, each in enumerate(held):
        times.setdefault(each.reading.source, []).append((each.reading.time, index))
    gaps = [
        (after[0] - before[0], middle[1])
        for row in map(sorted, times.values())
        for before, middle, after in zip(row, row[1:], row[2:], strict=False)
    ]
    dropped = min(gaps)[1] if gaps else 0
    return held[:dropped] + held[dropped + 1 :]

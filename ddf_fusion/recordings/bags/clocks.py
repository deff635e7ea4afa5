"""What a bag's stamps show of its clocks: when one was reset, and which ones disagree."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from ddf_fusion.fusion.types.timeline import CALENDAR_CLOCK

# This many stamps in a row, all far behind their stream's newest, mean that the clock went back.
_RESET_STREAK = 5
_RESET_SECONDS = 5.0
_MIN_REPEATED = 0.8
# A stream with fewer stamps, such as a latched pose, says nothing about its clock.
_MIN_STAMPS = 5
_MAX_NAMED = 4


class Stamp(NamedTuple):
    """When the recorder received a message, and the time in its header."""

    received: float
    time: float


def count_before_reset(stamps: Sequence[tuple[Hashable, float]]) -> int:
    """Return how many stamps come before the clock jumps back. Each is given with its stream."""
    behind: dict[Hashable, list[int]] = defaultdict(list)
    previous: dict[Hashable, list[float]] = defaultdict(list)
    for index, (stream, stamp) in enumerate(stamps):
        newest = median(previous[stream] or [stamp])  # The median ignores one bad stamp.
        if -CALENDAR_CLOCK < stamp - newest < -_RESET_SECONDS:
            behind[stream].append(index)
            if len(behind[stream]) == _RESET_STREAK:
                return min(indices[0] for indices in behind.values() if indices)
        else:
            behind[stream].clear()
            previous[stream] = [*previous[stream][-2:], stamp]
    return len(stamps)


def count_before_recorder_reset(topics: Sequence[str], received: Sequence[int]) -> int:
    """Return how many messages, in the order written, come before the recorder's clock goes back.

    A tool may write a bag topic by topic or in no order. So it is a reset only if such jumps are
    rare, and nearly all that follows is on topics that had already got further.
    """
    times = np.array(received) / 1e9
    steps = np.diff(times)
    jumps = np.flatnonzero((steps > -CALENDAR_CLOCK) & (steps < -_RESET_SECONDS)) + 1
    if not jumps.size or jumps.size * 2 * _RESET_STREAK > len(times):
        return len(times)
    end = int(jumps[0])
    if times[end : end + _RESET_STREAK].max() > times[max(0, end - _RESET_STREAK) : end].min():
        return len(times)  # A stray time.
    latest = dict(zip(topics[:end], times[:end], strict=True))
    further = {topic for topic, time in latest.items() if time > times[end] + _RESET_SECONDS}
    repeats = sum(topic in further for topic in topics[end:])
    return end if repeats > _MIN_REPEATED * (len(times) - end) else len(times)


def describe_disagreement(stamps: Mapping[str, Sequence[Stamp]], tolerance: float) -> str | None:
    """Say which streams' clocks differ by more than `tolerance` seconds, if any do.

    A clock's offset is a stamp minus its time of receipt. Under simulated time every offset
    drifts, so each stream is compared with the longest one at equal times.
    """
    streams = {name: np.array(rows).T for name, rows in stamps.items() if len(rows) >= _MIN_STAMPS}
    if not streams:
        return None
    times, reference = max(streams.values(), key=lambda stream: stream.shape[1])
    reference = reference - times
    common, drift = np.median(reference), np.subtract(*np.percentile(reference, [95, 5]))
    offsets = {}
    for name, (received, own) in streams.items():
        differences = own - received - np.interp(received, times, reference)
        overlap = (times[0] <= received) & (received <= times[-1])
        if overlap.any() or drift < tolerance:
            offsets[name] = common + np.median(differences[overlap | (drift < tolerance)])
    clocks: list[list[str]] = []
    for name in sorted(offsets, key=lambda name: offsets[name]):
        if not clocks or offsets[name] - offsets[clocks[-1][0]] > tolerance:
            clocks.append([])
        clocks[-1].append(name)
    if len(clocks) < 2:
        return None
    found = sorted(((median(offsets[n] for n in c), c) for c in clocks), key=lambda c: abs(c[0]))
    (base, names), *others = found
    parts = [f"those of {_listed(c)} are {_lead(offset - base)} them" for offset, c in others]
    relation = "agree with" if abs(base) <= tolerance else f"are {_lead(base)}"
    return (
        f"its clocks disagree: the stamps of {_listed(names)} {relation} the recorder's clock, and "
        f"{', and '.join(parts)}; stamps are used as they are, so synchronise the computers, as "
        "with chrony, unless those messages really come that late"
    )


def _listed(names: list[str]) -> str:
    rest = f" and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
    return ", ".join(sorted(names)[:_MAX_NAMED]) + rest


def _lead(seconds: float) -> str:
    return f"{abs(seconds):.1f} s {'ahead of' if seconds > 0 else 'behind'}"

"""How fast a robot drives and turns, whatever the direction."""

import math
from collections.abc import Sequence

#: A speed in m/s and a turn rate in rad/s. Neither is negative.
Speeds = tuple[float, float]

# A peak is remembered for at least the first number of seconds, in bins of the second.
_MEMORY, _BIN = 50.0, 10.0


def speeds_of(velocity: Sequence[float]) -> Speeds:
    """Return the magnitudes in [forward speed, turn rate, sideways speed]."""
    return math.hypot(velocity[0], *velocity[2:]), math.hypot(*velocity[1:2])


def faster(*speeds: Speeds) -> Speeds:
    """Return the highest speed and the highest turn rate."""
    driving, turning = zip(*speeds, strict=True)
    return max(driving), max(turning)


class RecentPeaks:
    """The highest speeds of the last minute. They may be added in any order."""

    def __init__(self) -> None:
        self._bins: dict[float, Speeds] = {}

    def add(self, time: float, speeds: Speeds) -> None:
        """Take the speeds at one time."""
        self._bins[time // _BIN] = faster(speeds, self._bins.get(time // _BIN, speeds))

    def at(self, time: float) -> Speeds:
        """Return the highest from a minute before a time onwards."""
        first = (time - _MEMORY) // _BIN
        return faster((0.0, 0.0), *(peak for n, peak in self._bins.items() if n >= first))

    def prune(self, before: float) -> None:
        """Drop what only earlier times need."""
        first = (before - _MEMORY) // _BIN
        self._bins = {n: peak for n, peak in self._bins.items() if n >= first}

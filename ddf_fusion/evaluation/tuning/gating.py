"""Tells outliers and faults from noise, while the noise is still unknown."""

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from functools import partial
from statistics import median

import numpy as np
from scipy.special import chdtri

from ddf_fusion.graph.linalg import Array

# The probability that a healthy reading is taken for an outlier.
_FALSE_OUTLIER = 2e-5
# A source's level of noise is the median of up to so many readings, and of at least so many.
_WINDOW, _MIN_WINDOW = 61, 9
# A block has at least so many seconds and values. It is a fault if its mean square is this many
# times that of the sensor's median block.
_BLOCK_SECONDS, _BLOCK_VALUES, _FAULT = 5.0, 30, 4.0


class Gate:
    """Compares a reading's squared distance with the median of its source's recent ones.

    If most of those are far off, the filter is wrong, and the gate opens until it has recovered.
    """

    def __init__(self) -> None:
        self._recent: dict[Hashable, deque[float]] = defaultdict(partial(deque, maxlen=_WINDOW))

    def admits(self, sensor: Hashable, target: str, square: float, size: int) -> bool:
        """Take y' S^-1 y of a reading with some number of values. A new target has its sensor's."""
        own, pooled = self._recent[sensor, target], self._recent[sensor]
        recent = own if len(own) >= _MIN_WINDOW else pooled
        limit = (
            chdtri(size, _FALSE_OUTLIER) * median(recent) if len(recent) >= _MIN_WINDOW else None
        )
        own.append(square / chdtri(size, 0.5))
        pooled.append(own[-1])
        return bool(limit is None or square <= limit)


def outside_faults(times: Array, sensors: Sequence[Hashable], squares: Array) -> Array:
    """Return which squared, whitened innovations lie in no stretch that is unlike the rest."""
    is_healthy, members = np.full(len(times), True), defaultdict(list)
    for index in np.argsort(times, kind="stable"):
        members[sensors[index]].append(index)
    for indices in map(np.array, members.values()):
        count = min(len(indices) // _BLOCK_VALUES, int(np.ptp(times[indices]) / _BLOCK_SECONDS))
        blocks = np.array_split(indices, max(1, count))
        levels = np.array([squares[block].mean() for block in blocks])
        for block, level in zip(blocks, levels, strict=True):
            is_healthy[block] = level <= _FAULT * np.median(levels)
    return is_healthy

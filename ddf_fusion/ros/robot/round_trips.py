"""A neighbour's clock offset, from timed questions and answers as in NTP."""

import math
from collections import deque
from collections.abc import Iterable

from ddf_fusion.fusion.data import Estimate
from ddf_fusion.fusion.role import Variable

# The offset rests on this many round trips, and matters once the last few all say so.
_KEPT = 8
_CONVINCING = 3
# No offset below this many seconds is worth a warning.
_NEGLIGIBLE = 0.01


class RoundTrips:
    """Bounds the offset of a neighbour's clock.

    The neighbour stamped its answer at some time between our asking and our hearing it, so each
    round trip bounds the offset from both sides, whatever the two delays were.
    """

    def __init__(self) -> None:
        # Each trip's least and greatest possible offset.
        self._bounds: deque[tuple[float, float]] = deque(maxlen=_KEPT)

    def note(self, asked: float, answered: float, heard: float) -> None:
        """Take one round trip. `answered` is on the neighbour's clock."""
        if heard >= asked:
            self._bounds.append((answered - heard, answered - asked))

    @property
    def offset(self) -> float | None:
        """In seconds, and positive if the neighbour is ahead."""
        low, high = -math.inf, math.inf
        for least, most in reversed(self._bounds):
            if least > high or most < low:  # A clock has been set since this trip.
                break
            low, high = max(low, least), min(high, most)
        return (low + high) / 2 if self._bounds else None

    def exceeds(self, tolerance: float) -> bool:
        """Whether the offset is surely beyond a tolerance."""
        last = list(self._bounds)[-_CONVINCING:]
        beyond = [least > tolerance or most < -tolerance for least, most in last]
        return len(beyond) == _CONVINCING and all(beyond)


def tolerated_offset(estimate: Estimate, variables: Iterable[Variable], dt: float) -> float:
    """Return the offset that moves some variable by its own standard deviation, or else dt."""
    tolerance = dt
    for variable in variables:
        mean, covariance = estimate.of(variable.name)
        for place, rate in zip(variable.motion.position, variable.motion.velocity, strict=False):
            if mean[rate]:
                tolerance = min(tolerance, math.sqrt(covariance[place, place]) / abs(mean[rate]))
    return max(tolerance, _NEGLIGIBLE)

"""Keeps a transform that changes once per step valid at the present time."""

import math

from ddf_fusion.graph.linalg import Array

# Seconds between two stamps that would otherwise be out of order.
_TICK = 1e-3


class PostDatedTransform:
    """Stamps a transform `tolerance` ahead, and renews it when half of that has passed.

    tf2 does not extrapolate, and keeps only 10 s, so one stamp that outlasts a long step would not
    do. A value is renewed for `lifetime` seconds, by when the next step is overdue.
    """

    def __init__(self, tolerance: float, lifetime: float) -> None:
        self._tolerance, self._lifetime = tolerance, lifetime
        #: The latest value, if there is one to send.
        self.value: Array | None = None
        self._now = self._time = self._sent_for = -math.inf

    def update(self, time: float, value: Array, now: float) -> float:
        """Take the value for a time, and return its stamp."""
        self._follow_clock(now)
        self._sent_for = max(time, self._sent_for + _TICK)
        self._time, self.value = time, value
        return self._sent_for + self._tolerance

    def renew(self, now: float) -> float | None:
        """Return a new stamp for the latest value, if one is due."""
        self._follow_clock(now)
        is_due = now - self._sent_for >= self._tolerance / 2
        if self.value is None or not is_due or now - self._time > self._lifetime:
            return None
        self._sent_for = now
        return now + self._tolerance

    def _follow_clock(self, now: float) -> None:
        if now < self._now:
            self.value, self._sent_for = None, -math.inf
        self._now = now

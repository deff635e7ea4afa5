"""Estimates how far a neighbour's clock is from ours, by bounding the offset as NTP does.

A message that is stamped t on their clock, and arrives at t' on ours, shows that the offset is at
least t - t'. If it replies to a request that we sent at t0, the offset is also at most t - t0.
"""

import math
from collections import deque
from collections.abc import Iterable

from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.variables import Variable

# An estimate from fusion messages uses the latest _MESSAGES, and is renewed every _PERIOD.
_MESSAGES, _PERIOD = 20, 10
# This many of their tightest bounds are skipped as possible outliers.
_OUTLIERS = 2
# How many round trips an estimate uses, and how many in a row have to confirm a problem.
_ROUND_TRIPS, _CONFIRMATIONS = 8, 3
# No offset below this many seconds is worth a warning.
_MIN_TOLERANCE = 0.01


class ClockOffset:
    """Intersects the bounds that round trips give. Until there are any, it uses fusion messages.

    Those give only lower bounds, to the nearest step, so they cannot tell a clock that is behind
    from a link that is always slow.
    """

    def __init__(self, dt: float) -> None:
        #: In seconds, and positive if the neighbour is ahead. None until enough has come.
        self.offset: float | None = None
        self.problem: str | None = None
        self._dt = dt
        self._messages = 0
        self._steps_early: deque[int] = deque(maxlen=_MESSAGES)
        self._bounds: deque[tuple[float, float]] = deque(maxlen=_ROUND_TRIPS)

    def add_message(self, steps_early: int) -> str | None:
        """Take how early a fusion message came. Return a problem that has just begun."""
        self._steps_early.append(steps_early)
        self._messages += 1
        if self._bounds or self._messages % _PERIOD:
            return None
        steps = sorted(self._steps_early)[-1 - _OUTLIERS]
        self.offset = steps * self._dt
        # One step either way is only the jitter of two robots that step at nearly the same time.
        return self._update_problem(
            abs(steps) > 1, ", or its messages take that long to come" * (steps < 0)
        )

    def add_round_trip(
        self, asked: float, answered: float, heard: float, tolerance: float = math.inf
    ) -> str | None:
        """Take a round trip, `answered` on their clock. Return a problem that has just begun."""
        if heard < asked:
            return None
        self._bounds.append((answered - heard, answered - asked))
        low, high = -math.inf, math.inf
        for lower, upper in reversed(self._bounds):
            if lower > high or upper < low:  # A clock has been set since this trip.
                break
            low, high = max(low, lower), min(high, upper)
        self.offset = (low + high) / 2
        return self._update_problem(self.exceeds(tolerance))

    def exceeds(self, tolerance: float) -> bool:
        """Whether round trips show the offset to be surely beyond a tolerance."""
        last = list(self._bounds)[-_CONFIRMATIONS:]
        beyond = [lower > tolerance or upper < -tolerance for lower, upper in last]
        return len(beyond) == _CONFIRMATIONS and all(beyond)

    def _update_problem(self, is_large: bool, note: str = "") -> str | None:
        before, self.problem, offset = self.problem, None, self.offset or 0.0
        if is_large:
            self.problem = (
                f"its clock is {abs(offset):.3g} s {'ahead of' if offset > 0 else 'behind'} this "
                f"robot's{note}; synchronise the clocks, or moving targets will be misplaced"
            )
        return None if before else self.problem


def tolerated_offset(estimate: Estimate, variables: Iterable[Variable], dt: float) -> float:
    """Return the offset that moves some variable by its own standard deviation, or else dt."""
    tolerance = dt
    for variable in variables:
        mean, covariance = estimate.of(variable.name)
        for axis, rate in zip(variable.motion.position, variable.motion.velocity, strict=False):
            if mean[rate]:
                tolerance = min(tolerance, math.sqrt(covariance[axis, axis]) / abs(mean[rate]))
    return max(tolerance, _MIN_TOLERANCE)

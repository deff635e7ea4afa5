"""Tells from a neighbour's messages how far its clock is from ours."""

import math
from collections import deque

# The estimate rests on this many of the latest messages, and is renewed after every so many.
_WINDOW = 20
_PERIOD = 10
# The promptest few are passed over, in case they are strays.
_STRAYS = 2
# One step either way is only the jitter of two robots that step at nearly the same time.
_TOLERATED_STEPS = 1


class ClockWatch:
    """A message comes early by the sender's clock offset, less its delay on the way.

    The promptest recent messages therefore give the offset, to a step. A clock that is behind
    cannot be told from a link that is always slow. A node that times round trips can tell them
    apart, and what it has `measured` then stands instead.
    """

    def __init__(self, dt: float) -> None:
        #: In seconds, and positive if the neighbour is ahead. None until enough has come.
        self.offset: float | None = None
        self.problem: str | None = None
        self._dt = dt
        self._early: deque[int] = deque(maxlen=_WINDOW)
        self._until_due: float = _PERIOD

    def note(self, early: int) -> str | None:
        """Take how many steps early a message came. Return a problem that has just begun."""
        self._early.append(early)
        self._until_due -= 1
        if self._until_due:
            return None
        self._until_due = _PERIOD
        steps = sorted(self._early)[-1 - _STRAYS]
        otherwise = ", or its messages take that long to come" if steps < 0 else ""
        return self._conclude(steps * self._dt, abs(steps) > _TOLERATED_STEPS, otherwise)

    def measured(self, offset: float, matters: bool) -> str | None:
        """Take an offset from round trips. Return a problem that has just begun."""
        self._until_due = math.inf
        return self._conclude(offset, matters)

    def _conclude(self, offset: float, matters: bool, otherwise: str = "") -> str | None:
        before, self.offset, self.problem = self.problem, offset, None
        if matters:
            self.problem = (
                f"its clock is {abs(offset):.3g} s {'ahead of' if offset > 0 else 'behind'} this "
                f"robot's{otherwise}; synchronise the clocks, or moving targets will be misplaced"
            )
        return None if before else self.problem

"""Tells from a neighbour's messages how far its clock is from ours."""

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
    cannot be told from a link that is always slow. A node that times round trips can, and then
    sets `is_measured`, which silences this.
    """

    def __init__(self, dt: float) -> None:
        #: In seconds, and positive if the neighbour is ahead. None until enough has come.
        self.offset: float | None = None
        self.problem: str | None = None
        self.is_measured = False
        self._dt = dt
        self._early: deque[int] = deque(maxlen=_WINDOW)
        self._until_due = _PERIOD

    def note(self, early: int) -> str | None:
        """Take how many steps early a message came. Return a problem that has just begun."""
        self._early.append(early)
        self._until_due -= 1
        if self._until_due:
            return None
        self._until_due, before = _PERIOD, self.problem
        steps = sorted(self._early)[-1 - _STRAYS]
        self.offset, self.problem = steps * self._dt, None
        if abs(steps) > _TOLERATED_STEPS and not self.is_measured:
            slow = ", or its messages take that long to come" if steps < 0 else ""
            self.problem = clock_problem(self.offset, slow)
        return None if before else self.problem


def clock_problem(offset: float, otherwise: str = "") -> str:
    """Word a clock offset that matters."""
    side = "ahead of" if offset > 0 else "behind"
    return (
        f"its clock is {abs(offset):.3g} s {side} this robot's{otherwise}; an offset misplaces "
        "whatever moves, so synchronise the clocks"
    )

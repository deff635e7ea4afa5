"""When summaries are sent."""

import math

#: Soon after a robot starts, the time between its summaries is its running time over this.
RAMP = 8


class Schedule:
    """When a robot sums up its side of one block: on the steps that are multiples of `every`.

    What it knows changes fastest just after it starts, so summaries then come sooner. One more may
    go between two that are due, to pass on a neighbour's that came too late for the first.
    """

    def __init__(self, start: int, every: int) -> None:
        self.is_outdated = False
        self._start = start
        self._every = every
        self._made = self._due = -math.inf
        self._has_spare = False

    def hurry(self) -> None:
        """Make the next summary due at once."""
        self._due = -math.inf

    def takes_turn(self, step: int) -> bool:
        """Return whether to make a summary now, and if so count it as made."""
        if step >= self._due:
            sooner = step + max(1, (step - self._start) // RAMP)
            regular = (step // self._every + 1) * self._every
            self._due = sooner if sooner < step + self._every else regular
            self._has_spare = True
        elif self.is_outdated and self._has_spare and step > self._made:
            self._has_spare = False
        else:
            return False
        self._made, self.is_outdated = step, False
        return True

"""Steps and the times that they stand for."""

import math
from dataclasses import dataclass

#: Stamps this close, in seconds, are the same instant: a float holds a Unix time no better.
SAME_INSTANT = 1e-6
#: A clock that reads more than this, in seconds, is not taken to have started with the team.
CALENDAR_CLOCK = 3600.0


@dataclass(frozen=True)
class Timeline:
    """Step k is at `start + k * dt`."""

    dt: float
    start: float = 0.0

    def time(self, step: int) -> float:
        """Return a step's time on the users' clock."""
        return round(self.start + step * self.dt, 9)

    def nearest(self, time: float) -> int:
        """Return the step that a stamp belongs to. Halfway counts as the later one."""
        return math.floor((time - self.start + SAME_INSTANT) / self.dt + 0.5)

    def latest(self, time: float) -> int:
        """Return the last step at or before a time."""
        return math.floor((time - self.start + SAME_INSTANT) / self.dt)

    def locate(self, time: float) -> tuple[int, float]:
        """Return a stamp's nearest step, and how long after that step it is."""
        elapsed = time - self.start
        step = math.floor((elapsed + SAME_INSTANT) / self.dt + 0.5)
        offset = elapsed - step * self.dt
        return step, offset if abs(offset) > SAME_INSTANT else 0.0

    def span(self, steps: int) -> str:
        """Return a number of steps as text, in seconds."""
        return f"{steps * self.dt:.6g} s"

    def steps_in(self, duration: float) -> int:
        """Return how many steps it takes to cover a duration."""
        return math.ceil((duration - SAME_INSTANT) / self.dt)

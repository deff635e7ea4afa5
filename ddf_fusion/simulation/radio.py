"""When a simulated link is down: by a timetable of outages, or by the range of the radios."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ddf_fusion.fusion.types.timeline import SAME_INSTANT
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.poses import in_space
from ddf_fusion.scenario.locations import location_of
from ddf_fusion.scenario.scenario import Scenario


class Outages:
    """`outages(sender, receiver, step)` says whether a link is down, which is so both ways."""

    def __init__(self, rows: Sequence[tuple[float, float, str, str]], dt: float) -> None:
        """A row has a start and an end in seconds from step 0, and two names. "" is any robot."""
        self._rows, self._dt = rows, dt
        self._step: int | None = None
        self._down: set[frozenset[str]] = set()

    def __call__(self, sender: str, receiver: str, step: int) -> bool:
        if step != self._step:
            time, self._step = step * self._dt + SAME_INSTANT, step
            present = (names for start, end, *names in self._rows if start <= time < end)
            self._down = {frozenset(filter(None, names)) for names in present}
        return any(names <= {sender, receiver} for names in self._down)


@dataclass
class RadioRange:
    """Follows the robots' true positions. Through a gap in the truth, the last one holds."""

    limit: float
    #: By robot, the name of its pose if it moves, and its latest position.
    poses: Mapping[str, str]
    positions: dict[str, Array]

    @classmethod
    def of(cls, scenario: Scenario) -> "RadioRange | None":
        """Return None if the range is unlimited. Raise `InputError` if a robot has no position."""
        if scenario.radio_range is None:
            return None
        poses, positions = {}, {}
        for robot in (r for r in scenario.robots if scenario.topology.graph[r] or scenario.open):
            if (location := location_of(scenario, robot)) is None:
                raise (scenario.location / "robots" / robot).error(
                    "a radio range needs the position of every robot, and this one has no pose "
                    "and no sensor at a known place; give the times of the outages instead"
                )
            if location.name and location.name in scenario.variables:
                poses[robot] = location.name
            positions[robot] = location.position
        return cls(scenario.radio_range, poses, positions)

    def move(self, truth: Mapping[str, Array]) -> None:
        """Take a step's true positions, by variable."""
        self.positions |= {robot: truth[p] for robot, p in self.poses.items() if p in truth}

    def reaches(self, sender: str, receiver: str) -> bool:
        """Whether two robots are within range."""
        return math.dist(*(in_space(self.positions[r]) for r in (sender, receiver))) < self.limit

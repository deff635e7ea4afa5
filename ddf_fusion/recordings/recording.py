"""A recording in memory, whatever file it came from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario

# Truth is interpolated across gaps up to this many seconds.
_MAX_TRUTH_GAP = 1.0
#: A quaternion, as [x, y, z, w].
NO_ROTATION = np.array([0.0, 0.0, 0.0, 1.0])


class TrueTrack:
    """One variable's true positions. With no `times`, its one position holds always.

    `orientations` are quaternions. They are never scored, since the markers of motion capture are
    seldom aligned with the robot.
    """

    def __init__(
        self,
        positions: Sequence[Array] | Array,
        times: Sequence[float] | Array = (),
        orientations: Sequence[Array] | Array | None = None,
    ) -> None:
        order = np.argsort(times) if len(times) else slice(None)
        self.times = np.sort(times)
        self.positions = np.array(positions)[order]
        self._orientations = None if orientations is None else np.array(orientations)[order]

    def at(self, time: float, slack: float) -> Array | None:
        """Interpolate. Across a long gap, use a sample within `slack` seconds or return None."""
        times, positions = self.times, self.positions
        after = int(np.searchsorted(times, time))
        if 0 < after < len(times) and times[after] - times[after - 1] <= _MAX_TRUTH_GAP:
            weight = (time - times[after - 1]) / (times[after] - times[after - 1])
            earlier, later = positions[after - 1], positions[after]
            return np.array(earlier + weight * (later - earlier))
        adjacent = (i for i in (after, after - 1) if 0 <= i < len(times))
        near = (i for i in adjacent if abs(times[i] - time) < slack)
        index = next(near, None) if len(times) else 0
        return None if index is None else np.array(positions[index])

    def orientation_near(self, time: float) -> Array:
        """Return the quaternion of the nearest sample, or no rotation if there are none."""
        if self._orientations is None:
            return NO_ROTATION
        first = max(0, int(np.searchsorted(self.times, time)) - 1)
        distances = np.abs(self.times[first : first + 2] - time)
        return np.array(self._orientations[first + distances.argmin() if distances.size else 0])


@dataclass
class Recording:
    """Measurements, any ground truth, and the scenario with what the recording adds to it."""

    scenario: Scenario
    measurements: list[Measurement]
    truth: Mapping[str, TrueTrack] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: The one of the `warnings` that says which sensors' clocks disagree, if any do.
    clock_warning: str | None = None

    @property
    def steps(self) -> int:
        """A replay ends at the last measurement's step."""
        return self.scenario.timeline.nearest(self.measurements[-1].time) + 1

    def by_step(self) -> Iterator[list[Measurement]]:
        """Yield each step's measurements. They have to be in time order."""
        nearest, first = self.scenario.timeline.nearest, 0
        for step in range(self.steps):
            end = first
            while end < len(self.measurements) and nearest(self.measurements[end].time) <= step:
                end += 1
            yield self.measurements[first:end]
            first = end

    def true_positions(self, time: float) -> dict[str, Array]:
        """Return the true positions that are known at a time."""
        found = ((name, track.at(time, self.scenario.dt / 2)) for name, track in self.truth.items())
        return {name: position for name, position in found if position is not None}


def describe_skipped(path: object, locations: Sequence[object], why: str) -> list[str]:
    """Return the warning about the rows that were left out, if there are any."""
    if not locations:
        return []
    rows = "1 row" if len(locations) == 1 else f"{len(locations)} rows"
    return [f"{path}: skipped {rows} {why}, the first at {locations[0]}"]

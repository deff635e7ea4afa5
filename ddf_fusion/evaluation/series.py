"""What a run leaves behind for figures."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ddf_fusion.fusion.data import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario

# A track keeps about this many points, however long the run.
_TRACK_POINTS = 1500


@dataclass
class Series:
    """One rule's curves. Each array in `values` has a row a step and a column a robot."""

    rule: str
    times: Array
    values: dict[str, Array]

    def only(self, key: str) -> "Series":
        """Return just one of the curves."""
        return Series(self.rule, self.times, {key: self.values[key]})


class Tracks:
    """Estimated and true positions through one run, thinned out."""

    def __init__(self, scenario: Scenario, steps: int) -> None:
        self._scenario = scenario
        self._steps = steps
        #: Each robot's position mean and covariance, by variable.
        self.estimated: dict[tuple[str, str], list[tuple[Array, Array]]] = defaultdict(list)
        self.true: dict[str, list[Array]] = defaultdict(list)

    def add(self, estimates: Sequence[Estimate], true_positions: Mapping[str, Array]) -> None:
        """Take in one step. Of several columns, the first is kept."""
        if (self._steps - 1 - estimates[0].step) % (1 + self._steps // _TRACK_POINTS):
            return
        drawn = self._scenario.targets | self._scenario.poses
        for name in drawn.intersection(true_positions):
            self.true[name].append(true_positions[name])
        for estimate in estimates:
            for name in filter(drawn.__contains__, estimate.scope.names):
                mean, covariance = self._scenario.position_of(estimate, name)
                first = mean.reshape(len(mean), -1)[:, 0].copy()
                self.estimated[estimate.robot, name].append((first, covariance))

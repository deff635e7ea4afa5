"""The time series and the snapshots of a run, for figures and for the playback."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ddf_fusion.evaluation.beliefs import Belief, belief_of, drawn_variables
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.simulation.team import Team

# A history keeps at most about this many snapshots and marginals, however large the run.
_MAX_SNAPSHOTS, _MAX_MARGINALS = 1500, 150_000


@dataclass
class Series:
    """One rule's curves. Each array in `values` has a row per step and a column per robot."""

    rule: str
    times: Array
    values: dict[str, Array]

    def only(self, key: str) -> "Series":
        """Return just one of the curves."""
        return Series(self.rule, self.times, {key: self.values[key]})


@dataclass(frozen=True)
class Snapshot:
    """Each robot's belief at one step, and the true positions that are known."""

    time: float
    beliefs: Mapping[str, Belief]
    truth: Mapping[str, Array]


class History:
    """The `snapshots` of one run, evenly subsampled so that the last step is among them."""

    def __init__(self, steps: int) -> None:
        self.snapshots: list[Snapshot] = []
        self._steps, self._stride = steps, 0

    def add(
        self, team: Team, step: int, estimates: Sequence[Estimate], truth: Mapping[str, Array]
    ) -> None:
        """Record the step that a team has just made."""
        scenario, steps = team.scenario, self._steps
        if not self._stride:
            marginals = sum(len(scenario.topology.holders[n]) for n in drawn_variables(scenario))
            self._stride = 1 + max(steps // _MAX_SNAPSHOTS, steps * marginals // _MAX_MARGINALS)
        if (steps - 1 - step) % self._stride:
            return
        names = drawn_variables(scenario)
        beliefs = {e.robot: belief_of(scenario, e, names, team.agents[e.robot]) for e in estimates}
        self.snapshots.append(Snapshot(scenario.timeline.time(step), beliefs, truth))

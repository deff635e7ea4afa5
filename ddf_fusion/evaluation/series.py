"""What a run leaves behind for figures and for the playback."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ddf_fusion.evaluation.beliefs import Belief, belief_of, drawn_variables, link_states
from ddf_fusion.fusion.data import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.simulation.team import Team

# A history keeps at most about this many moments, however long the run.
_MOST_MOMENTS = 1500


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
class Moment:
    """Each robot's belief at one step, and the true positions that are known."""

    time: float
    beliefs: Mapping[str, Belief]
    truth: Mapping[str, Array]


class History:
    """The `moments` of one run, evenly thinned out, and always with the last."""

    def __init__(self, steps: int) -> None:
        self.moments: list[Moment] = []
        self._last, self._stride = steps - 1, 1 + steps // _MOST_MOMENTS

    def add(self, team: Team, estimates: Sequence[Estimate], truth: Mapping[str, Array]) -> None:
        """Take in the step that a team has just made."""
        if (self._last - estimates[0].step) % self._stride:
            return
        scenario, names = team.scenario, drawn_variables(team.scenario)
        beliefs = {
            e.robot: belief_of(scenario, e, names, link_states(team.agents[e.robot]))
            for e in estimates
        }
        self.moments.append(Moment(estimates[0].time, beliefs, truth))

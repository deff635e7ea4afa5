"""Scores a run's estimates against true positions."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ddf_fusion.evaluation.metrics import ellipse_nees, nees
from ddf_fusion.evaluation.track_scores import TrackScore
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario


@dataclass
class Errors:
    """Position errors, and how many lay inside the 95 % ellipse. Each figure is NaN with none."""

    distances: "array[float]" = field(default_factory=lambda: array("f"))
    inside: int = 0

    @property
    def median(self) -> float:
        """In metres."""
        return float(np.median(self.distances)) if self.distances else np.nan

    @property
    def rmse(self) -> float:
        """In metres."""
        return (
            float(np.sqrt(np.mean(np.square(self.distances, dtype=float))))
            if self.distances
            else np.nan
        )

    @property
    def coverage(self) -> float:
        """The fraction inside the ellipse."""
        return self.inside / len(self.distances) if self.distances else np.nan


@dataclass
class Score:
    """Moving targets and the robot's pose over the whole run; static targets at the last step.

    Other robots' poses count as targets. A variable is not scored while it is unknown.
    """

    last: Estimate
    steps: int = 0
    targets: Errors = field(default_factory=Errors)
    pose: Errors = field(default_factory=Errors)
    map: Errors = field(default_factory=Errors)


class Scoreboard:
    """Each robot's score so far."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.scores: dict[str, Score] = {}
        self.has_met_truth = False
        #: By robot and group. A group is scored from the first step at which it has any truth.
        self.groups: dict[tuple[str, str], TrackScore] = {}

    def add(self, estimate: Estimate, true_positions: Mapping[str, Array]) -> tuple[float, int]:
        """Score one estimate. Return its positions' summed NEES, and their number of states."""
        scenario = self.scenario
        score = self.scores.get(estimate.robot) or self.scores.setdefault(
            estimate.robot, Score(estimate)
        )
        score.last, score.steps, score.map = estimate, score.steps + 1, Errors()
        total, dimensions, own = 0.0, 0, scenario.poses_of(estimate.robot)
        for name in estimate.scope.names:
            is_placed = name in scenario.targets or name in scenario.poses
            if name not in true_positions or name in estimate.unknown or not is_placed:
                continue
            errors = score.targets if scenario.variables[name].motion.moves else score.map
            errors = score.pose if name in own else errors
            mean, covariance = scenario.position_of(estimate, name)
            miss = mean - true_positions[name]
            squared = nees(miss, covariance)
            errors.distances.append(float(np.sqrt(miss.dot(miss))))
            errors.inside += squared <= ellipse_nees(len(miss))
            total, dimensions = total + squared, dimensions + len(miss)
        self.add_tracks(estimate, true_positions)
        self.has_met_truth |= dimensions > 0 or bool(self.groups)
        return total, dimensions

    def add_tracks(self, estimate: Estimate, true_positions: Mapping[str, Array]) -> None:
        """Score an estimate's tracks against the members that lie in its robot's interest."""
        scenario, robot = self.scenario, self.scenario.robots[estimate.robot]
        for group in robot.groups:
            truth = {n: p for n, p in true_positions.items() if scenario.group_of(n) == group}
            if truth or (estimate.robot, group) in self.groups:
                if truth and robot.interest is not None:
                    depths = robot.interest.depth(np.array(list(truth.values())))
                    truth = dict(compress(truth.items(), depths > 0))
                tracks = {
                    t.id: scenario.place_of(t) for t in estimate.tracks or () if t.group == group
                }
                self.groups.setdefault((estimate.robot, group), TrackScore()).add(truth, tracks)

"""Sums up an exact analysis, robot by robot."""

from dataclasses import dataclass, field

import numpy as np

from ddf_fusion.evaluation.analysis import Statistics
from ddf_fusion.evaluation.series import Series
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario

#: Allowance for rounding, in overconfidence and in eigenvalues.
TOLERANCE = 1e-6


@dataclass
class RobotSummary:
    """One robot's statistics over a run, in constant memory.

    The settled steps are the second half of the run, and the properties are means over those.
    """

    robot: str
    #: The time from which it stays consistent, or conservative; None if it is not at the end.
    consistent_from: float | None = None
    conservative_from: float | None = None
    worst_overconfidence: float = 0.0
    settled_overconfidence: float = 0.0
    _settled_steps: int = 0
    _settled_sums: Array = field(default_factory=lambda: np.zeros(3))

    def add(self, row: Statistics, settled: bool) -> None:
        is_consistent = row.overconfidence <= 1 + TOLERANCE
        is_conservative = row.min_eigenvalue >= -TOLERANCE
        self.consistent_from = _since(self.consistent_from, is_consistent, row.time)
        self.conservative_from = _since(self.conservative_from, is_conservative, row.time)
        self.worst_overconfidence = max(self.worst_overconfidence, row.overconfidence)
        if settled:
            self.settled_overconfidence = max(self.settled_overconfidence, row.overconfidence)
            self._settled_steps += 1
            self._settled_sums += row.rmse_ratio, row.expected_nees, row.deflation

    @property
    def rmse_ratio(self) -> float:
        return float(self._settled_sums[0]) / self._settled_steps

    @property
    def expected_nees(self) -> float:
        return float(self._settled_sums[1]) / self._settled_steps

    @property
    def deflation(self) -> float:
        return float(self._settled_sums[2]) / self._settled_steps


class Findings:
    """Accumulates one rule's analysis: each robot's summary and, if asked, the curves."""

    def __init__(self, scenario: Scenario, steps: int, keep_series: bool = False) -> None:
        self.verdicts = {robot: RobotSummary(robot) for robot in scenario.robots}
        self._rule = scenario.fusion
        self._unsettled = steps // 2
        self._kept: list[list[Statistics]] | None = [] if keep_series else None

    def add(self, team: list[Statistics]) -> None:
        for row in team:
            self.verdicts[row.robot].add(row, settled=self._unsettled <= 0)
        self._unsettled -= 1
        if self._kept is not None:
            self._kept.append(team)

    def series(self) -> Series:
        """Return the curves that were kept."""
        kept = self._kept or []
        keys = ("expected_nees", "overconfidence", "rmse_ratio", "min_eigenvalue", "deflation")
        values = {
            key: np.array([[getattr(row, key) for row in team] for team in kept]) for key in keys
        }
        return Series(self._rule, np.array([team[0].time for team in kept]), values)


def _since(since: float | None, holds: bool, time: float) -> float | None:
    if not holds:
        return None
    return time if since is None else since

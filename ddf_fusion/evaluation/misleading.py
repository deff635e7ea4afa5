"""Judges estimates against the truth, step by step: do they mislead, and are they well?"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario

#: An error is hazardous if it is beyond both so many standard deviations and so many metres.
DEVIATIONS, METRES = 5.0, 0.2


def is_hazardous(errors: Array, covariance: Array) -> Array:
    """Whether each row e has e' P^-1 e > `DEVIATIONS`^2 and |e| > `METRES`, or is not finite."""
    is_small: Array = np.square(errors).sum(axis=-1) <= METRES**2
    if not is_small.all() and np.isfinite(covariance).all():
        variances, axes = np.linalg.eigh(covariance)
        is_small |= (np.square(errors @ axes) / variances.clip(1e-18)).sum(axis=-1) <= DEVIATIONS**2
    return ~is_small


@dataclass
class Record:
    """One robot's estimate of one variable or group, over a run."""

    #: The steps at which it misled. A group has them by track, and a variable under "".
    misleading: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    #: The steps at which it was unknown, suspect, and suspect with a hazardous error.
    unknown: set[int] = field(default_factory=set)
    suspect: set[int] = field(default_factory=set)
    uncovered: set[int] = field(default_factory=set)
    #: By step, a variable's error in metres, unless it was unknown.
    errors: dict[int, float] = field(default_factory=dict)


class Judge:
    """Keeps the `records` of a run, by robot and by variable or group."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.records: dict[tuple[str, str], Record] = defaultdict(Record)
        # A variable with no position is judged by all its states but the angles.
        self._rows = {
            name: list(v.motion.position or sorted({*range(v.motion.size)} - {*v.motion.angles}))
            for name, v in scenario.variables.items()
        }

    def add(
        self, estimate: Estimate, states: Mapping[str, Array], members: Mapping[str, Array]
    ) -> None:
        """Judge an estimate, given the true states and the true positions of groups' members."""
        step = estimate.step
        for name in estimate.scope.names:
            record, rows = self.records[estimate.robot, name], self._rows[name]
            if name in estimate.unknown:
                record.unknown.add(step)
                continue
            mean, covariance = estimate.of(name)
            error = mean[rows] - states[name][rows, 0]
            record.errors[step] = float(np.linalg.norm(error))
            is_off = is_hazardous(error[None], covariance[rows][:, rows])[0]
            self._note(record, step, name in estimate.suspect, [""] if is_off else [])
        for group in self._scenario.robots[estimate.robot].groups:
            points = [p for name, p in members.items() if self._scenario.group_of(name) == group]
            unmatched = self._unmatched(estimate, group, np.reshape(points, (-1, 2)))
            record = self.records[estimate.robot, group]
            self._note(record, step, group in estimate.suspect, unmatched)

    def _unmatched(self, estimate: Estimate, group: str, points: Array) -> list[str]:
        """Pair as many tracks as possible with a member each, without a hazardous error.

        Return the ids of those left over. Of equally large matchings, the nearest is taken.
        """
        tracks = [track for track in estimate.tracks or () if track.group == group]
        costs = np.zeros((len(tracks), len(points)))
        for row, (mean, covariance) in enumerate(map(self._scenario.track_position, tracks)):
            nearness = 1 + 1e-3 / (1 + np.linalg.norm(mean - points, axis=1))
            costs[row] = np.where(is_hazardous(mean - points, covariance), 0.0, -nearness)
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        matched = {row for row, column in pairs if costs[row, column]}
        return [track.id for row, track in enumerate(tracks) if row not in matched]

    @staticmethod
    def _note(record: Record, step: int, is_suspect: bool, hazardous: list[str]) -> None:
        if is_suspect:
            record.suspect.add(step)
            if hazardous:
                record.uncovered.add(step)
        else:
            for part in hazardous:
                record.misleading[part].append(step)

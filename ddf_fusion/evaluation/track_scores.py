"""How well tracks follow a group's true members: MOTA, IDF1, GOSPA and NEES.

MOTA is that of Bernardin and Stiefelhagen (2008), IDF1 that of Ristani and others (2016), and GOSPA
that of Rahmathullah and others (2017) with p = 2 and alpha = 2.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy  # It loads a submodule on first use, so a run with no groups starts sooner.
from scipy.spatial.distance import cdist

from ddf_fusion.evaluation.metrics import ellipse_nees, nees
from ddf_fusion.graph.linalg import Array

#: A track matches a member only within this many metres. It is also GOSPA's cut-off.
GATE = 1.0


@dataclass
class TrackScore:
    """Sums over a run. Each figure is NaN while there is nothing to measure."""

    steps: int = 0
    members: int = 0
    tracks: int = 0
    matches: int = 0
    switches: int = 0
    _paired: int = 0
    _inside: int = 0
    _distance: float = 0.0
    _nees: float = 0.0
    _gospa: float = 0.0
    # Each member's latest track, and for how many steps each pair has been within the gate.
    _partners: dict[str, str] = field(default_factory=dict)
    _together: Counter[tuple[str, str]] = field(default_factory=Counter)

    def add(self, truth: Mapping[str, Array], tracks: Mapping[str, tuple[Array, Array]]) -> None:
        """Score one step: true positions, and each track's position and its covariance, by name."""
        members, names = list(truth), list(tracks)
        distances = cdist(
            np.reshape(list(truth.values()), (-1, 2)),
            np.reshape([mean for mean, _ in tracks.values()], (-1, 2)),
        )
        self.steps += 1
        self.members += len(members)
        self.tracks += len(names)
        self._together.update((members[i], names[j]) for i, j in np.argwhere(distances <= GATE))
        for row, column in self._match(members, names, distances):
            member, name = members[row], names[column]
            self.matches += 1
            self.switches += self._partners.setdefault(member, name) != name
            self._partners[member] = name
            self._distance += distances[row, column]
        # A swap of ids is MOTA's to count. It says nothing about the covariances.
        for row, column in _best_pairs(distances, distances <= GATE, GATE**2):
            mean, covariance = tracks[names[column]]
            squared = nees(mean - truth[members[row]], covariance)
            self._paired += 1
            self._nees += squared
            self._inside += squared <= ellipse_nees(2)
        costs = distances.clip(max=GATE) ** 2
        unpaired = abs(len(members) - len(names)) * GATE**2 / 2
        paired = costs[scipy.optimize.linear_sum_assignment(costs)].sum()
        self._gospa += math.sqrt(paired + unpaired)

    @property
    def mota(self) -> float:
        """MOTA = 1 - (misses + false tracks + identity switches) / true positions."""
        errors = self.members + self.tracks - 2 * self.matches + self.switches
        return 1 - _ratio(errors, self.members)

    @property
    def idf1(self) -> float:
        """The F1 score when each member may have only one track for the whole run."""
        if not self._together:
            return _ratio(0, self.members + self.tracks)
        members, names = (
            np.unique(side, return_inverse=True)[1] for side in zip(*self._together, strict=True)
        )
        count, steps = members.max() + 1, np.array(list(self._together.values()))
        # Each member may also stay alone, in a column of its own. Weights must not be zero.
        alone = np.arange(count)
        indices = np.append(members, alone), np.append(names, names.max() + 1 + alone)
        weights = scipy.sparse.csr_matrix((np.append(steps, 0 * alone) + 1, indices))
        pairs = scipy.sparse.csgraph.min_weight_full_bipartite_matching(weights, maximize=True)
        best = weights[pairs].sum() - count
        return _ratio(2 * best, self.members + self.tracks)

    @property
    def gospa(self) -> float:
        """The mean over the steps, in metres."""
        return _ratio(self._gospa, self.steps)

    @property
    def error(self) -> float:
        """The mean distance of a matched track, in metres."""
        return _ratio(self._distance, self.matches)

    @property
    def nees(self) -> float:
        """The mean NEES of the positions in each step's best matching. It is 2 if consistent."""
        return _ratio(self._nees, self._paired)

    @property
    def coverage(self) -> float:
        """The fraction of those tracks whose member is inside their 95 % ellipse."""
        return _ratio(self._inside, self._paired)

    def _match(
        self, members: list[str], names: list[str], distances: Array
    ) -> list[tuple[int, int]]:
        """Keep each match that is still within the gate. Pair the rest by optimal assignment."""
        columns, pairs = {name: column for column, name in enumerate(names)}, []
        is_open = distances <= GATE
        for row, member in enumerate(members):
            column = columns.get(self._partners.get(member, ""))
            if column is not None and is_open[row, column]:
                pairs.append((row, column))
                is_open[row], is_open[:, column] = False, False
        return pairs + _best_pairs(distances, is_open, GATE**2 * (1 + len(members)))


def _best_pairs(distances: Array, is_open: Array, unpaired: float) -> list[tuple[int, int]]:
    """Return the open pairs with the least summed squared distance, at a cost for each other."""
    costs = np.where(is_open, distances**2, unpaired)
    pairs = zip(*scipy.optimize.linear_sum_assignment(costs), strict=True)
    return [pair for pair in pairs if is_open[pair]]


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan

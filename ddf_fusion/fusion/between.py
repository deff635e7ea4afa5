"""Readings between two steps, which share the process noise that gathers there.

A reading at its own stamp is z = J (x + u) + v. x is the state at the nearest step, and u is the
process noise between the two times, carried to the step. Readings on one side of a step see one
path of u, and that path is also part of the transition on that side. Filtering u given x takes
both into account exactly, at a cost linear in the number of readings.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddf_fusion.fusion.sensing import Linearised
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array, is_positive_definite, semidefinite, symmetrised
from ddf_fusion.graph.scope import Scope
from ddf_fusion.graph.transition import Transition

#: Each variable's process noise is divided by its share.
Shares = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Path:
    """The noise u that some readings saw, given the states x: u | x ~ N(A x + b, C).

    `factors` are what the readings say about x, and `prior` is each variable's covariance of u
    without them.
    """

    scope: Scope
    factors: list[Factor]
    #: [A | b] and C, over the whole scope.
    mean: Array
    covariance: Array
    prior: dict[str, Array]

    def followed(self, before: Moments) -> Moments:
        """Turn a belief about x into one about x + u."""
        size = self.scope.size
        matrix = np.eye(size) + self.mean[:, :size]
        data = matrix.dot(before.data)
        data[:, :size] = data[:, :size].dot(matrix.T) + self.covariance
        data[:, size:] += self.mean[:, size:]
        return Moments(self.scope, data)

    def predicted(self, before: Moments, transition: Transition) -> Moments:
        """Predict from the step at which this path begins, with only the noise that is left."""
        noise = transition.noise.copy()
        for name, gathered in self.prior.items():
            span = self.scope.slices[name]
            matrix = transition.matrix[span, span]
            noise[span, span] = semidefinite(noise[span, span] - matrix @ gathered @ matrix.T)
        rest = Transition(self.scope, transition.matrix, transition.offset, noise)
        return rest.apply(self.followed(before))

    def mapped(self, change: Callable[[Array], Array]) -> "Path":
        """Return the path with `change` applied to its vectors."""
        mean = Moments(self.scope, self.mean).mapped(change).data
        return replace(self, mean=mean, factors=[factor.mapped(change) for factor in self.factors])


def path_from(scope: Scope, readings: Iterable[Linearised], shares: Shares) -> Path:
    """Follow the noise away from a step, through readings that are all on one side of it."""
    ordered = sorted(readings, key=lambda reading: abs(reading.offset))
    return _path(scope, [(reading, reading.wander) for reading in ordered], {}, shares)


def with_earlier(graph: FactorGraph, readings: Sequence[Linearised], shares: Shares) -> FactorGraph:
    """Add readings from before a step to the graph that has just been predicted to that step.

    The noise since each variable's first reading is taken back out of the prediction, and then
    filtered in again.
    """
    scope, ordered = graph.scope, sorted(readings, key=lambda reading: reading.offset)
    whole = {name: noise for reading in reversed(ordered) for name, noise in reading.wander.items()}
    data = graph.moments().data.copy()
    for name, noise in whole.items():
        data[scope.slices[name], scope.slices[name]] -= noise / shares.get(name, 1.0)
    before = Moments(scope, data)
    if not is_positive_definite(before.matrix):
        return graph.add(*path_from(scope, readings, shares).factors)
    so_far = [(r, {name: whole[name] - left for name, left in r.wander.items()}) for r in ordered]
    path = _path(scope, so_far, whole, shares)
    return FactorGraph.of(path.followed(before.factor().times(path.factors).moments()).factor())


def hedged(readings: Sequence[Linearised], shares: Shares) -> list[Linearised]:
    """Widen readings, for a rule that adds up robots' information as if it were independent.

    Other robots' readings see the same noise, so this robot may count on only its share w of the
    noise's information. The other (1 / w - 1) is added to each of a variable's n readings n times
    over, which bounds it whatever the correlation between them.
    """
    names = [name for reading in readings for name in reading.wander]
    weights = {name: names.count(name) * (1 / shares[name] - 1) for name in set(names)}
    return [replace(r, covariance=r.covariance + r.drift(weights)) for r in readings]


def _path(
    scope: Scope,
    stops: Sequence[tuple[Linearised, Mapping[str, Array]]],
    end: Mapping[str, Array],
    shares: Shares,
) -> Path:
    """Filter the noise through readings, each with how much has gathered by then, to `end`."""
    size, columns = scope.size, stops[0][0].value.shape[1]
    path = Path(scope, [], np.zeros((size, size + columns)), np.zeros((size, size)), {})
    for names, own in _groups([reading for reading, _ in stops]):
        moving = scope.keeping(names)
        seen = scope.keeping({name for i in own for name in stops[i][0].source.scope.names})
        noise = Conditional.independent(
            np.zeros((moving.size, columns)), np.zeros((moving.size, moving.size)), seen.size
        )
        picked, gathered = seen.indices(moving.names), dict[str, Array]()
        for reading, by_now in (stops[i] for i in own):
            noise = _grown(noise, moving, gathered, by_now, shares)
            rest = np.hstack([reading.jacobian_over(seen), -reading.value])
            noise = noise.updated(rest[:, picked], rest, reading.covariance)
        noise = _grown(noise, moving, gathered, {n: end[n] for n in names if n in end}, shares)
        path.factors.append(Factor(seen, symmetrised(noise.residue)))
        path.mean.put(scope.block(moving, seen, columns), noise.mean)
        path.covariance.put(scope.block(moving, moving, 0), noise.covariance)
        path.prior.update({n: total / shares.get(n, 1.0) for n, total in gathered.items()})
    return path


def _grown(
    noise: Conditional,
    scope: Scope,
    gathered: dict[str, Array],
    by_now: Mapping[str, Array],
    shares: Shares,
) -> Conditional:
    """Add what each variable has gathered since `gathered`, and bring that up to date."""
    covariance = noise.covariance.copy()
    for name, total in by_now.items():
        span, more = scope.slices[name], total - gathered.get(name, 0.0)
        if more.any():
            covariance[span, span] += semidefinite(more) / shares.get(name, 1.0)
        gathered[name] = total
    return noise._replace(covariance=covariance)


def _groups(readings: Sequence[Linearised]) -> list[tuple[set[str], list[int]]]:
    """Split readings into groups that have no moving variable in common, each in order."""
    group_of: dict[str, set[str]] = {}
    for reading in readings:
        joined = set(reading.wander).union(*(group_of.get(name, ()) for name in reading.wander))
        group_of.update(dict.fromkeys(joined, joined))
    members: dict[str, list[int]] = {}
    for index, reading in enumerate(readings):
        members.setdefault(min(group_of[next(iter(reading.wander))]), []).append(index)
    return [(group_of[name], indices) for name, indices in members.items()]

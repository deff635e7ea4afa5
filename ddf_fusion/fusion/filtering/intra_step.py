"""Measurements that are stamped between two steps, and so share the process noise in between.

Such a measurement is z = H (x + u) + v, where x is the state at the nearest step and u is the
process noise between the two times. All the measurements on one side of a step see the same random
walk u, which is also part of the transition on that side. Filtering u as a state of its own
(`_grow_and_update`) accounts for both exactly, at a cost linear in the number of measurements.

That one filter runs in two forms. A `NoiseGivenState` is p(u | x), for rules that fuse a
neighbour's factor on x after the measurements, and must be able to keep their factor on x out of a
message. An `Augmented` state is p(x, u | statics), for `pooled`, whose replicas fuse nothing else.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.graph import linalg
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor, Moments
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.graph.transition import Transition

#: Each variable's process noise is divided by its share.
Shares = Mapping[str, float]
#: By variable, a covariance of process noise.
Noises = Mapping[str, Array]


class Update(NamedTuple):
    """A linear measurement for each of some filters in a stack. See `Conditional.updated`."""

    #: Which filters, or None for all.
    rows: Array | None
    by_x: Array
    rest: Array
    noise: Array
    #: Before the step: the process noise still to come. After it: that since the last update.
    process_noise: Array | None = None


def noise_increments(scope: Scope, totals: Iterable[Noises], shares: Shares) -> Iterator[Array]:
    """Yield the covariance that u gains from each time to the next, given its total by each."""
    so_far: dict[str, Array] = {}
    for total in totals:
        increment = np.zeros((scope.size, scope.size))
        for name, noise in total.items():
            span, gained = scope.slices[name], noise - so_far.get(name, 0.0)
            if name in so_far and np.count_nonzero(gained):
                gained = linalg.semidefinite(gained)
            increment[span, span] = gained / shares[name] if name in shares else gained
        so_far.update(total)
        yield increment


def _grow_and_update(belief: Conditional, update: Update) -> Conditional:
    """Let the random walk u, which is the end of the state, grow, and then take a measurement."""
    assert update.process_noise is not None
    grown, size = belief.covariance.copy(), update.process_noise.shape[-1]
    grown[..., -size:, -size:] += update.process_noise
    return Conditional(belief.mean, grown, belief.static_likelihood).updated(*update[1:4])


@dataclass(frozen=True, eq=False)
class NoiseGivenState:
    """u | x ~ N(A x + b, C) after some measurements, whose likelihood of x is in `factors`."""

    scope: Scope
    factors: list[Factor]
    #: [A | b] and C, over the whole scope.
    mean: Array
    covariance: Array
    #: Each variable's covariance of u without the measurements.
    prior: dict[str, Array]

    def add_to(self, before: Moments) -> Moments:
        """Turn a belief about x into one about x + u."""
        size = self.scope.size
        matrix = np.eye(size) + self.mean[:, :size]
        data = matrix.dot(before.data)
        data[:, :size] = data[:, :size].dot(matrix.T) + self.covariance
        data[:, size:] += self.mean[:, size:]
        return Moments(self.scope, data)

    def predict(self, before: Moments, transition: Transition) -> Moments:
        """Predict x' = F (x + u) + b + w, where w is only the noise that is not in u."""
        noise = transition.noise.copy()
        for name, prior in self.prior.items():
            span = self.scope.slices[name]
            matrix = transition.matrix[span, span]
            noise[span, span] = linalg.semidefinite(noise[span, span] - matrix @ prior @ matrix.T)
        rest = Transition(self.scope, transition.matrix, transition.offset, noise)
        return rest.apply(self.add_to(before))

    def mapped(self, change: Callable[[Array], Array]) -> "NoiseGivenState":
        """Return it with `change` applied to its vectors."""
        mean = Moments(self.scope, self.mean).mapped(change).data
        return replace(self, mean=mean, factors=[factor.mapped(change) for factor in self.factors])


def filter_noise(
    scope: Scope, readings: Iterable[LinearMeasurement], shares: Shares
) -> NoiseGivenState:
    """Filter u outwards from a step, through measurements that are all on one side of it."""
    ordered = sorted(readings, key=lambda reading: abs(reading.offset))
    return _filter_noise(scope, ordered, [r.intra_step_noise for r in ordered], {}, shares)


def add_earlier(
    graph: FactorGraph, readings: Sequence[LinearMeasurement], shares: Shares
) -> FactorGraph:
    """Add measurements from before a step to the graph that has just been predicted to it.

    The noise since each variable's first measurement is taken out of the prediction, and then
    filtered back in.
    """
    scope, ordered = graph.scope, sorted(readings, key=lambda reading: reading.offset)
    whole = {name: noise for r in reversed(ordered) for name, noise in r.intra_step_noise.items()}
    data = graph.moments().data.copy()
    for name, noise in whole.items():
        data[scope.slices[name], scope.slices[name]] -= noise / shares.get(name, 1.0)
    before = Moments(scope, data)
    if not linalg.is_positive_definite(before.matrix):
        return graph.add(*filter_noise(scope, readings, shares).factors)
    totals = [{n: whole[n] - left for n, left in r.intra_step_noise.items()} for r in ordered]
    walk = _filter_noise(scope, ordered, totals, whole, shares)
    return FactorGraph.of(walk.add_to(before.factor().times(walk.factors).moments()).factor())


def inflate_for_shared_noise(
    readings: Sequence[LinearMeasurement], shares: Shares
) -> list[LinearMeasurement]:
    """Inflate R, for a rule that adds up robots' information as if it were independent.

    Other robots' measurements see the same u, so this robot may count on only its share w of u's
    information. The other (1 / w - 1) is added to each of a variable's n measurements n times
    over, which bounds it whatever the correlation between them.
    """
    names = [name for reading in readings for name in reading.intra_step_noise]
    weights = {name: names.count(name) * (1 / shares[name] - 1) for name in set(names)}
    return [replace(r, covariance=r.covariance + r.added_noise(weights)) for r in readings]


def _filter_noise(
    scope: Scope,
    readings: Sequence[LinearMeasurement],
    totals: Sequence[Noises],
    end: Noises,
    shares: Shares,
) -> NoiseGivenState:
    """`totals` is the covariance of u by each measurement, and `end` where the walk stops."""
    size, columns = scope.size, readings[0].value.shape[1]
    mean, covariance = np.zeros((size, size + columns)), np.zeros((size, size))
    result = NoiseGivenState(scope, [], mean, covariance, {})
    for names, indices in _independent_sets(readings):
        moving, own = scope.keeping(names), [readings[i] for i in indices]
        measured = scope.keeping({name for r in own for name in r.source.scope.names})
        stops = [*(totals[i] for i in indices), {n: end[n] for n in names if n in end}]
        *increments, last = noise_increments(moving, stops, shares)
        walk = Conditional.independent(np.zeros((moving.size, columns)), 0 * last, measured.size)
        picked = measured.indices(moving.names)
        for reading, increment in zip(own, increments, strict=True):
            rest = np.hstack([reading.jacobian_over(measured), -reading.value])
            update = Update(None, rest[:, picked], rest, reading.covariance, increment)
            walk = _grow_and_update(walk, update)
        result.factors.append(Factor(measured, linalg.symmetrised(walk.static_likelihood)))
        result.mean.put(scope.block(moving, measured, columns), walk.mean)
        result.covariance.put(scope.block(moving, moving, 0), walk.covariance + last)
        result.prior.update({n: q / shares.get(n, 1.0) for stop in stops for n, q in stop.items()})
    return result


def _independent_sets(readings: Sequence[LinearMeasurement]) -> list[tuple[set[str], list[int]]]:
    """Split measurements into sets that have no moving variable in common, each in order."""
    set_of: dict[str, set[str]] = {}
    for names in (reading.intra_step_noise for reading in readings):
        joined = set(names).union(*(set_of.get(name, ()) for name in names))
        set_of.update(dict.fromkeys(joined, joined))
    members: dict[str, list[int]] = {}
    for index, reading in enumerate(readings):
        members.setdefault(min(set_of[next(iter(reading.intra_step_noise))]), []).append(index)
    return [(set_of[name], indices) for name, indices in members.items()]


class Augmented(NamedTuple):
    """A stack of filters over [x; u], and the covariance that u would have with no measurement."""

    stack: Conditional
    prior: Array

    @property
    def present(self) -> Conditional:
        """The filters over x alone."""
        size, (mean, covariance, likelihood) = self.prior.shape[-1], self.stack
        return Conditional(mean[:, :size], covariance[:, :size, :size], likelihood)


def predict_stack(
    before: Conditional | Augmented, matrix: Array, offset: Array, noise: Array
) -> Conditional:
    """Predict x' = F (x + u) + b + w, where w is only the noise that is not in u."""
    if isinstance(before, Augmented):
        noise = noise - matrix @ before.prior @ matrix.T
        before, matrix = before.stack, np.concatenate((matrix, matrix), axis=1)
    mean, likelihood = matrix @ before.mean, before.static_likelihood
    mean[..., likelihood.shape[-2] :] += offset
    return Conditional(mean, matrix @ before.covariance @ matrix.T + noise, likelihood)


def update_up_to_step(stack: Conditional, updates: list[Update], predicted: bool) -> Conditional:
    """Take the measurements up to a step, in order of time.

    The noise that comes after a measurement is independent of it, so it is set aside meanwhile.
    The prior's own step was not `predicted` and holds no such noise, so there it inflates R.
    """
    if not updates:
        return stack
    count = 0 if predicted else sum(update.process_noise is not None for update in updates)

    def apply(part: Conditional, update: Update) -> Conditional:
        _, by_x, rest, noise, later = update
        if later is None:
            return part.updated(by_x, rest, noise)
        if not predicted:
            return part.updated(by_x, rest, noise + count * by_x @ later @ linalg.transposed(by_x))
        mean, covariance, likelihood = part
        part = Conditional(mean, covariance - later, likelihood).updated(by_x, rest, noise)
        part.covariance[:] += later
        return part

    return _update_rows(stack, updates, apply)


def update_after_step(stack: Conditional, updates: Iterable[Update]) -> Augmented:
    """Take the measurements after a step, in order of time."""
    count, size, _ = stack.covariance.shape
    covariance, prior = np.zeros((count, 2 * size, 2 * size)), np.zeros((count, size, size))
    covariance[:, :size, :size] = stack.covariance
    mean = np.zeros((count, 2 * size, stack.mean.shape[-1]))
    mean[:, :size] = stack.mean

    def apply(part: Conditional, update: Update) -> Conditional:
        assert update.process_noise is not None
        prior[slice(None) if update.rows is None else update.rows] += update.process_noise
        by_both = np.concatenate((update.by_x, update.by_x), axis=1)
        return _grow_and_update(part, Update(None, by_both, *update[2:]))

    augmented = Conditional(mean, covariance, stack.static_likelihood)
    return Augmented(_update_rows(augmented, updates, apply), prior)


def _update_rows(
    stack: Conditional,
    updates: Iterable[Update],
    apply: Callable[[Conditional, Update], Conditional],
) -> Conditional:
    """Apply updates to their rows. The stack is copied at most once, so the cost is linear."""
    if len(stack.mean) == 1:  # Plain matrices are quicker.
        single = stack.rows(0)
        for update in updates:
            if update.rest.ndim > 2:
                update = Update(None, update.by_x, *map(_only, update[2:]))
            single = apply(single, update)
        return Conditional(
            single.mean[None], single.covariance[None], single.static_likelihood[None]
        )
    is_copy = False
    for update in updates:
        if update.rows is None:
            stack = apply(stack, update)
        else:
            stack = stack if is_copy else Conditional(*(array.copy() for array in stack))
            for whole, part in zip(stack, apply(stack.rows(update.rows), update), strict=True):
                whole[update.rows] = part
        is_copy = True
    return stack


def _only(array: Any) -> Any:
    """Return the one matrix of a stack. Anything else is returned as it is."""
    return array[0] if array is not None and array.ndim > 2 else array

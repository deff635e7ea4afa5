"""One step of a stack of replicas: the prediction, and readings before, at and after the step.

As in `fusion/between.py`, a reading between two steps also sees the process noise in between.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array, transposed


class Update(NamedTuple):
    """Linear readings of one kind, one for each of some replicas. See `Conditional.updated`."""

    #: Which replicas, or None for all.
    rows: Array | None
    by_x: Array
    rest: Array
    noise: Array
    #: Before the step: the process noise that is still to come. After it: that which has come
    #: since the last such update.
    wander: Array | None = None


class Ahead(NamedTuple):
    """Replicas over [x; u], where u is the process noise since the step, and u's own covariance."""

    replicas: Conditional
    gathered: Array

    @property
    def present(self) -> Conditional:
        """The replicas over x."""
        size, (mean, covariance, residue) = self.gathered.shape[-1], self.replicas
        return Conditional(mean[:, :size], covariance[:, :size, :size], residue)


def predicted(
    before: Conditional | Ahead, matrix: Array, offset: Array, noise: Array
) -> Conditional:
    """Apply x' = F x + b + w. Of w, only the part that no reading has seen is still to come."""
    if isinstance(before, Ahead):
        noise = noise - matrix @ before.gathered @ matrix.T
        before, matrix = before.replicas, np.hstack([matrix, matrix])
    mean = matrix @ before.mean
    mean[..., before.residue.shape[-2] :] += offset
    return Conditional(mean, matrix @ before.covariance @ matrix.T + noise, before.residue)


def measured(replicas: Conditional, updates: Iterable[Update]) -> Conditional:
    """Take the readings up to the step, in order of time."""
    return _each(replicas, updates, _measured)


def looked_ahead(replicas: Conditional, updates: Iterable[Update]) -> Ahead:
    """Take the readings after the step, in order of time."""
    count, size, _ = replicas.covariance.shape
    covariance, gathered = np.zeros((count, 2 * size, 2 * size)), np.zeros((count, size, size))
    covariance[:, :size, :size] = replicas.covariance
    mean = np.concatenate([replicas.mean, np.zeros_like(replicas.mean)], axis=1)

    def take(part: Conditional, update: Update) -> Conditional:
        assert update.wander is not None
        grown = part.covariance.copy()
        grown[:, size:, size:] += update.wander
        gathered[slice(None) if update.rows is None else update.rows] += update.wander
        by_both = np.hstack([update.by_x, update.by_x])
        return part._replace(covariance=grown).updated(by_both, update.rest, update.noise)

    return Ahead(_each(Conditional(mean, covariance, replicas.residue), updates, take), gathered)


def _measured(part: Conditional, update: Update) -> Conditional:
    """The noise that comes after a reading is independent of it, so it can be set aside."""
    _, by_x, rest, noise, wander = update
    if wander is None:
        return part.updated(by_x, rest, noise)
    part = part._replace(covariance=part.covariance - wander).updated(by_x, rest, noise)
    return part._replace(covariance=part.covariance + wander)


def unpredicted(updates: list[Update]) -> list[Update]:
    """For the prior's own step, which holds no earlier noise: count it as the readings' own."""
    count = sum(update.wander is not None for update in updates)
    return [
        u
        if u.wander is None
        else u._replace(noise=u.noise + count * u.by_x @ u.wander @ transposed(u.by_x), wander=None)
        for u in updates
    ]


def _each(
    replicas: Conditional,
    updates: Iterable[Update],
    take: Callable[[Conditional, Update], Conditional],
) -> Conditional:
    """Apply updates to their rows. The stack is copied at most once, so the cost is linear."""
    is_ours = False
    for update in updates:
        if update.rows is None:
            replicas = take(replicas, update)
        else:
            replicas = replicas if is_ours else Conditional(*(array.copy() for array in replicas))
            for whole, part in zip(replicas, take(replicas.rows(update.rows), update), strict=True):
                whole[update.rows] = part
        is_ours = True
    return replicas

"""Fuses a neighbour's replica of some poses, at no cost to what either robot knows of its own.

After a long outage each robot knows its own pose and not the other's. Covariance intersection
would halve the information about both. So a result is admissible only if neither robot's own pose
comes out less certain than in its own replica. Variables that are uncorrelated in both replicas
have had no reading in common, so each such set is chosen separately, and with no loss.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.linalg import eigvalsh

from ddf_fusion.fusion.filtering.covariance_intersection import (
    OURS,
    THEIRS,
    choose_replicas,
    replica_options,
)
from ddf_fusion.fusion.rules.pooled.plan import Cluster
from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array

# Replicas with the same readings differ by their linearisation, so a variance may grow this much.
_TOLERANCE = 1.04


class Candidate(NamedTuple):
    """One cluster's replica as a stack of one, its checksum, and its unknown variables."""

    replica: Conditional
    checksum: Array
    unknown: frozenset[str]


def own_poses(cluster: Cluster, robot: str) -> frozenset[str]:
    """Return the moving variables that a robot's odometry drives, or that carry its sensors."""
    sources = (source for source in cluster.sources if source.key.robot == robot)
    poses = (s.observer if isinstance(s, MeasurementSource) else s.operands[0] for s in sources)
    return frozenset(pose.name for pose in poses if pose and pose in cluster.moving)


def fuse_checkpoint(
    cluster: Cluster, ours: Candidate, theirs: Candidate, robots: Sequence[str], prior: Array
) -> Candidate:
    """Return the best admissible result. The neighbour, second in `robots`, reaches the same."""
    fused, unknown = Conditional(*(array.copy() for array in ours.replica)), set[str]()
    choices, is_agreed, poses = [], True, [own_poses(cluster, robot) for robot in robots]
    for names in _independent_sets(cluster, ours.replica, theirs.replica):
        rows = cluster.scope.indices(names)
        indices = _indices(
            rows[rows < cluster.size], rows[rows >= cluster.size] - cluster.size, fused
        )
        parts = (
            Conditional(*map(np.ndarray.__getitem__, c.replica, indices)) for c in (ours, theirs)
        )
        part_prior = prior[indices[2][1], indices[2][1].T]
        options, scores = replica_options(next(parts), next(parts), part_prior)
        scope = cluster.scope.keeping(names)
        for own, reference in zip(poses, options, strict=False):
            for span in (scope.slices[name] for name in own.intersection(names)):
                bound, *others = (_marginal(o, part_prior, span) for o in (reference, *options))
                scores[[eigvalsh(other, bound)[-1] > _TOLERANCE for other in others]] = -np.inf
        is_agreed &= bool(np.isfinite(scores).any())
        choices.append(choice := int(choose_replicas(scores, ours.checksum, theirs.checksum)[0]))
        for whole, index, part in zip(fused, indices, options[choice], strict=True):
            whole[index] = part
        lost = {OURS: ours.unknown, THEIRS: theirs.unknown}.get(
            choice, ours.unknown & theirs.unknown
        )
        unknown |= lost.intersection(names)
    both = ours.checksum + theirs.checksum
    if len(set(choices)) == 1:
        checksum = {OURS: ours.checksum, THEIRS: theirs.checksum}.get(choices[0], 3 * both + 1)
    else:
        checksum = 5 * both + (2 if is_agreed else ours.checksum)
    return Candidate(fused, checksum, frozenset(unknown))


def _independent_sets(cluster: Cluster, *replicas: Conditional) -> list[tuple[str, ...]]:
    """Partition the variables. Statics that are tied to nothing that moves join the first set."""
    size, names = cluster.size, cluster.scope.names
    tied = np.zeros((cluster.scope.size, cluster.scope.size), bool)
    for mean, covariance, likelihood in replicas:
        tied[:size] |= np.hstack([covariance[0], mean[0, :, : len(tied) - size]]) != 0
        tied[size:, size:] |= likelihood[0, :, : len(tied) - size] != 0
    starts = [span.start for span in cluster.scope.slices.values()]
    by_variable = np.logical_or.reduceat(np.logical_or.reduceat(tied, starts), starts, axis=1)
    sets: list[Collection[int]] = []
    for found in sorted(nx.connected_components(nx.from_numpy_array(by_variable)), key=min):
        if min(found) < len(cluster.moving):
            sets.append(found)
        else:
            sets[0] = {*sets[0], *found}
    return [tuple(names[index] for index in sorted(each)) for each in sets]


def _indices(moving: Array, statics: Array, whole: Conditional) -> list[tuple[slice, Array, Array]]:
    """Return where some states lie in each array of a stack."""
    count, width = whole.static_likelihood.shape[1:]
    columns = np.concatenate([statics, np.arange(count, width)])
    pairs = (moving, columns), (moving, moving), (statics, columns)
    return [(slice(None), rows[:, None], across[None]) for rows, across in pairs]


def _marginal(replica: Conditional, prior: Array, span: slice) -> Array:
    """Return a variable's covariance C + A P A', where P is that of the statics."""
    gain = replica.mean[0, span, : len(prior)]
    information = prior + replica.static_likelihood[0, :, : len(prior)]
    marginal: Array = replica.covariance[0, span, span] + gain @ np.linalg.solve(
        information, gain.T
    )
    return marginal

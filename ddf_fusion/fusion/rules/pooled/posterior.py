"""A robot's estimate p(s) prod p(x_i | s), for the statics s and the clusters x_i.

With s ~ N(m, P) and x | s ~ N(A s + b, C), a cluster has mean A m + b and covariance A P A' + C.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, identity, symmetric_part, transposed
from ddf_fusion.graph.scope import Scope


class Layout:
    """Where the variables that a robot lists lie, among the statics and the batches' states."""

    def __init__(self, listed: Scope, statics: Scope, batches: Sequence[ClusterBatch]) -> None:
        self.statics = statics
        #: For each batch, where its statics lie among all of them.
        self.static_rows = [statics.indices(batch.statics.names) for batch in batches]
        #: For each moving variable, its batch, its cluster and its states there.
        self.locations: dict[str, tuple[int, int, slice]] = {}
        # Everything held is laid end to end: the statics, and then cluster after cluster.
        starts, end = {name: span.start for name, span in statics.slices.items()}, statics.size
        for number, batch in enumerate(batches):
            for row, cluster in enumerate(batch.clusters):
                for variable in cluster.moving:
                    span = cluster.scope.slices[variable.name]
                    self.locations[variable.name] = number, row, span
                    starts[variable.name] = end + span.start
                end += cluster.size
        indices = [starts[name] + state for name, size in listed.items() for state in range(size)]
        self.listed, self._size = np.array(indices, int), end
        self._batches = batches

    @cached_property
    def blocks(self) -> list[tuple[Array, Array]]:
        """For each batch, the entries of its clusters' covariances that are listed.

        They are given as flat indices into the stack of covariances, and into the joint one.
        """
        place, found, end = np.full(self._size, -1), [], self.statics.size
        place[self.listed] = range(len(self.listed))
        for batch in self._batches:
            count, size = len(batch.clusters), batch.clusters[0].size
            own = place[end : (end := end + count * size)].reshape(count, size)
            rows, columns = own[:, :, None], own[:, None]
            shown = np.flatnonzero((rows >= 0) & (columns >= 0))
            found.append((shown, (rows * len(self.listed) + columns).take(shown)))
        return found


class Posterior:
    """The mean and each variable's own covariance take time linear in the number of clusters."""

    def __init__(self, layout: Layout, statics: Moments, stacks: Sequence[Conditional]) -> None:
        self._layout = layout
        self._statics = statics
        self._stacks = list(zip(stacks, layout.static_rows, strict=True))
        self._marginals: dict[int, Array] = {}

    def mean(self) -> Array:
        """Return the listed variables' mean, with a column for each run."""
        statics = self._statics.vector
        parts = [statics]
        for stack, rows in self._stacks:
            mean, count = stack.mean.reshape(-1, stack.mean.shape[-1]), len(rows)
            if count:
                mean = mean[:, :count].dot(statics.take(rows, axis=0)) + mean[:, count:]
            parts.append(mean)
        listed: Array = np.concatenate(parts).take(self._layout.listed, axis=0)
        return listed

    def block(self, name: str) -> Array:
        """Return one variable's covariance."""
        if name in self._layout.statics:
            return self._statics.covariance_of(name)
        batch, row, span = self._layout.locations[name]
        if batch not in self._marginals:
            self._marginals[batch] = self._marginals_of(*self._stacks[batch])
        return self._marginals[batch][row, span, span]

    def joint(self) -> Array:
        """Return the listed variables' joint covariance, A P A' + blockdiag(C)."""
        count, listed = self._layout.statics.size, self._layout.listed
        gains = [identity(count)]
        for stack, rows in self._stacks:
            mean = stack.mean.reshape(-1, stack.mean.shape[-1])
            gain = np.zeros((len(mean), count))
            gain[:, rows] = mean[:, : len(rows)]
            gains.append(gain)
        gain = np.concatenate(gains).take(listed, axis=0)
        joint = gain.dot(self._statics.matrix).dot(gain.T)
        for (stack, _), (shown, places) in zip(self._stacks, self._layout.blocks, strict=True):
            joint.ravel()[places] += stack.covariance.take(shown)
        return symmetric_part(joint)

    def _marginals_of(self, stack: Conditional, rows: Array) -> Array:
        if not len(rows):
            return symmetric_part(stack.covariance)
        gain, statics = stack.mean[..., : len(rows)], self._statics.matrix[rows][:, rows]
        return symmetric_part(stack.covariance + gain @ statics @ transposed(gain))

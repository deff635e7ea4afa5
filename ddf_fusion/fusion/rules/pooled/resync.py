"""Notices that two holders' replicas differ for good, and mends them with checkpoints."""

from collections.abc import Sequence

import numpy as np

from ddf_fusion.fusion.filtering.covariance_intersection import intersect_replicas
from ddf_fusion.fusion.rules.pooled.plan import Cluster
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.types.payloads import Checkpoint, PooledPayload
from ddf_fusion.fusion.types.variables import angles_in
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array

# Checkpoints add this many numbers to a message, or as many as its readings have if that is more.
_BUDGET = 150
# After a whole round of checkpoints, this many messages go by while the answer is awaited.
_PAUSE = 1


class Resync:
    """One end of a link. Digests and checkpoints are about the step `age` steps ago.

    No more readings are on their way for that step, so digests that differ there will stay so.
    Only steps `after` a given one are compared and mended.
    """

    def __init__(
        self, shared: Sequence[Replicas], age: int, priors: Sequence[Array], after: float
    ) -> None:
        self._after = after
        self._shared = {replicas.batch.number: replicas for replicas in shared}
        self._priors = dict(zip(self._shared, priors, strict=True))
        self._own_age = self._age = age
        self._theirs: tuple[int, tuple[int, ...]] | None = None
        # For each family under repair, the next cluster to send.
        self._cursors: dict[int, int] = {}
        self._pause = 0

    def add_to(self, bundle: PooledPayload, step: int) -> None:
        """Put in the digests, and checkpoints of the families whose digests have differed."""
        bundle.digest_age, past = self._age, step - self._age
        bundle.digests = self._digests(past)
        self._pause -= 1
        if self._theirs is not None and not self._cursors and self._pause < 0:
            pairs = zip(self._shared, self._digests(self._theirs[0]), self._theirs[1], strict=False)
            self._cursors = {number: 0 for number, ours, theirs in pairs if ours != theirs}
            self._theirs = None
        if self._cursors and bundle.digests:
            bundle.checkpoints = self._checkpoints(past, max(_BUDGET, len(bundle.values)))
            self._pause = _PAUSE

    def take(self, bundle: PooledPayload, step: int) -> None:
        """Note a message's digests, and mix in its checkpoints."""
        self._age = min(self._own_age, bundle.digest_age)  # The neighbour's lag may be shorter.
        self._theirs = step - bundle.digest_age, bundle.digests
        for checkpoint in bundle.checkpoints:
            self._mix_in(checkpoint)

    def _digests(self, step: int) -> tuple[int, ...]:
        if step <= self._after:
            return ()
        pages = [replicas.page(step) for replicas in self._shared.values()]
        sums = tuple(sum(page.digests.tolist()) % 2**32 for page in pages if page is not None)
        return sums if len(sums) == len(pages) else ()

    def _checkpoints(self, step: int, budget: int) -> tuple[Checkpoint, ...]:
        """Go on through the clusters under repair, for as far as the budget lasts."""
        checkpoints = []
        for number, first in tuple(self._cursors.items()):
            replicas = self._shared[number]
            page = replicas.page(step)
            assert page is not None
            each = page.at_step.numbers
            rows = slice(first, first + max(1, budget // each))
            part, lost = page.at_step.rows(rows), replicas.lost_at(page)
            checkpoint = Checkpoint(number, step, first, page.digests[rows], part, lost)
            checkpoints.append(checkpoint)
            self._cursors[number] = rows.stop
            if rows.stop >= len(page.digests):
                del self._cursors[number]
            if (budget := budget - each * len(checkpoint.digests)) <= 0 or number in self._cursors:
                break
        return tuple(checkpoints)

    def _mix_in(self, checkpoint: Checkpoint) -> None:
        replicas = self._shared[checkpoint.family]
        page, rows = replicas.page(checkpoint.step), checkpoint.rows
        if page is None or checkpoint.step <= self._after:
            return
        if np.array_equal(page.digests[rows], checkpoint.digests):
            return
        ours, prior = page.at_step.rows(rows), self._priors[checkpoint.family]
        theirs = _turned_alike(checkpoint.replicas, ours, replicas.batch.clusters[0])
        chosen, digests = intersect_replicas(
            ours, page.digests[rows], theirs, checkpoint.digests, prior
        )
        if not np.array_equal(digests, page.digests[rows]):
            wholes = [array.copy() for array in (*page.at_step, page.digests)]
            for whole, part in zip(wholes, (*chosen, digests), strict=True):
                whole[rows] = part
            replicas.restart_from(page, Conditional(*wholes[:3]), wholes[3])
            replicas.adopt(page, checkpoint.lost, np.array_equal(digests, checkpoint.digests))


def _turned_alike(theirs: Conditional, ours: Conditional, cluster: Cluster) -> Conditional:
    """Shift a neighbour's angles by whole turns, so that they lie nearest to ours."""
    angles, statics = angles_in(cluster.scope, cluster.moving), cluster.scope.size - cluster.size
    mean = theirs.mean.copy()
    turns = np.round((ours.mean - mean)[:, angles, statics:] / (2 * np.pi))
    mean[:, angles, statics:] += 2 * np.pi * turns
    return theirs._replace(mean=mean)

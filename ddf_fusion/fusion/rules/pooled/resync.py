"""Detects by checksums that two holders' replicas differ, and repairs them with checkpoints."""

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
    """One end of a link. Checksums and checkpoints are about the step `age` steps ago.

    No more readings are on their way for that step, so checksums that differ there will stay so.
    Only steps `after` a given one are compared and repaired.
    """

    def __init__(
        self, shared: Sequence[Replicas], age: int, priors: Sequence[Array], after: float
    ) -> None:
        self._after = after
        self._shared = {replicas.batch.number: replicas for replicas in shared}
        self._priors = dict(zip(self._shared, priors, strict=True))
        self._own_age = self._age = age
        self._theirs: tuple[int, tuple[int, ...]] | None = None
        # For each batch under repair, the next cluster to send.
        self._cursors: dict[int, int] = {}
        self._pause = 0

    def add_to(self, payload: PooledPayload, step: int) -> None:
        """Add the checksums, and checkpoints of the batches whose checksums have differed."""
        payload.digest_age, past = self._age, step - self._age
        payload.digests = self._sums_at(past)
        self._pause -= 1
        if self._theirs is not None and not self._cursors and self._pause < 0:
            pairs = zip(self._shared, self._sums_at(self._theirs[0]), self._theirs[1], strict=False)
            self._cursors = {number: 0 for number, ours, theirs in pairs if ours != theirs}
            self._theirs = None
        if self._cursors and payload.digests:
            payload.checkpoints = self._checkpoints(past, max(_BUDGET, len(payload.values)))
            self._pause = _PAUSE

    def receive(self, payload: PooledPayload, step: int) -> None:
        """Note a message's checksums, and fuse its checkpoints by covariance intersection."""
        self._age = min(self._own_age, payload.digest_age)  # The neighbour's lag may be shorter.
        self._theirs = step - payload.digest_age, payload.digests
        for checkpoint in payload.checkpoints:
            self._fuse(checkpoint)

    def _sums_at(self, step: int) -> tuple[int, ...]:
        if step <= self._after:
            return ()
        records = [replicas.record_at(step) for replicas in self._shared.values()]
        sums = tuple(sum(r.checksums.tolist()) % 2**32 for r in records if r is not None)
        return sums if len(sums) == len(records) else ()

    def _checkpoints(self, step: int, budget: int) -> tuple[Checkpoint, ...]:
        """Return checkpoints of the next clusters under repair, of about `budget` numbers."""
        checkpoints = []
        for number, first in tuple(self._cursors.items()):
            replicas = self._shared[number]
            record = replicas.record_at(step)
            assert record is not None
            size = record.at_step.numbers
            rows = slice(first, first + max(1, budget // size))
            part, unknown = record.at_step.rows(rows), replicas.unknown_at(record)
            checkpoint = Checkpoint(number, step, first, record.checksums[rows], part, unknown)
            checkpoints.append(checkpoint)
            self._cursors[number] = rows.stop
            if rows.stop >= len(record.checksums):
                del self._cursors[number]
            if (budget := budget - size * len(checkpoint.digests)) <= 0 or number in self._cursors:
                break
        return tuple(checkpoints)

    def _fuse(self, checkpoint: Checkpoint) -> None:
        replicas = self._shared[checkpoint.family]
        record, rows = replicas.record_at(checkpoint.step), checkpoint.rows
        if record is None or checkpoint.step <= self._after:
            return
        if np.array_equal(our_sums := record.checksums[rows], checkpoint.digests):
            return
        ours, prior = record.at_step.rows(rows), self._priors[checkpoint.family]
        theirs = _align_angles(checkpoint.replicas, ours, replicas.batch.clusters[0])
        chosen, sums = intersect_replicas(ours, our_sums, theirs, checkpoint.digests, prior)
        if not np.array_equal(sums, our_sums):
            arrays = [array.copy() for array in (*record.at_step, record.checksums)]
            for array, part in zip(arrays, (*chosen, sums), strict=True):
                array[rows] = part
            replicas.restart_from(record, Conditional(*arrays[:3]), arrays[3])
            replicas.adopt(record, checkpoint.lost, np.array_equal(sums, checkpoint.digests))


def _align_angles(theirs: Conditional, ours: Conditional, cluster: Cluster) -> Conditional:
    """Shift a neighbour's angles by multiples of 2 pi, so that they lie nearest to ours."""
    angles, statics = angles_in(cluster.scope, cluster.moving), cluster.scope.size - cluster.size
    mean = theirs.mean.copy()
    turns = np.round((ours.mean - mean)[:, angles, statics:] / (2 * np.pi))
    mean[:, angles, statics:] += 2 * np.pi * turns
    return theirs._replace(mean=mean)

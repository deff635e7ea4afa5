"""Detects by checksums that two holders' replicas differ, and repairs them with checkpoints.

A checkpoint closes the steps before it, and recovers less than the log does. It is therefore the
last resort, for replicas that still differ once neither robot has anything left to catch up on.
"""

from collections.abc import Sequence

import numpy as np

from ddf_fusion.fusion.filtering.covariance_intersection import intersect_replicas
from ddf_fusion.fusion.rules.pooled.checkpoint_fusion import Candidate, fuse_checkpoint, own_poses
from ddf_fusion.fusion.rules.pooled.checksums import MODULUS
from ddf_fusion.fusion.rules.pooled.plan import Cluster
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep
from ddf_fusion.fusion.rules.pooled.replicas import Replicas
from ddf_fusion.fusion.types.payloads import Checkpoint, PooledPayload
from ddf_fusion.fusion.types.replication import LinkStatus
from ddf_fusion.fusion.types.variables import angles_in
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array

# Checkpoints add this many numbers to a message, or as many as its readings have if that is more.
_BUDGET = 150
# After a whole round of checkpoints, this many messages go by while the answer is awaited. If the
# replicas go on differing, that grows by one after every so many rounds, up to a limit.
_PAUSE, _ROUNDS, _MAX_PAUSE = 1, 2, 50
# Replicas are left to the log for this many status periods.
_PATIENCE = 4


class Resync:
    """One end of the link between two `robots`, this one first.

    Checksums and checkpoints are about the step `age` steps ago, for which no more fresh readings
    are on their way. Only steps `after` a given one are compared and repaired.
    """

    def __init__(
        self,
        robots: Sequence[str],
        shared: Sequence[Replicas],
        age: int,
        priors: Sequence[Array],
        after: float,
    ) -> None:
        self._robots, self._after = robots, after
        self._shared = {replicas.batch.number: replicas for replicas in shared}
        self._priors = dict(zip(self._shared, priors, strict=True))
        self._own_age = self._age = age
        self._theirs: tuple[int, tuple[int, ...]] | None = None
        self._differing: list[int] = []
        # For each batch under repair, the next cluster to send.
        self._cursors: dict[int, int] = {}
        self._pause = self._rounds = 0
        # The last step at which the replicas agreed, or the log was still at work on them.
        self._hopeful: int | None = None
        self._may_send = self._may_fuse = False
        #: Whether the checksums were equal when a message was last heard.
        self.agrees = True

    @property
    def is_new(self) -> bool:
        """Whether some replica began too late for the log, and has yet to agree with any other."""
        return any(replicas.is_new for replicas in self._shared.values())

    def review(
        self, step: int, period: int, is_behind: bool, theirs: LinkStatus | None, is_legacy: bool
    ) -> None:
        """Decide whether checkpoints are called for, given the neighbour's status."""
        self.agrees |= theirs is None and not (is_legacy or self._differing)
        is_idle = not is_behind and theirs is not None and theirs.hears and not theirs.is_behind
        is_idle &= theirs is not None and theirs.step > step - _PATIENCE * period
        if self._hopeful is None or not is_idle:
            self._hopeful = step
            if not (is_legacy or (theirs is not None and theirs.is_new)):
                self._differing = []
        is_stuck = step >= self._hopeful + _PATIENCE * period
        self._may_send = is_legacy or is_stuck or (theirs is not None and theirs.is_new)
        self._may_fuse = is_stuck or self.is_new or (is_legacy and not is_behind)
        if is_legacy:
            self._rounds = 0

    def compare(self, step: int) -> None:
        """Compare the neighbour's latest checksums with ours, and set `agrees`."""
        if self._theirs is None or self._cursors:
            return
        (past, theirs), self._theirs, self._differing = self._theirs, None, []
        ours = self._sums_at(past)
        for number, our_sum, their_sum in zip(self._shared, ours, theirs, strict=False):
            if our_sum == their_sum:
                self._shared[number].is_new = False
            else:
                self._differing.append(number)
        self.agrees = not self._differing and len(ours) == len(theirs) == len(self._shared)
        if self.agrees:
            self._hopeful, self._rounds = step, 0

    def add_to(self, payload: PooledPayload, step: int) -> None:
        """Add the checksums, and checkpoints of the batches whose checksums have differed."""
        payload.digest_age, past = self._age, step - self._age
        payload.digests = self._sums_at(past)
        self._pause -= 1
        if self._differing and self._pause < 0 and self._may_send and not self._cursors:
            self._cursors, self._differing = dict.fromkeys(self._differing, 0), []
            self._rounds += 1
        if self._cursors and payload.digests:
            payload.checkpoints = self._checkpoints(past, max(_BUDGET, len(payload.values)))
            self._pause = min(_PAUSE + self._rounds // _ROUNDS, _MAX_PAUSE)

    def receive(self, payload: PooledPayload, step: int) -> None:
        """Note a message's checksums, and fuse its checkpoints."""
        self._age = min(self._own_age, payload.digest_age)  # The neighbour's lag may be shorter.
        self._theirs = step - payload.digest_age, payload.digests
        for checkpoint in payload.checkpoints if self._may_fuse else ():
            self._fuse(checkpoint)

    def _sums_at(self, step: int) -> tuple[int, ...]:
        if step <= self._after:
            return ()
        sums = []
        for replicas in self._shared.values():
            if (record := replicas.record_at(step)) is None:
                return ()
            sums.append(sum(record.checksums) % MODULUS)
        return tuple(sums)

    def _checkpoints(self, step: int, budget: int) -> tuple[Checkpoint, ...]:
        """Return checkpoints of the next clusters under repair, of about `budget` numbers."""
        checkpoints = []
        for number, first in tuple(self._cursors.items()):
            replicas = self._shared[number]
            record = replicas.record_at(step)
            assert record is not None
            size = record.at_step.numbers
            rows = slice(first, first + max(1, budget // size))
            moving = enumerate(replicas.batch.clusters[0].moving)
            unknown = tuple(n for n, v in moving if v.name in replicas.unknown_at(record))
            part = record.at_step.rows(rows)
            checkpoint = Checkpoint(number, step, first, record.digests[rows], part, unknown)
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
        if np.array_equal(our_sums := record.digests[rows], checkpoint.digests):
            return
        chosen, sums, unknown = self._choose(replicas, record, checkpoint)
        if not np.array_equal(sums, our_sums):
            arrays = [array.copy() for array in (*record.at_step, record.digests)]
            for array, part in zip(arrays, (*chosen, sums), strict=True):
                array[rows] = part
            replicas.restart_from(record, Conditional(*arrays[:3]), arrays[3].tolist())
            replicas.adopt(record, unknown)

    def _choose(self, replicas: Replicas, record: ReplicaStep, checkpoint: Checkpoint) -> Candidate:
        cluster, rows = replicas.batch.clusters[0], checkpoint.rows
        ours = Candidate(
            record.at_step.rows(rows), record.digests[rows], replicas.unknown_at(record)
        )
        aligned = _align_angles(checkpoint.replicas, ours.replica, cluster)
        lost = frozenset(cluster.moving[index].name for index in checkpoint.lost)
        theirs, prior = (
            Candidate(aligned, checkpoint.digests, lost),
            self._priors[checkpoint.family],
        )
        if any(own_poses(cluster, robot) for robot in replicas.batch.holders):
            return fuse_checkpoint(cluster, ours, theirs, self._robots, prior)
        chosen, sums = intersect_replicas(*ours[:2], *theirs[:2], prior)
        is_whole = np.array_equal(sums, theirs.checksum)
        return Candidate(chosen, sums, lost if is_whole else lost & ours.unknown)


def _align_angles(theirs: Conditional, ours: Conditional, cluster: Cluster) -> Conditional:
    """Shift a neighbour's angles by multiples of 2 pi, so that they lie nearest to ours."""
    angles, statics = angles_in(cluster.scope, cluster.moving), cluster.scope.size - cluster.size
    mean = theirs.mean.copy()
    turns = np.round((ours.mean - mean)[:, angles, statics:] / (2 * np.pi))
    mean[:, angles, statics:] += 2 * np.pi * turns
    return theirs._replace(mean=mean)

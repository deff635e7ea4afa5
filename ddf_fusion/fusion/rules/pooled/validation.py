"""Validates every number in a `pooled` message before any of it is used."""

import math
from collections.abc import Container, Mapping

from ddf_fusion.fusion.rules.pooled.log import RobotLog, segment_length
from ddf_fusion.fusion.rules.pooled.packing import Unpacker
from ddf_fusion.fusion.rules.pooled.plan import Block, Cluster
from ddf_fusion.fusion.types.context import QUEUE_LIMIT
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.fusion.types.payloads import (
    HAS_COVARIANCE,
    Checkpoint,
    PackedReadings,
    PooledPayload,
)
from ddf_fusion.fusion.types.replication import LogChunk, LogDigest
from ddf_fusion.fusion.validation.arrays import (
    MAX_ENTRY,
    require_definite,
    require_finite,
    require_shape,
    require_symmetric,
)
from ddf_fusion.fusion.validation.measurements import check_covariance

# A digest or a chunk that lists more numbers or parts than this is refused.
_MAX_LISTED = 10_000

#: By neighbour, the logs that its link carries, by cluster and robot.
Logs = Mapping[str, Mapping[tuple[str, str], RobotLog]]


def check_fresh(payload: PooledPayload, step: int, unpacker: Unpacker, columns: int) -> None:
    """Check the fresh readings in the message of a step."""
    if len(payload.ages) != len(payload.stamps):
        raise Invalid("size", "its lists of readings differ in length")
    check_readings(payload, step, unpacker, columns)


def check_statuses(message: Message, neighbours: Container[str], logs: Logs) -> None:
    """Check the statuses in a message. Of one that is only passed on, the step is enough."""
    for status in message.statuses:
        if status.step > message.step:
            raise Invalid("step", "a status is newer than its message")
        if status.receiver != message.receiver:
            continue
        if status.sender not in neighbours or not (
            status.detour or status.sender == message.sender
        ):
            raise Invalid("sender", f"it has a status from {status.sender[:80]!r}")
        for digest in status.logs:
            _carried_log(logs, status.sender, digest)
            if not (digest.complete.is_valid and digest.wanted.is_valid):
                raise Invalid("size", "a set of segments is not a list of rising bounds")
            if (
                len(digest.complete.bounds + digest.wanted.bounds) + len(digest.checksums)
                > _MAX_LISTED
            ):
                raise Invalid("size", f"a digest lists over {_MAX_LISTED} numbers")
            if digest.start > status.step + _MAX_LISTED:
                raise Invalid("step", "a digest is of a robot that starts long after its message")


def check_chunks(message: Message, logs: Logs, columns: int) -> None:
    """Check the old readings in a message."""
    for chunk in message.chunks:
        unpacker, readings = _carried_log(logs, message.sender, chunk).unpacker, chunk.readings
        if not 0 <= chunk.part < chunk.parts <= _MAX_LISTED:
            raise Invalid("size", f"a chunk is part {chunk.part} of {chunk.parts}")
        check_readings(readings, message.step, unpacker, columns if readings.sources else 1)
        timeline, length = unpacker.timeline, segment_length(unpacker.timeline)
        ends = (min(readings.stamps), max(readings.stamps)) if readings.stamps else ()
        if any(timeline.nearest(stamp) // length != chunk.segment for stamp in ends):
            raise Invalid("step", "a reading lies outside the segment of its chunk")


def _carried_log(logs: Logs, neighbour: str, part: LogDigest | LogChunk) -> RobotLog:
    log = logs.get(neighbour, {}).get((part.cluster, part.robot))
    if log is None:
        detail = f"this link carries no log of {part.cluster[:80]!r} by {part.robot[:80]!r}"
        raise Invalid("variables", detail)
    return log


def check_readings(payload: PackedReadings, step: int, unpacker: Unpacker, columns: int) -> None:
    """Check a neighbour's readings as strictly as the robot's own."""
    count = len(payload.sources)
    if not (
        len(payload.stamps) == len(payload.counts)
        and count == len(payload.extras) == sum(payload.counts)
        and min(payload.counts, default=1) >= 1
    ):
        raise Invalid("size", "its lists of readings differ in length")
    if count > 2 * QUEUE_LIMIT:
        raise Invalid("overflow", f"it has {count} readings, and the limit is {2 * QUEUE_LIMIT}")
    try:
        sizes = unpacker.sizes(payload)
    except KeyError:
        detail = "a reading is from a sensor, or in a form, that this link does not carry"
        raise Invalid("variables", detail) from None
    require_shape("the array of its readings", payload.values, sum(sizes), columns)
    require_finite("a reading", payload.values, math.hypot(*payload.stamps) / max(1, count) ** 0.5)
    if payload.stamps and unpacker.timeline.nearest(max(payload.stamps)) > step:
        raise Invalid("step", "a reading is newer than its message")
    if payload.covariances.size or any(payload.extras):
        rows = zip(payload.sources, payload.extras, sizes, strict=True)
        own = [(number, size) for number, extras, size in rows if extras & HAS_COVARIANCE]
        numbers = sum(size * (size + 1) // 2 for _, size in own)
        require_shape("the array of its readings' covariances", payload.covariances, numbers)
        for (number, size), matrix in zip(own, unpacker.covariances(payload), strict=True):
            check_covariance("a reading's covariance", unpacker.sources[number], matrix, size)


def check_summaries(message: Message, block: Block) -> None:
    """Check that each summary is one that the link's block carries."""
    origins = {message.receiver}
    for piece in message.pieces:
        if piece.origin in origins or block.separators.get(piece.origin) is not piece.factor.scope:
            detail = f"this link carries no such summary from {piece.origin[:80]!r}"
            raise Invalid("variables", detail)
        if piece.step > message.step:
            raise Invalid("step", "a summary is newer than its message")
        require_definite("an information matrix", piece.factor.matrix, may_be_singular=True)
        origins.add(piece.origin)


def check_resync(payload: PooledPayload, step: int, block: Block, columns: int) -> None:
    """Check the checksums and the checkpoints in the message of a step."""
    if len(payload.digests) not in (0, len(block.batches)) or payload.digest_age < 1:
        raise Invalid("size", "its checksums do not fit the clusters that this link carries")
    for checkpoint in payload.checkpoints:
        clusters = next((b.clusters for b in block.batches if b.number == checkpoint.family), ())
        if not clusters:
            raise Invalid("variables", "a checkpoint is of clusters that this link does not carry")
        if checkpoint.step >= step:
            raise Invalid("step", "a checkpoint is no older than its message")
        if not 0 <= checkpoint.rows.start < checkpoint.rows.stop <= len(clusters):
            raise Invalid("size", "a checkpoint has no clusters, or more than there are")
        if not all(0 <= index < len(clusters[0].moving) for index in checkpoint.lost):
            raise Invalid("variables", "a checkpoint marks as lost a variable that it lacks")
        _check_replicas(checkpoint, clusters[0], columns)


def _check_replicas(checkpoint: Checkpoint, cluster: Cluster, columns: int) -> None:
    count, size, statics = len(checkpoint.digests), cluster.size, cluster.scope.size - cluster.size
    shapes = [(size, statics + columns), (size, size), (statics, statics + columns)]
    for array, shape in zip(checkpoint.replicas, shapes, strict=True):
        require_shape("an array in a checkpoint", array, count, *shape)
        require_finite("a number in a checkpoint", array, limit=MAX_ENTRY)
    _, covariances, likelihoods = checkpoint.replicas
    for matrices in (covariances, likelihoods[..., :statics]):
        require_symmetric("a checkpoint's matrix", matrices)
        is_information = matrices is not covariances
        require_definite("a checkpoint's matrix", *matrices, may_be_singular=is_information)

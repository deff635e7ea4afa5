"""Checks every number in a neighbour's message, before any of it is used."""

import numpy as np

from ddf_fusion.fusion.bundle import HAS_COVARIANCE, Bundle, Checkpoint
from ddf_fusion.fusion.data import Fault, Message
from ddf_fusion.fusion.intake import LARGEST_VALUE, are_symmetric, is_bounded, own_covariance
from ddf_fusion.fusion.life import QUEUE_LIMIT
from ddf_fusion.fusion.pooled.packing import Unpacker
from ddf_fusion.fusion.pooled.plan import Block, Cluster
from ddf_fusion.graph.linalg import is_positive_definite, is_semidefinite


def message_fault(
    message: Message, bundle: Bundle, block: Block, unpacker: Unpacker, columns: int
) -> Fault:
    """Check a message and its `bundle` against what its link carries."""
    return (
        _readings_fault(bundle, message.step, unpacker, columns)
        or _summaries_fault(message, block)
        or _repair_fault(bundle, message.step, block, columns)
    )


def _readings_fault(bundle: Bundle, step: int, unpacker: Unpacker, columns: int) -> Fault:
    """Check every reading as strictly as one of the robot's own."""
    count = len(bundle.sources)
    if not (
        len(bundle.stamps) == len(bundle.counts) == len(bundle.ages)
        and count == len(bundle.extras) == sum(bundle.counts)
        and min(bundle.counts, default=1) >= 1
    ):
        return "size", "its lists of readings differ in length"
    if count > 2 * QUEUE_LIMIT:
        return "overflow", f"it has {count} readings, and the limit is {2 * QUEUE_LIMIT}"
    try:
        sizes = unpacker.sizes(bundle)
    except KeyError:
        return (
            "variables",
            "a reading is from a sensor, or in a form, that this link does not carry",
        )
    if bundle.values.shape != (sum(sizes), columns):
        return "size", f"its readings need {sum(sizes)} values, not {len(bundle.values)}"
    if not (
        np.abs(bundle.values).max(initial=0) < LARGEST_VALUE
        and all(abs(stamp) < LARGEST_VALUE for stamp in bundle.stamps)
    ):
        return "not_finite", "a reading is NaN, infinite or absurdly large"
    if bundle.stamps and unpacker.timeline.nearest(max(bundle.stamps)) > step:
        return "step", "a reading is newer than its message"
    if bundle.covariances.size or any(bundle.extras):
        return _covariances_fault(bundle, sizes, unpacker)
    return None


def _covariances_fault(bundle: Bundle, sizes: list[int], unpacker: Unpacker) -> Fault:
    rows = zip(bundle.sources, bundle.extras, sizes, strict=True)
    own = [(number, size) for number, extras, size in rows if extras & HAS_COVARIANCE]
    if bundle.covariances.shape != (sum(size * (size + 1) // 2 for _, size in own),):
        return "size", "its readings' covariances have too few or too many numbers"
    try:
        for (number, size), matrix in zip(own, unpacker.covariances(bundle), strict=True):
            own_covariance(unpacker.sources[number], matrix, size, "a reading's covariance")
    except ValueError as error:
        return "covariance", str(error)
    return None


def _summaries_fault(message: Message, block: Block) -> Fault:
    origins = {message.receiver}
    for piece in message.pieces:
        if piece.origin in origins or block.separators.get(piece.origin) is not piece.factor.scope:
            return "variables", f"this link carries no such summary from {piece.origin[:80]!r}"
        if piece.step > message.step:
            return "step", "a summary is newer than its message"
        if not is_semidefinite(piece.factor.matrix):
            return "indefinite", "an information matrix is not positive semidefinite"
        origins.add(piece.origin)
    return None


def _repair_fault(bundle: Bundle, step: int, block: Block, columns: int) -> Fault:
    if len(bundle.digests) not in (0, len(block.families)) or bundle.digest_age < 1:
        return "size", "its digests do not fit the clusters that this link carries"
    for checkpoint in bundle.checkpoints:
        clusters = next((f.clusters for f in block.families if f.number == checkpoint.family), ())
        if not clusters:
            return "variables", "a checkpoint is of clusters that this link does not carry"
        if checkpoint.step >= step:
            return "step", "a checkpoint is no older than its message"
        if not 0 <= checkpoint.rows.start < checkpoint.rows.stop <= len(clusters):
            return "size", "a checkpoint has no clusters, or more than there are"
        if not all(0 <= index < len(clusters[0].moving) for index in checkpoint.lost):
            return "variables", "a checkpoint marks as lost a variable that its cluster lacks"
        if fault := _replicas_fault(checkpoint, clusters[0], columns):
            return fault
    return None


def _replicas_fault(checkpoint: Checkpoint, cluster: Cluster, columns: int) -> Fault:
    count, size, statics = len(checkpoint.digests), cluster.size, cluster.scope.size - cluster.size
    shapes = [(size, statics + columns), (size, size), (statics, statics + columns)]
    if [array.shape for array in checkpoint.replicas] != [(count, *shape) for shape in shapes]:
        return "size", "a checkpoint's arrays do not fit its clusters"
    if not all(map(is_bounded, checkpoint.replicas)):
        return "not_finite", "a checkpoint holds NaN, infinity or an absurdly large number"
    covariances = checkpoint.replicas.covariance
    residues = checkpoint.replicas.residue[..., :statics]
    if not (are_symmetric(covariances) and are_symmetric(residues)):
        return "asymmetric", "a checkpoint's matrix is not symmetric"
    if not (all(map(is_positive_definite, covariances)) and all(map(is_semidefinite, residues))):
        return "indefinite", "a checkpoint's matrix is not positive definite"
    return None

"""How large a message between robots is, whichever rule sent it."""

from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.interfaces.wire import pool, sub_graph
from ddf_fusion.interfaces.wire.cdr import serialise


def numbers_in(message: Message) -> int:
    """Return how many floating-point numbers a message carries, stamps included."""
    sizes = (piece.factor.scope.size for piece in message.pieces)
    count = sum(size * (size + 3) // 2 for size in sizes)
    if (payload := message.bundle) is not None:
        count += len(payload.stamps) + len(payload.values) + len(payload.covariances)
        count += sum(len(each.digests) * each.replicas.numbers for each in payload.checkpoints)
    return count + (0 if message.sightings is None else message.sightings.numbers)


def serialised_size(message: Message) -> int:
    """Return the bytes that a message takes in CDR, the encoding of DDS."""
    if message.bundle is None:
        return len(serialise(sub_graph.to_fields(message), "ddf_fusion/msg/SubGraph"))
    return len(serialise(pool.to_fields(message), "ddf_fusion/msg/Pool"))

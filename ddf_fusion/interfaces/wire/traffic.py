"""How large a message between robots is, whichever rule sent it."""

from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.interfaces.wire import backlog, broadcast, pool, sub_graph
from ddf_fusion.interfaces.wire.cdr import serialise


def numbers_in(message: Message) -> int:
    """Return how many floating-point numbers a message carries, stamps included."""
    sizes = (piece.factor.scope.size for piece in message.pieces)
    count = sum(size * (size + 3) // 2 for size in sizes)
    if (payload := message.bundle) is not None:
        count += len(payload.stamps) + len(payload.values) + len(payload.covariances)
        count += sum(len(each.digests) * each.replicas.numbers for each in payload.checkpoints)
    entries = message.broadcast.entries if message.broadcast else ()
    count += sum(scan.numbers for entry in entries for scan in entry.scans)
    for readings in [*(c.readings for c in message.chunks), *(e.readings for e in entries)]:
        count += len(readings.stamps) + len(readings.values) + len(readings.covariances)
    return count + (0 if message.sightings is None else message.sightings.numbers)


def serialised_size(message: Message) -> int:
    """Return the bytes that a message takes in CDR, the encoding of DDS."""
    parts = [(fields, "Backlog") for fields in backlog.to_fields(message)]
    if message.broadcast is not None:
        parts.append((broadcast.to_fields(message), "Broadcast"))
    elif message.bundle is not None:
        parts.append((pool.to_fields(message), "Pool"))
    elif not message.is_backlog:
        parts.append((sub_graph.to_fields(message), "SubGraph"))
    return sum(len(serialise(fields, f"ddf_fusion/msg/{kind}")) for fields, kind in parts)

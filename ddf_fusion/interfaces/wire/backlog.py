"""A message's statuses and chunks as the fields of ddf_fusion/Backlog, and back. Needs no ROS."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.messages import FORMAT_VERSION, Fingerprint, Message
from ddf_fusion.fusion.types.replication import FRAME, LinkStatus, LogChunk, LogDigest
from ddf_fusion.interfaces.wire.pool import readings_fields, readings_of

Fields = dict[str, Any]

_FLAGS = ("hears", "is_new", "is_behind", "detour")
_CHUNK_HEADER = ("cluster", "robot", "start", "segment", "checksum", "part", "parts")
# The bytes of a digest beside its names and the entries of its lists.
_DIGEST_HEADER = 48


def to_fields(message: Message) -> Iterator[Fields]:
    """Yield the fields of each Backlog that a message needs, which may be none."""
    header = {
        "format_version": message.version,
        "sender": message.sender,
        "step": message.step,
        "fingerprint": list(message.fingerprint),
    }
    for part in (part for status in message.statuses for part in _status_parts(status)):
        yield header | {"statuses": [part], "chunks": []}
    if message.chunks:
        yield header | {"statuses": [], "chunks": list(map(_chunk_fields, message.chunks))}


def from_backlog(backlog: Any, receiver: str) -> Message:
    """Decode a Backlog, or raise ValueError if its parts do not fit together."""
    header = backlog.sender, receiver, backlog.step, (), Fingerprint(*map(int, backlog.fingerprint))
    message = Message(*header, backlog.format_version)
    if message.version == FORMAT_VERSION:  # Otherwise the agent refuses it for its version.
        message.statuses = tuple(map(_status, backlog.statuses))
        message.chunks = tuple(map(_chunk, backlog.chunks))
    return message


def _status_parts(status: LinkStatus) -> Iterator[Fields]:
    """Divide the digests among frames. A status on a detour is passed on once, so it goes whole."""
    fields = {name: getattr(status, name) for name in ("sender", "receiver", "step", *_FLAGS)}
    fields |= {"reached": sorted(status.reached), "relay": sorted(status.relay)}
    room = FRAME - sum(len(name) + 8 for name in (*status.reached, *status.relay))
    logs, size = list[Fields](), 0
    for digest in map(_digest_fields, status.logs):
        bounds = sum(len(digest[name]) for name in ("complete", "listed", "wanted"))
        own = len(digest["cluster"] + digest["robot"]) + 8 * bounds + 4 * len(digest["checksums"])
        if logs and size + own + _DIGEST_HEADER > room and not status.detour:
            yield fields | {"logs": logs}
            logs, size = [], 0
        logs.append(digest)
        size += own + _DIGEST_HEADER
    yield fields | {"logs": logs}


def _digest_fields(digest: LogDigest) -> Fields:
    listed = reduce(Intervals.add, digest.checksums, Intervals())
    return {
        "cluster": digest.cluster,
        "robot": digest.robot,
        "start": digest.start,
        "complete": list(digest.complete.bounds),
        "listed": list(listed.bounds),
        "checksums": [digest.checksums[segment] for segment in listed],
        "wanted": list(digest.wanted.bounds),
    }


def _chunk_fields(chunk: LogChunk) -> Fields:
    return {name: getattr(chunk, name) for name in _CHUNK_HEADER} | readings_fields(chunk.readings)


def _status(status: Any) -> LinkStatus:
    return LinkStatus(
        status.sender,
        status.receiver,
        status.step,
        reached=frozenset(status.reached),
        relay=frozenset(status.relay),
        logs=tuple(map(_digest, status.logs)),
        **{name: getattr(status, name) for name in _FLAGS},
    )


def _digest(digest: Any) -> LogDigest:
    sets = (Intervals(tuple(b.tolist())) for b in (digest.complete, digest.listed, digest.wanted))
    complete, listed, wanted = sets
    if not listed.is_valid or sum(listed.bounds[1::2]) - sum(listed.bounds[::2]) != len(
        digest.checksums
    ):
        raise ValueError(f"a digest's {len(digest.checksums)} checksums do not fit its segments")
    checksums = dict(zip(listed, digest.checksums.tolist(), strict=True))
    return LogDigest(digest.cluster, digest.robot, digest.start, complete, checksums, wanted)


def _chunk(chunk: Any) -> LogChunk:
    header = {name: getattr(chunk, name) for name in _CHUNK_HEADER}
    return LogChunk(**header, readings=readings_of(chunk))

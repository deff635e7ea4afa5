"""A `Message` of an open team as the fields of a ddf_fusion/Broadcast, and back. Needs no ROS."""

from typing import Any

import numpy as np

from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.messages import FORMAT_VERSION, NO_FINGERPRINT, Message
from ddf_fusion.fusion.types.open_team import Broadcast, LogEntry, LogRange, Snapshot
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import from_upper_triangle, upper_triangle
from ddf_fusion.graph.scope import Scope
from ddf_fusion.interfaces.wire import pool

Fields = dict[str, Any]


def to_fields(message: Message) -> Fields:
    """Return the Broadcast's fields, with those of each message inside it as a dict."""
    given = message.broadcast
    assert given is not None
    server, step = given.snapshot_request or ("", 0)
    return {
        "format_version": message.version,
        "sender": message.sender,
        "receiver": message.receiver,
        "run": given.run,
        "step": message.step,
        "entries": list(map(_entry_fields, given.entries)),
        "offers": list(map(_range_fields, given.offers)),
        "requests": list(map(_range_fields, given.requests)),
        "snapshots": [] if given.snapshot is None else [_snapshot_fields(given.snapshot)],
        "snapshot_server": server,
        "snapshot_step": step,
        "frame": given.frame,
        "rosters": list(map(pool.roster_fields, given.rosters)),
    }


def from_broadcast(heard: Any) -> Message:
    """Decode a Broadcast, or raise ValueError if its parts do not fit together."""
    message = Message(heard.sender, heard.receiver, heard.step, (), NO_FINGERPRINT)
    message.version = heard.format_version
    if message.version != FORMAT_VERSION:  # The agent refuses it for its version.
        return message
    if len(heard.snapshots) > 1:
        raise ValueError(f"it has {len(heard.snapshots)} snapshots, where one is the most")
    message.broadcast = Broadcast(
        heard.run,
        heard.frame,
        tuple(map(_entry, heard.entries)),
        tuple(map(_range, heard.offers)),
        tuple(map(_range, heard.requests)),
        _snapshot(heard.snapshots[0]) if heard.snapshots else None,
        (heard.snapshot_server, heard.snapshot_step) if heard.snapshot_server else None,
        tuple(map(pool.roster_of, heard.rosters)),
    )
    return message


def _entry_fields(entry: LogEntry) -> Fields:
    return pool.readings_fields(entry.readings) | {
        "run": entry.run,
        "number": entry.number,
        "step": entry.step,
        "announcement": entry.announcement,
        "teammates": list(entry.teammates),
        "scans": list(map(pool.scan_fields, entry.scans)),
        "frame": entry.frame,
    }


def _entry(fields: Any) -> LogEntry:
    return LogEntry(
        fields.run,
        fields.number,
        fields.step,
        pool.readings_of(fields),
        tuple(fields.teammates),
        fields.announcement,
        tuple(map(pool.scan_of, fields.scans)),
        fields.frame,
    )


def _range_fields(each: LogRange) -> Fields:
    numbers = list(each.numbers.bounds)
    return {"run": each.run, "numbers": numbers, "step": each.step, "server": each.server}


def _range(fields: Any) -> LogRange:
    numbers = Intervals(tuple(fields.numbers.tolist()))
    return LogRange(fields.run, numbers, fields.step, fields.server)


def _snapshot_fields(snapshot: Snapshot) -> Fields:
    belief = snapshot.belief
    return {name: getattr(snapshot, name) for name in ("step", "count", "checksum", "frame")} | {
        "runs": list(snapshot.heard),
        "heard": list(snapshot.heard.values()),
        "variables": list(belief.scope.names),
        "sizes": list(belief.scope.sizes),
        "unknown": sorted(snapshot.unknown),
        "mean": belief.vector[:, 0].tolist(),
        "covariance": belief.matrix[upper_triangle(belief.scope.size)].tolist(),
    }


def _snapshot(fields: Any) -> Snapshot:
    sizes, size = fields.sizes.tolist(), len(fields.mean)
    if not (
        len(fields.runs) == len(fields.heard)
        and len(set(fields.variables)) == len(fields.variables) == len(sizes)
        and all(sizes)
        and (sum(sizes), len(fields.covariance)) == (size, size * (size + 1) // 2)
    ):
        raise ValueError("the lists in a snapshot do not fit each other")
    scope = Scope.of(dict(zip(fields.variables, sizes, strict=True)))
    belief = Moments.of(scope, from_upper_triangle(np.array(fields.covariance), size), fields.mean)
    heard = dict(zip(fields.runs.tolist(), fields.heard.tolist(), strict=True))
    header = fields.step, fields.count, fields.checksum, fields.frame
    return Snapshot(*header, heard, belief, frozenset(fields.unknown))

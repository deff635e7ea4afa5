"""A `Message` of the rule `pooled` as the fields of a ddf_fusion/Pool, and back. Needs no ROS."""

from dataclasses import replace
from typing import Any

import numpy as np

from ddf_fusion.fusion.types.messages import FORMAT_VERSION, Message
from ddf_fusion.fusion.types.payloads import (
    Checkpoint,
    PackedReadings,
    PooledPayload,
    Scan,
    Sightings,
)
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array, from_upper_triangle, upper_triangle
from ddf_fusion.interfaces.wire import sub_graph
from ddf_fusion.tracking.rosters import Roster

_LISTS = ("stamps", "counts", "sources", "extras")


def to_fields(message: Message) -> dict[str, Any]:
    """Return the Pool's fields, with those of each message inside it as a dict."""
    payload = message.bundle
    assert payload is not None
    return {
        "summaries": sub_graph.to_fields(message),
        "acknowledged": payload.acknowledged,
        "first_heard": payload.first_heard,
        "stamps": payload.stamps,
        "counts": payload.counts,
        "ages": payload.ages,
        "sources": payload.sources,
        "extras": payload.extras,
        "values": payload.values[:, 0].tolist(),
        "covariances": payload.covariances.tolist(),
        "digest_age": payload.digest_age,
        "digests": list(payload.digests),
        "checkpoints": list(map(_checkpoint_fields, payload.checkpoints)),
        "sightings": [] if message.sightings is None else [_sightings_fields(message.sightings)],
    }


def from_pool(pool: Any, receiver: str) -> Message:
    """Decode a Pool, or raise ValueError if its parts do not fit together."""
    message = sub_graph.from_sub_graph(pool.summaries, receiver)
    if message.version != FORMAT_VERSION:  # The agent refuses it for its version.
        return message
    payload = PooledPayload(
        acknowledged=pool.acknowledged,
        first_heard=pool.first_heard,
        stamps=pool.stamps.tolist(),
        counts=pool.counts.tolist(),
        ages=pool.ages.tolist(),
        sources=pool.sources.tolist(),
        extras=pool.extras.tolist(),
        values=np.array(pool.values, float)[:, None],
        covariances=np.array(pool.covariances, float),
        digest_age=pool.digest_age,
        digests=tuple(pool.digests.tolist()),
        checkpoints=tuple(map(_checkpoint, pool.checkpoints)),
    )
    if len(pool.sightings) > 1:
        raise ValueError(f"it has {len(pool.sightings)} sets of sightings, where one is the most")
    heard = _sightings(pool.sightings[0]) if pool.sightings else None
    return replace(message, bundle=payload, sightings=heard)


def _checkpoint_fields(checkpoint: Checkpoint) -> dict[str, Any]:
    mean, covariance, likelihood = checkpoint.replicas
    count, size, statics = len(mean), mean.shape[1], likelihood.shape[1]
    parts = [
        mean[..., : statics + 1].reshape(count, -1),
        _triangles(covariance, size),
        _triangles(likelihood, statics),
        likelihood[..., statics],
    ]
    return {
        "family": checkpoint.family,
        "step": checkpoint.step,
        "first": checkpoint.first,
        "digests": checkpoint.digests.tolist(),
        "lost": list(checkpoint.lost),
        "states": size,
        "statics": statics,
        "numbers": np.hstack(parts).ravel().tolist(),
    }


def _triangles(matrices: Array, size: int) -> Array:
    rows, columns = upper_triangle(size)
    triangles: Array = matrices[:, rows, columns]
    return triangles


def _checkpoint(fields: Any) -> Checkpoint:
    count, size, statics = len(fields.digests), fields.states, fields.statics
    lengths = size * (statics + 1), size * (size + 1) // 2, statics * (statics + 1) // 2, statics
    if not count or not size or len(fields.numbers) != count * sum(lengths):
        raise ValueError(f"a checkpoint of {count} clusters has {len(fields.numbers)} numbers")
    rows = np.array(fields.numbers, float).reshape(count, -1)
    mean, covariance, matrix, vector = np.hsplit(rows, np.cumsum(lengths[:-1]))
    replicas = Conditional(
        mean.reshape(count, size, statics + 1),
        from_upper_triangle(covariance, size),
        np.concatenate([from_upper_triangle(matrix, statics), vector[..., None]], axis=-1),
    )
    checksums, unknown = np.array(fields.digests, np.uint32), tuple(fields.lost.tolist())
    return Checkpoint(fields.family, fields.step, fields.first, checksums, replicas, unknown)


def readings_fields(readings: PackedReadings) -> dict[str, Any]:
    """Return the fields that every message with readings has."""
    return {name: getattr(readings, name) for name in _LISTS} | {
        "values": readings.values[:, 0].tolist(),
        "covariances": readings.covariances.tolist(),
    }


def readings_of(fields: Any) -> PackedReadings:
    """Decode those fields."""
    return PackedReadings(
        **{name: getattr(fields, name).tolist() for name in _LISTS},
        values=np.array(fields.values, float)[:, None],
        covariances=np.array(fields.covariances, float),
    )


def scan_fields(scan: Scan) -> dict[str, Any]:
    """Return the fields of a Scan."""
    return {
        "detector": scan.detector,
        "stamp": float(scan.time),
        "values": scan.values.tolist(),
        "covariances": scan.covariances.tolist(),
        "pose": scan.pose.tolist(),
    }


def scan_of(fields: Any) -> Scan:
    """Decode a Scan."""
    arrays = (np.array(each, float) for each in (fields.values, fields.covariances, fields.pose))
    return Scan(fields.detector, fields.stamp, *arrays)


def roster_fields(roster: Roster) -> dict[str, Any]:
    """Return the fields of a Roster."""
    return {
        "group": roster.group,
        "stamp": float(roster.time),
        "names": roster.names.tolist(),
        "existence": roster.existence.tolist(),
        "means": roster.means.ravel().tolist(),
        "covariances": roster.covariances.ravel().tolist(),
    }


def _sightings_fields(sightings: Sightings) -> dict[str, Any]:
    return {
        "acknowledged": sightings.acknowledged,
        "scans": list(map(scan_fields, sightings.scans)),
        "rosters": list(map(roster_fields, sightings.rosters)),
        "biases": sightings.biases.tolist(),
    }


def _sightings(message: Any) -> Sightings:
    scans, rosters = tuple(map(scan_of, message.scans)), tuple(map(roster_of, message.rosters))
    return Sightings(message.acknowledged, scans, rosters, np.array(message.biases, float))


def roster_of(fields: Any) -> Roster:
    """Decode a Roster, or raise ValueError."""
    count = len(fields.names)
    size = len(fields.means) // max(1, count)
    if (len(fields.means), len(fields.covariances)) != (count * size, count * size**2):
        raise ValueError(f"the numbers of a roster do not fit its {count} tracks")
    return Roster(
        fields.group,
        fields.stamp,
        np.array(fields.names, np.int64),
        np.array(fields.existence, float),
        np.array(fields.means, float).reshape(count, size),
        np.array(fields.covariances, float).reshape(count, size, size),
    )

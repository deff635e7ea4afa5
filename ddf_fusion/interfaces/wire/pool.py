"""A `Message` of the rule `pooled` as the fields of a ddf_fusion/Pool, and back. Needs no ROS."""

from dataclasses import replace
from typing import Any

import numpy as np

from ddf_fusion.fusion.types.messages import FORMAT_VERSION, Message
from ddf_fusion.fusion.types.payloads import Checkpoint, PooledPayload
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.linalg import Array, from_upper_triangle, upper_triangle
from ddf_fusion.interfaces.wire import sightings, sub_graph


def to_fields(message: Message) -> dict[str, Any]:
    """Return the Pool's fields, with those of each message inside it as a dict."""
    bundle = message.bundle
    assert bundle is not None
    return {
        "summaries": sub_graph.to_fields(message),
        "acknowledged": bundle.acknowledged,
        "first_heard": bundle.first_heard,
        "stamps": bundle.stamps,
        "counts": bundle.counts,
        "ages": bundle.ages,
        "sources": bundle.sources,
        "extras": bundle.extras,
        "values": bundle.values[:, 0].tolist(),
        "covariances": bundle.covariances.tolist(),
        "digest_age": bundle.digest_age,
        "digests": list(bundle.digests),
        "checkpoints": list(map(_checkpoint_fields, bundle.checkpoints)),
        "sightings": [] if message.sightings is None else [sightings.to_fields(message.sightings)],
    }


def from_pool(pool: Any, receiver: str) -> Message:
    """Decode a Pool, or raise ValueError if its parts do not fit together."""
    message = sub_graph.from_sub_graph(pool.summaries, receiver)
    if message.version != FORMAT_VERSION:  # The agent refuses it for its version.
        return message
    bundle = PooledPayload(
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
    heard = sightings.from_sightings(pool.sightings[0]) if pool.sightings else None
    return replace(message, bundle=bundle, sightings=heard)


def numbers_in(bundle: PooledPayload) -> int:
    """Return how many floating-point numbers a bundle carries, stamps included."""
    repairs = sum(len(each.digests) * each.replicas.numbers for each in bundle.checkpoints)
    return len(bundle.stamps) + len(bundle.values) + len(bundle.covariances) + repairs


def _checkpoint_fields(checkpoint: Checkpoint) -> dict[str, Any]:
    mean, covariance, residue = checkpoint.replicas
    count, size, statics = len(mean), mean.shape[1], residue.shape[1]
    parts = [
        mean[..., : statics + 1].reshape(count, -1),
        _triangles(covariance, size),
        _triangles(residue, statics),
        residue[..., statics],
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
    return Checkpoint(
        fields.family,
        fields.step,
        fields.first,
        np.array(fields.digests, np.uint32),
        replicas,
        tuple(fields.lost.tolist()),
    )

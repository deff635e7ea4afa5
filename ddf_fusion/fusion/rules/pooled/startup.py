"""What a robot may assume about poses when it begins, with other robots' among them."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ddf_fusion.fusion.rules.pooled.plan import PooledPlan
from ddf_fusion.fusion.types.context import Poses, RunContext
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE, unobserved_motion


def with_guests(context: RunContext, pool: PooledPlan) -> RunContext:
    """Return the life as the replicas see it: with every variable and source that they involve.

    A robot that was not there when the priors held cannot know where the others have driven.
    """
    clusters = [cluster for batch in pool.batches for cluster in batch.clusters]
    variables = {name: v for cluster in clusters for name, v in cluster.variables.items()}
    config = replace(context.config, variables=variables, sources={s.key: s for s in pool.numbers})
    forwarded = frozenset(config.sources.keys() - context.config.sources.keys())
    inner = replace(context, config=config, forwarded=forwarded)
    if context.prior_step == context.start or (
        context.poses is None and context.prior_step is not None
    ):
        return inner
    return replace(
        inner,
        poses={
            **(context.poses or {}),
            **_anywhere(inner, config.odometry.keys() - context.config.odometry),
        },
    )


def knowing_nothing(inner: RunContext) -> RunContext:
    """Return the life of a robot that knows no pose, nor how old its priors are."""
    return replace(inner, prior_step=None, poses=_anywhere(inner, inner.config.odometry))


def parked(context: RunContext, pool: PooledPlan) -> list[OdometrySource]:
    """Return the robot's own odometry of the shared poses that it takes for parked."""
    own = (source for source in _shared_odometry(pool) if source.key.robot == context.config.name)
    return [source for source in own if source.key.target not in context.silences]


def silences(inner: RunContext, pool: PooledPlan) -> dict[str, float]:
    """Add the shared poses to `RunContext.silences`: only their own robots know them to be parked."""
    start = inner.start * inner.config.timeline.dt
    return {source.key.target: start for source in _shared_odometry(pool)} | inner.silences


def _shared_odometry(pool: PooledPlan) -> list[OdometrySource]:
    shared = (batch for batch in pool.batches if len(batch.holders) > 1)
    return [
        source for batch in shared for source in batch.sources if isinstance(source, OdometrySource)
    ]


def _anywhere(context: RunContext, names: Iterable[str]) -> Poses:
    poses = (context.config.variables[name] for name in names)
    return {
        v.name: (v.mean, unobserved_motion(v.motion, UNKNOWN_VARIANCE, math.inf)) for v in poses
    }

"""What a robot assumes at start-up about the poses in its clusters, other robots' included."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ddf_fusion.fusion.rules.pooled.plan import PooledPlan
from ddf_fusion.fusion.types.context import Poses, RunContext
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE, unobserved_motion


def with_guests(context: RunContext, plan: PooledPlan) -> RunContext:
    """Return the run context for the replicas, with every variable and source that they involve.

    A robot that starts after the time of the priors cannot know where the others have driven.
    """
    clusters = [cluster for batch in plan.batches for cluster in batch.clusters]
    variables = {name: v for cluster in clusters for name, v in cluster.variables.items()}
    config = replace(context.config, variables=variables, sources={s.key: s for s in plan.numbers})
    forwarded = frozenset(config.sources.keys() - context.config.sources.keys())
    extended = replace(context, config=config, forwarded=forwarded)
    prior_step = context.prior_step
    if prior_step == context.start or (context.poses is None and prior_step is not None):
        return extended
    others = _unknown_poses(extended, config.odometry.keys() - context.config.odometry)
    return replace(extended, poses={**(context.poses or {}), **others})


def with_unknown_poses(context: RunContext) -> RunContext:
    """Return a run context in which every pose is unknown and the priors have no time."""
    return replace(context, prior_step=None, poses=_unknown_poses(context, context.config.odometry))


def parked_odometry(context: RunContext, plan: PooledPlan) -> list[OdometrySource]:
    """Return the robot's own odometry sources of the shared poses that it assumes are parked."""
    own = (source for source in _shared_odometry(plan) if source.key.robot == context.config.name)
    return [source for source in own if source.key.target not in context.silent_since]


def odometry_end_times(context: RunContext, plan: PooledPlan) -> dict[str, float]:
    """Add the shared poses to `RunContext.silent_since`, as only their owners know them parked."""
    start = context.start * context.config.timeline.dt
    return {source.key.target: start for source in _shared_odometry(plan)} | context.silent_since


def _shared_odometry(plan: PooledPlan) -> list[OdometrySource]:
    shared = (s for batch in plan.batches if len(batch.holders) > 1 for s in batch.sources)
    return [source for source in shared if isinstance(source, OdometrySource)]


def _unknown_poses(context: RunContext, names: Iterable[str]) -> Poses:
    poses = (context.config.variables[name] for name in names)
    return {
        v.name: (v.mean, unobserved_motion(v.motion, UNKNOWN_VARIANCE, math.inf)) for v in poses
    }

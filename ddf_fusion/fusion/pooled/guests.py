"""What a robot may assume about poses when it begins, with other robots' among them."""

import math
from collections.abc import Iterable
from dataclasses import replace

from ddf_fusion.fusion.life import Life, Poses
from ddf_fusion.fusion.odometry import ANYWHERE, unseen_motion
from ddf_fusion.fusion.pooled.plan import Pool
from ddf_fusion.fusion.role import Source


def with_guests(life: Life, pool: Pool) -> Life:
    """Return the life as the replicas see it: with every variable and source that they involve.

    A robot that was not there when the priors held cannot know where the others have driven.
    """
    clusters = [cluster for family in pool.families for cluster in family.clusters]
    variables = {name: v for cluster in clusters for name, v in cluster.variables.items()}
    role = replace(life.role, variables=variables, sources={s.key: s for s in pool.numbers})
    inner = replace(life, role=role)
    if life.prior_step == life.start or (life.poses is None and life.prior_step is not None):
        return inner
    return replace(
        inner, poses={**(life.poses or {}), **_anywhere(inner, role.driven - life.role.driven)}
    )


def knowing_nothing(inner: Life) -> Life:
    """Return the life of a robot that knows no pose, nor how old its priors are."""
    return replace(inner, prior_step=None, poses=_anywhere(inner, inner.role.driven))


def parked(life: Life, pool: Pool) -> list[Source]:
    """Return the robot's own odometry of the shared poses that it takes for parked."""
    own = (source for source in _shared_odometry(pool) if source.key[0] == life.role.name)
    return [source for source in own if source.key[2] not in life.silences]


def silences(inner: Life, pool: Pool) -> dict[str, float]:
    """Add the shared poses to `Life.silences`: only their own robots know them to be parked."""
    start = inner.start * inner.role.timeline.dt
    return {source.key[2]: start for source in _shared_odometry(pool)} | inner.silences


def _shared_odometry(pool: Pool) -> list[Source]:
    shared = (family for family in pool.families if len(family.holders) > 1)
    return [source for family in shared for source in family.sources if source.model is None]


def _anywhere(life: Life, names: Iterable[str]) -> Poses:
    poses = (life.role.variables[name] for name in names)
    return {v.name: (v.mean, unseen_motion(v.motion, ANYWHERE, math.inf)) for v in poses}

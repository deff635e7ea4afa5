"""What a robot assumes at start-up about the poses in its clusters, other robots' included."""

import math
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from ddf_fusion.fusion.linearisation.odometry import OdometryBuffer
from ddf_fusion.fusion.rules.pooled.plan import ClusterBatch, PooledPlan
from ddf_fusion.fusion.types.context import Poses, RunContext
from ddf_fusion.fusion.types.readings import OdometryKind, OdometryReading
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.fusion.types.variables import UNKNOWN_VARIANCE, unobserved_motion
from ddf_fusion.graph.linalg import Array

# A robot that starts up to this many seconds after the priors' time filters the log from then on.
# That is about as quick as a checkpoint, and exact.
_MAX_LATENESS = 30.0


class StartPoses:
    """Puts a teammate that is unknown here at its prior, if its log begins with a parked robot.

    A robot reports that it is parked only while it takes itself to be at its start pose. If it has
    odometry from before that, it has been restarted, and may be anywhere.
    """

    def __init__(
        self, context: RunContext, odometry: Mapping[OdometrySource, OdometryBuffer]
    ) -> None:
        self._lag = context.lag
        others = (s for s in odometry if s.key in context.forwarded)
        self._buffers = {s: odometry[s] for s in others if s.key.target in (context.poses or ())}
        # By source: the first steps at which it was parked and driven, and where it was placed.
        self._firsts = {source: [math.inf, math.inf] for source in self._buffers}
        self._placed: dict[OdometrySource, tuple[int, tuple[Array, Array]]] = {}

    @property
    def is_waiting(self) -> bool:
        """Whether there is any such teammate."""
        return bool(self._buffers)

    def add(self, step: int, reading: OdometryReading, closed: int) -> int:
        """Take a reading, and return the first step that it changes after the `closed` ones."""
        source, is_driven = (
            reading.source,
            reading.kind != OdometryKind.PARKED or reading.value.any(),
        )
        if source not in self._buffers or step >= self._firsts[source][bool(is_driven)]:
            return sys.maxsize
        self._firsts[source][bool(is_driven)] = step
        changed, (parked, driven) = min(step, self._withdraw(source)), self._firsts[source]
        if parked <= driven + self._lag:
            pose, at = source.operands[0], max(int(min(parked, driven)), closed + 1)
            self._placed[source] = at, (pose.mean, np.array(pose.covariance))
            self._buffers[source].placements.setdefault(*self._placed[source])
            changed = min(changed, at + 1)
        return changed

    def keep_only(self, unknown: Collection[str], step: int) -> None:
        """Leave alone from a step on the poses that a checkpoint knows."""
        for source in [source for source in self._buffers if source.key.target not in unknown]:
            if self._placed.get(source, (step,))[0] >= step:
                self._withdraw(source)
            del self._buffers[source]

    def _withdraw(self, source: OdometrySource) -> int:
        step, prior = self._placed.pop(source, (sys.maxsize, None))
        placements = self._buffers[source].placements
        if prior is not None and placements.get(step) is prior:
            del placements[step]
        return step


def first_logged_step(context: RunContext, batch: ClusterBatch) -> int:
    """Return the first step that a batch can be filtered from, given the log."""
    lateness = min(context.history, context.config.timeline.steps_in(_MAX_LATENESS))
    is_early = context.prior_step is not None and context.start - context.origin <= lateness
    return context.origin if is_early and not has_own_priors(context, batch) else context.first


def has_own_priors(context: RunContext, batch: ClusterBatch) -> bool:
    """Whether this robot's priors of a batch may differ from those of its other holders."""
    moving = (variable.name for cluster in batch.clusters for variable in cluster.moving)
    return context.prior_step is None or any(name in (context.poses or ()) for name in moving)


def own_driven(context: RunContext) -> frozenset[str]:
    """Return the poses that this robot's odometry drives, given the replicas' run context."""
    return frozenset(
        n for n, s in context.config.odometry.items() if s.key not in context.forwarded
    )


def blind_until(context: RunContext) -> float:
    """Return the step up to which a robot that joins late cannot say how its poses have moved."""
    is_late = own_driven(context) and context.prior_step != context.start
    return context.start if is_late else -math.inf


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

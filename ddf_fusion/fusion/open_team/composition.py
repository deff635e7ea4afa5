"""The variables, the sources and the filter of one set of members."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from ddf_fusion.fusion.filtering.intra_step import Update
from ddf_fusion.fusion.filtering.step_lineariser import StepLineariser
from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.open_team.log import Run
from ddf_fusion.fusion.open_team.member import Definitions
from ddf_fusion.fusion.rules.pooled.cluster_filter import ClusterFilter
from ddf_fusion.fusion.rules.pooled.plan import Cluster
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep
from ddf_fusion.fusion.types.context import Poses, RunContext
from ddf_fusion.fusion.types.open_team import COMMON_FRAME
from ddf_fusion.fusion.types.sources import MeasurementSource, Source, TeammateSource
from ddf_fusion.fusion.types.variables import (
    UNKNOWN_VARIANCE,
    Variable,
    scope_of,
    unobserved_motion,
)
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array

# The variance with which a robot that gives the team its frame starts at the origin.
_ORIGIN_VARIANCE = 1e-6


class Composition:
    """Some members as one cluster, in which every variable is filtered jointly.

    It follows from the composition `before` it, and keeps that one's variables and sources where
    it can, since the filter's state refers to them. The robots that are `renewed` have nothing in
    common with their earlier runs. A pose that is new here starts at its prior only if its robot
    is `starting`.
    """

    def __init__(
        self,
        context: RunContext,
        runs: Iterable[Run] = (),
        frame: int = COMMON_FRAME,
        before: "Composition | None" = None,
        renewed: Collection[str] = (),
        starting: Collection[str] = (),
    ) -> None:
        self._context, self.frame = context, frame
        #: By name, in the order of the names.
        self.runs = {run.member.name: run for run in sorted(runs, key=lambda r: r.member.name)}
        self.definitions: dict[str, object] = {}
        self.variables: dict[str, Variable] = {}
        #: The variables whose belief carries over from `before`.
        self.carried: set[str] = set()
        # By variable: its definition if a robot owns it, and the step at which its prior holds.
        self._owned: dict[str, Definitions | None] = {}
        self._prior_steps: dict[str, int | None] = {}
        for run in sorted(self.runs.values(), key=lambda run: run.member.seniority):
            self._add_variables(run, before, run.member.name in renewed)
        self._poses = self._start_poses(starting)
        #: By name or KIND=ID, the member that it stands for, unless several declare it.
        aliases = [(a, name) for name, run in self.runs.items() for a in run.member.aliases]
        counts = Counter(alias for alias, _ in aliases)
        self.aliases = {alias: name for alias, name in aliases if counts[alias] == 1}
        #: By a member's own source and the teammate that it sees, or "", the source to filter.
        self.sources: dict[tuple[Source, str], Source] = {}
        for run in self.runs.values():
            self._add_sources(run, before)
        self.scope = scope_of(self.variables.values())
        #: The compositions that have followed from it, so that a step computed again finds its own.
        self.successors = WeakValueDictionary[object, Composition]()

    @cached_property
    def filter(self) -> ClusterFilter:
        """The filter. Constant variables are states like any other."""
        variables, sources = tuple(self.variables.values()), tuple(self.sources.values())
        return ClusterFilter(Cluster(variables, (), sources))

    @cached_property
    def lineariser(self) -> StepLineariser:
        """The lineariser for a filter that begins with these members."""
        sources = {source.key: source for source in self.sources.values()}
        config = replace(self._context.config, variables=self.variables, sources=sources)
        forwarded = frozenset(key for key in sources if key.robot != config.name)
        context = replace(self._context, config=config, poses=self._poses, forwarded=forwarded)
        buffers = {n: b for run in self.runs.values() for n, b in run.propagator.odometry.items()}
        propagator = Propagator(config, buffers=buffers)
        return StepLineariser(context, self.variables, config.measuring, propagator)

    @cached_property
    def origin(self) -> Array:
        """The prior means, from which states are offsets."""
        return np.concatenate([[], *(v.mean for v in self.variables.values())])[:, None]

    @cached_property
    def drivers(self) -> Mapping[str, str]:
        """By pose that odometry drives, its robot."""
        return {pose: name for name, r in self.runs.items() for pose in r.member.config.odometry}

    def priors(self, step: int, names: Iterable[str]) -> Moments:
        """Return a belief at a step, with the priors of some variables and zeros elsewhere."""
        scope, data = self.scope, np.zeros((self.scope.size, self.scope.size + 1))
        for name in names:
            span, prior = scope.slices[name], self._prior(self.variables[name], step)
            data[span, span], data[span, -1:] = prior.matrix, prior.vector
        return Moments(scope, data)

    def carry_over(self, old: "Composition", record: ReplicaStep, step: int) -> ReplicaStep:
        """Return an `old` composition's record for these members, with new priors at a step.

        In moment form, marginalising a variable out is dropping its rows and columns.
        """
        names = [name for name in self.variables if name in self.carried]
        rows, old_rows = self.scope.indices(names), old.scope.indices(names)
        size, new = self.scope.size, self.priors(step, self.variables.keys() - self.carried).data
        mean, covariance, likelihood = record.at_step
        new[rows, -1] = mean[0, old_rows, 0]
        new[np.ix_(rows, rows)] = covariance[0][np.ix_(old_rows, old_rows)]
        carried = ReplicaStep(step)
        carried.at_step = Conditional(new[None, :, size:], new[None, :, :size], likelihood)
        for update in record.later:
            by_x, noise = np.zeros((len(update.by_x), size)), np.zeros((size, size))
            by_x[:, rows] = update.by_x[:, old_rows]
            if np.count_nonzero(by_x) < np.count_nonzero(update.by_x):
                by_x[:] = 0.0  # It involves a variable that is gone, so only its noise counts.
            assert update.process_noise is not None
            noise[np.ix_(rows, rows)] = update.process_noise[np.ix_(old_rows, old_rows)]
            carried.later.append(Update(None, by_x, update.rest, update.noise, noise))
        carried.update_ahead()
        same = {name for name in names if self.variables[name] is old.variables[name]}
        carried.lineariser = self.lineariser
        if names:
            carried.lineariser = self.lineariser.continuing(record.lineariser, same)
        return carried

    def _add_variables(self, run: Run, before: "Composition | None", is_renewed: bool) -> None:
        """A pose outlasts a change of its noise or its prior, and a bias only an unchanged one."""
        member = run.member
        self.definitions.update(member.definitions)
        for name, variable in member.config.variables.items():
            if name in self.variables:
                continue
            self.variables[name], self._prior_steps[name] = variable, member.prior_step
            self._owned[name] = definition = member.owned.get(name)
            if before is None or name not in before.variables or (is_renewed and definition):
                continue
            old, label = before.variables[name], f"definition of {name!r}"
            if before.definitions[label] != member.definitions[label]:
                continue
            if before._owned[name] == definition:
                self.variables[name] = old
                self.carried.add(name)
            elif variable is member.pose and _are_alike(variable, old):
                self.variables[name] = replace(variable, mean=old.mean)
                self.carried.add(name)

    def _start_poses(self, starting: Collection[str]) -> Poses:
        """Return the beliefs that replace the priors of new poses."""
        poses = {}
        for name, run in self.runs.items():
            member, pose = run.member, run.member.pose
            if pose is None or pose.name in self.carried:
                continue
            if member.run == self.frame:
                variance = _ORIGIN_VARIANCE * np.eye(pose.motion.size)
                poses[pose.name] = np.zeros(pose.motion.size), variance
            elif member.odometry and not (name in starting and member.start_pose):
                poses[pose.name] = pose.mean, unobserved_motion(pose.motion, math.inf, math.inf)
            elif member.start_pose and member.is_resumed:
                poses[pose.name] = member.start_pose
        return poses

    def _add_sources(self, run: Run, before: "Composition | None") -> None:
        for own in run.member.sources:
            names = [""]
            if isinstance(own, TeammateSource):
                names = [n for n in self.runs if n != run.member.name and own.teammate in ("", n)]
            for name in names:
                source = before.sources.get((own, name)) if before else None
                if before and name and before.runs.get(name) is not self.runs[name]:
                    source = None
                with suppress(ValueError):  # The sensor cannot see that kind of teammate.
                    self._add_source(
                        (own, name), source or self._make_source(run, own, name), before
                    )

    def _make_source(self, run: Run, own: Source, name: str) -> Source:
        if not isinstance(own, TeammateSource):
            return own
        teammate = self.runs[name].member
        if teammate.pose is None:
            raise ValueError("it has no pose")
        return run.member.observe(own, teammate, self.variables[teammate.pose.name])

    def _add_source(
        self, key: tuple[Source, str], source: Source, before: "Composition | None"
    ) -> None:
        """Robots each build their own object for a variable, of which the filter has one."""
        operands = tuple(self.variables.get(v.name, v) for v in source.operands)
        self.sources[key] = (
            source if operands == source.operands else replace(source, operands=operands)
        )
        if isinstance(source, MeasurementSource) and (error := source.slow_error) is not None:
            self.variables[error.name], self._prior_steps[error.name] = error, None
            if before is not None and before.variables.get(error.name) is error:
                self.carried.add(error.name)

    def _prior(self, variable: Variable, step: int) -> Moments:
        """A target's prior holds at the team's step 0, whenever a robot first lists it."""
        name, scope = variable.name, scope_of([variable])
        if name in self._poses:
            mean, covariance = self._poses[name]
            return Moments.of(scope, covariance, mean - variable.mean)
        prior = Moments.of(scope, np.array(variable.covariance), np.zeros(scope.size))
        if name in self.drivers or not variable.motion.moves:
            return prior
        if (since := self._prior_steps[name]) is None:
            position = list(variable.motion.position) if not self._owned.get(name) else []
            prior.data[position, position] += UNKNOWN_VARIANCE
        elif since < step:
            config = replace(self._context.config, variables={name: variable}, sources={})
            return Propagator(config).transition(scope, since, step, prior).apply(prior)
        return prior


def _are_alike(one: Variable, other: Variable) -> bool:
    return type(one.motion) is type(other.motion) and one.motion.size == other.motion.size

"""One robot's replica of its team's filter, as a function of the log.

A sighting of a robot that has not announced itself waits in the log, and counts once it has. One
from before that robot started is not used if odometry drives its pose, since nothing says how it
moved meanwhile.
"""

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ddf_fusion.fusion.filtering.step_history import StepHistory
from ddf_fusion.fusion.filtering.step_lineariser import LinearisationPoint
from ddf_fusion.fusion.open_team.composition import Composition
from ddf_fusion.fusion.open_team.log import Observation, Run, TeamLog
from ddf_fusion.fusion.open_team.membership import Membership
from ddf_fusion.fusion.rules.pooled.log import segment_length
from ddf_fusion.fusion.rules.pooled.refiltering import Refilter
from ddf_fusion.fusion.rules.pooled.replica_step import ReplicaStep, add_odometry
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.open_team import COMMON_FRAME, LogEntry
from ddf_fusion.fusion.types.readings import AnyReading, OdometryReading, Reading
from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.scope import Scope

# The live filter takes entries for this many send periods beyond the lag, to allow for repeats.
_REPEATS = 5
# A teammate is absent once it has been silent for this many seconds beyond its send period.
_ABSENCE = 1.0
# See `ReplicaStep.cost`. This is for each source of a composition that is new.
_SOURCE_COST = 60e-6
_NO_STATICS = Moments(Scope.of({}), np.zeros((0, 1)))


@dataclass(slots=True, eq=False)
class TeamStep(ReplicaStep):
    """A step's record, with the members that it is of."""

    team: Composition = field(init=False)
    #: By member, the step of its last entry.
    heard: Mapping[str, int] = field(default_factory=dict)
    #: How many entries have gone into it, and their checksum.
    count: int = 0
    checksum: int = 0
    #: The last step at which any robot that was present had a known pose.
    located: float = math.inf

    @property
    def belief(self) -> Moments:
        """The joint belief, in offsets from the prior means."""
        return self.present.rows(0).joint(self.team.scope, _NO_STATICS)

    @property
    def unknown(self) -> frozenset[str]:
        """The variables that await initialisation."""
        return self.lineariser.unknown if self.lineariser else frozenset()


class TeamReplica:
    """The `live` filter takes the last `window` steps at once, and `refilter` the older ones."""

    def __init__(self, context: RunContext, log: TeamLog, own: Run) -> None:
        config, self._context, self._log, self._own = context.config, context, log, own
        self.window = context.lag + _REPEATS * config.send_every
        self._segment = segment_length(config.timeline)
        self.history = max(context.history, self.window + self._segment)
        # Robots may differ in their lags, which must not change who is in the team.
        self.membership = Membership(context, log, own, max(context.history, self._segment))
        self._absence = config.timeline.steps_in(_ABSENCE)
        self.live = StepHistory(self.empty(context.start - 1), self.window, self._compute)
        self.refilter = Refilter(self.live, TeamStep, context.start, self._segment, self.history)
        #: The robot's own measurements that are in no entry yet, by step.
        self.unwritten: dict[int, list[Observation]] = {}

    def empty(self, step: int) -> TeamStep:
        """Return the record of a step before anybody has joined."""
        record = TeamStep(step)
        record.team = Composition(self._context)
        record.at_step = Conditional.independent(np.zeros((1, 0, 1)), np.zeros((1, 0, 0)), 0)
        return record

    def advance(self, step: int) -> None:
        """Begin a step. Any that were skipped are left to the second filter."""
        skipped = self.live.step + 1
        self.live.append(TeamStep(step))
        self.refilter.note_step()
        if step - skipped > self.history:
            self.live.restart_from(self.live.newest())
            self.refilter.restart()
        elif step > skipped:
            self.refilter.note_change(skipped, is_live=False)

    def add_odometry(self, run: Run, readings: Iterable[OdometryReading]) -> int:
        """Give a run's odometry to its buffer, and return the first step that this changes."""
        changed, oldest = 2**62, int(max(self._log.floor, run.member.start)) - 1
        for reading in readings:
            changed = add_odometry(run.propagator, self.live, reading, oldest, changed)
        return max(changed, run.member.start)

    def note_change(self, step: int, is_live: bool) -> None:
        """Note that the input has changed from a step on, and whether that is to count at once."""
        if is_live:
            self.live.mark_stale(step)
        self.refilter.note_change(step, is_live)

    def _compute(self, record: TeamStep, before: TeamStep) -> None:
        step, log = record.step, self._log
        entries = log.written_at(step)
        observed = [*log.observations_at(step), (self._own, self.unwritten.get(step, []))]
        active = {log.runs[entry.run] for entry in entries}
        active.update(self._seen_early(before.team, observed, step))
        if step >= self._own.member.start and step > self._own.last:
            active.add(self._own)
        is_lost = step - before.located > self.membership.presence
        team = record.team = self.membership.next(before.team, before.heard, active, step, is_lost)
        record.heard = {
            name: step if run in active else before.heard[name] for name, run in team.runs.items()
        }
        record.count = before.count + len(entries)
        record.checksum = (before.checksum + sum(map(_checksum, entries))) % 2**32
        record.readings = self._readings(team, observed)
        record.looks_ahead = any(reading.offset > 0 for reading in record.readings.values())
        start: ReplicaStep = before
        if team is not before.team:
            # The first step of all has no motion before it.
            start = team.carry_over(before.team, before, max(before.step, min(step, 0)))
        if not team.variables:
            record.at_step, record.lineariser, record.located = start.at_step, None, math.inf
            return
        team.filter.step(record, start, _NO_STATICS, 0, partial(self._absent, record))
        record.update_ahead()
        record.cost += _SOURCE_COST * len(team.sources) * (team is not before.team)
        record.readings, record.located = {}, self._located(record, before, is_lost)

    def _seen_early(
        self, team: Composition, observed: Iterable[tuple[Run, list[Observation]]], step: int
    ) -> list[Run]:
        """Return the robots that are seen before they start, and whose motion needs no odometry."""
        strangers = {name for _, seen in observed for _, name in seen if name not in team.aliases}
        if not strangers - {""}:
            return []
        return [
            run
            for run in self._log.runs.values()
            if step < run.member.start <= step + self._context.history
            and not (run.member.odometry or strangers.isdisjoint(run.member.aliases))
        ]

    @staticmethod
    def _readings(
        team: Composition, observed: Iterable[tuple[Run, list[Observation]]]
    ) -> dict[object, AnyReading]:
        """Return the members' measurements. Those of a robot that is no member wait in the log."""
        readings: dict[object, AnyReading] = {}
        for _, observations in observed:
            for given, teammate in observations:
                name = teammate and team.aliases.get(teammate, "?")
                source = team.sources.get((given.source, name))
                if isinstance(source, MeasurementSource) and source.size == len(given.value):
                    reading = Reading(
                        source, given.time, given.offset, given.value, given.covariance
                    )
                    readings[reading.identity] = reading
        return readings

    def _absent(self, record: TeamStep, point: LinearisationPoint) -> frozenset[str]:
        drivers, runs = record.team.drivers, record.team.runs
        return frozenset(
            pose
            for pose in point.unknown.intersection(drivers)
            if record.step - record.heard[drivers[pose]]
            > self._absence + runs[drivers[pose]].member.config.send_every
        )

    def _located(self, record: TeamStep, before: TeamStep, was_lost: bool) -> float:
        """Only a team that has made its own frame can make another."""
        if record.team.frame == COMMON_FRAME:
            return math.inf
        since, unknown = record.step - self.membership.presence, record.unknown
        members = (r.member for n, r in record.team.runs.items() if record.heard[n] >= since)
        poses = [member.pose.name for member in members if member.pose]
        is_located = was_lost or not poses or not unknown.issuperset(poses)
        return record.step if is_located else min(before.located, record.step)


def _checksum(entry: LogEntry) -> int:
    return zlib.crc32(entry.number.to_bytes(4, "little"), entry.run % 2**32)

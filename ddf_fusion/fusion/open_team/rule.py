"""Pooled fusion in an open team: the robot's own readings and its neighbours' go into one log."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.fusion.network.routing import status_period
from ddf_fusion.fusion.open_team.admission import Admission
from ddf_fusion.fusion.open_team.composition import Composition
from ddf_fusion.fusion.open_team.gossip import Gossip
from ddf_fusion.fusion.open_team.log import Run, TeamLog
from ddf_fusion.fusion.open_team.member import Member
from ddf_fusion.fusion.open_team.membership import OVERLAP
from ddf_fusion.fusion.open_team.replica import TeamReplica, TeamStep
from ddf_fusion.fusion.open_team.snapshots import Snapshots
from ddf_fusion.fusion.open_team.tracking import GroupTracking
from ddf_fusion.fusion.open_team.validation import check_broadcast, check_entry
from ddf_fusion.fusion.rules.base import Rule, VectorMap
from ddf_fusion.fusion.rules.pooled.packing import pack
from ddf_fusion.fusion.types.context import RunContext, check_queue_size
from ddf_fusion.fusion.types.estimates import Track
from ddf_fusion.fusion.types.integrity import fault_covariance
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.messages import EVERYONE, Message
from ddf_fusion.fusion.types.open_team import Broadcast, LogEntry
from ddf_fusion.fusion.types.readings import AnyReading, OdometryKind, OdometryReading, Reading
from ddf_fusion.fusion.types.sources import Detector, TeammateSource
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor
from ddf_fusion.graph.linalg import Array

# The second filter waits while entries arrive that are more than this many seconds old.
_BACKLOG = 5.0
# A robot that is asked for a snapshot sends at most one in this many send periods.
_SNAPSHOT_PERIODS = 3


class OpenPooled(Rule):
    """A replica of the whole team's filter. It sends one message to all, and answers to some."""

    sends_measurements, is_dense = True, False

    def __init__(self, context: RunContext, own: Member, read: Callable[[str], Member]) -> None:
        super().__init__(context, {})
        config, self.log = context.config, TeamLog()
        first = LogEntry(own.run, 0, own.start, pack((), {}), announcement=own.announcement)
        self.own = self.log.add_run(Run(own, first))
        self.log.add(first)
        replica = self._replica = TeamReplica(context, self.log, self.own)
        self._snapshots = Snapshots(context, self.log, replica, self.own)
        self.admission = Admission(context, self.log, own, replica.membership, read)
        self._gossip = Gossip(config, self.log, self.own, self._hears)
        self._tracking = GroupTracking(context, own, replica.window) if own.groups else None
        self._period = status_period(config.timeline, config.send_every)
        self._backlog_age = config.timeline.steps_in(_BACKLOG)
        self._numbers = {source: number for number, source in enumerate(own.sources)}
        self._unwritten: list[AnyReading] = []
        self._written = self._reviewed = self._backlog_at = self._snapshot_at = -math.inf
        self._is_parked = own.odometry is not None and not context.poses
        # By neighbour, its run, and the step up to which it has asked for a snapshot.
        self._neighbours: dict[str, int] = {}
        self._snapshot_requests: dict[str, int] = {}

    @property
    def present(self) -> TeamStep:
        """The record of the present step, up to date."""
        return self._replica.live.newest()

    @property
    def last_team(self) -> Composition:
        """The members at the last step that has been computed."""
        return self._replica.live.last_computed.team

    @property
    def is_member(self) -> bool:
        """Whether the team has this robot under its name, and not another that came first."""
        return self.present.team.runs.get(self.config.name) is self.own

    @property
    def unknown(self) -> frozenset[str]:
        return self._replica.live.last_computed.unknown

    def advice(self) -> dict[str, str]:
        """A teammate's pose is that teammate's to warn of."""
        lineariser = self._replica.live.last_computed.lineariser
        if lineariser is None or self.unknown.isdisjoint(self.config.variables):
            return {}
        return {n: text for n, text in lineariser.advice().items() if n in self.config.variables}

    def advance(self, step: int, readings: Sequence[AnyReading]) -> None:
        if self._written < self.step - self.step % self.config.send_every and self.step < step:
            self._write_entry()
        self.step = step
        self._replica.advance(step)
        for reading in readings:
            if not isinstance(reading.source, Detector):
                self._add_own(step, reading)
        self._is_parked = self._is_parked and not self._may_be_moving()
        if self._is_parked and (odometry := self.own.member.odometry) is not None:
            time, still = self.config.timeline.time(step), np.zeros((odometry.size, 1))
            self._add_own(
                step, OdometryReading(odometry, time, 0.0, still, None, OdometryKind.PARKED)
            )
        if self._tracking is not None:
            self._advance_tracking(self._tracking, readings)
        if step >= self._reviewed + self._period:
            self._review()

    def observe(self, step: int, reading: AnyReading) -> None:
        if step < max(self.step - self.context.lag, self.context.start):
            raise self.context.late_error(step, self.step)
        if self._tracking is not None and isinstance(reading.source, Detector):
            self._tracking.observe(step, self.step, reading)
        else:
            check_queue_size(len(self._unwritten))
            self._add_own(step, reading)

    def monitors(self) -> list[IntegrityMonitor]:
        monitor = self.present.monitor
        return [] if monitor is None else [monitor]

    def _reported(self) -> Mapping[str, Variable]:
        return self.present.team.variables

    def detector_faults(self) -> Mapping[tuple[str, str], str]:
        return {} if self._tracking is None else self._tracking.faults()

    def catch_up(self, budget: float) -> bool:
        self._snapshots.join_up()
        refilter = self._replica.refilter
        if not refilter.is_pending or self._backlog_at + 3 * self.config.send_every > self.step:
            return False
        if budget > 0:
            refilter.run(budget, math.inf)
        return refilter.is_pending

    def log_bytes(self) -> int:
        return self._snapshots.memory

    def first_missing(self) -> dict[str, float]:
        """Silence is no fault in an open team, so only the robots that are present count."""
        pending, since = self._replica.refilter.next_step, self.step - self._replica.window
        missing: dict[str, float] = {}
        for number, run in self.log.runs.items():
            if run is not self.own and run.last >= since:
                held = run.numbers.bounds[-2]
                lacking = run.entries[held].step if held > run.oldest else math.inf
                if lacking < since:
                    is_offered = self._gossip.lacks(number)
                    lacking = (
                        max(run.member.start, self._snapshots.floor) if is_offered else math.inf
                    )
                missing[run.member.name] = min(run.last + 1, lacking, pending or math.inf)
        return missing

    def compose(self, neighbour: str) -> Message:
        """Return this step's message to `EVERYONE`."""
        step, tracking = self.step, self._tracking
        self._write_entry()
        entries = self._gossip.fresh_entries(step)
        if entries[-1].number == 1 and entries[0].number:
            entries = (self.own.first_entry, *entries)
        offers, is_whole = self._gossip.offers(step)
        servers = [self.log.runs[n] for n in self._neighbours.values() if n in self.log.runs]
        has_rosters = tracking is not None and (is_whole or tracking.is_partial)
        return self._message(
            EVERYONE,
            entries=entries,
            offers=offers,
            requests=self._gossip.requests(step, self.admission.refused),
            snapshot=self._snapshots.offer() if is_whole else None,
            snapshot_request=self._snapshots.request(
                step, [run for run in servers if self._hears(run.member.name)]
            ),
            rosters=tracking.rosters() if tracking and has_rosters else (),
        )

    @property
    def has_requests(self) -> bool:
        """Whether `backlog` may have anything to send."""
        return self._gossip.has_requests or bool(self._snapshot_requests)

    def backlog(self) -> list[Message]:
        messages = [self._message(n, entries=frame) for n, frame in self._gossip.answers()]
        requests, self._snapshot_requests = self._snapshot_requests, {}
        if self.step >= self._snapshot_at + _SNAPSHOT_PERIODS * self.config.send_every:
            for neighbour, step in list(requests.items())[:_SNAPSHOT_PERIODS]:
                if (snapshot := self._snapshots.answer(step)) is not None:
                    self._snapshot_at = self.step
                    messages.append(self._message(neighbour, snapshot=snapshot))
        return messages

    def check(self, message: Message) -> None:
        if message.broadcast is None:
            raise Invalid("variables", "it is from a listed team, and this team is open")
        check_broadcast(message.broadcast, message.sender, message.step)

    def introduce(self, message: Message) -> None:
        """Take a message's announcements and requests, whatever its step.

        A robot with another dt counts its steps differently, and still has to be told apart.
        """
        broadcast, refused = message.broadcast, self.admission.refused
        assert broadcast is not None
        self._gossip.note_requests(message.sender, broadcast.requests, self.step)
        for entry in broadcast.entries:
            is_new = (
                not entry.number and entry.run not in self.log.runs and entry.run not in refused
            )
            if is_new and self.admission.admit(entry, message.sender, self.step):
                self._gossip.hurry()
                self._add_entry(entry)
        if broadcast.run not in self.log.runs and broadcast.run not in refused:
            self._gossip.note_stranger(message.sender, broadcast.run, self.step)

    def absorb(self, message: Message) -> None:
        broadcast, sender, runs = message.broadcast, message.sender, self.log.runs
        assert broadcast is not None
        new = [
            entry
            for entry in broadcast.entries
            if entry.run in runs and entry.number not in runs[entry.run].entries
        ]
        for entry in new:
            if entry.run == self.own.member.run:
                raise Invalid("sender", "it has an entry of this robot that this robot never wrote")
            check_entry(entry, runs[entry.run], message.step + self.context.lead)
        tracking = self._tracking
        if tracking is not None and broadcast.rosters and broadcast.frame == tracking.frame:
            tracking.add_rosters(sender, message.step, broadcast.rosters)
        for entry in new:
            self._add_entry(entry)
        if message.is_backlog:
            snapshot = broadcast.snapshot
            if snapshot is not None and self._snapshots.receive(snapshot, self.admission.refused):
                self._backlog_at = -math.inf
            return
        if self._neighbours.get(sender) != broadcast.run or not self._hears(sender):
            self._neighbours[sender] = broadcast.run
            self._gossip.hurry()
        self._gossip.note_offers(sender, broadcast.offers, message.step)
        if broadcast.snapshot is not None:
            self._snapshots.note_offer(sender, broadcast.snapshot)
        if broadcast.snapshot_request and broadcast.snapshot_request[0] == self.config.name:
            self._snapshot_requests[sender] = broadcast.snapshot_request[1]

    def belief(self) -> FactorGraph:
        """The graph has every variable of the team."""
        return FactorGraph.of(self.present.belief.factor())

    def posterior(self, *evidence: Factor) -> tuple[Array, Array]:
        """The result is over the scope of the present composition."""
        belief = self.present.belief
        for factor in (*evidence, *(self._tracking.evidence() if self._tracking else ())):
            if all(name in belief.scope for name in factor.scope.names):
                belief = belief.times(factor)
        return belief.vector, belief.matrix

    def tracks(self) -> tuple[Track, ...] | None:
        return None if self._tracking is None else self._tracking.tracks(self.step)

    def map_vectors(self, change: VectorMap) -> None:
        raise ValueError("an open team takes one run at a time, so its runs cannot be recombined")

    def _may_be_moving(self) -> bool:
        """Whether the robot has been restarted, or has joined a team with no prior to keep."""
        own = self.own.member
        runs = self.log.named(own.name) if own.start_pose else self.log.runs.values()
        return any(run.member.start < own.start for run in runs)

    def _hears(self, robot: str) -> bool:
        health = self.exchange.health.get(robot)
        return health is not None and not health.is_down(self.step)

    def _message(self, receiver: str, **parts: Any) -> Message:
        frame = (self._tracking or self.last_team).frame
        config, broadcast = self.config, Broadcast(self.own.member.run, frame, **parts)
        return Message(
            config.name, receiver, self.step, (), config.fingerprint, broadcast=broadcast
        )

    def _add_own(self, step: int, reading: AnyReading) -> None:
        """It counts at once, and goes into the next entry."""
        self._unwritten.append(reading)
        if isinstance(reading, OdometryReading):
            self._is_parked &= reading.kind != OdometryKind.VELOCITY
            step = self._replica.add_odometry(self.own, [reading])
        else:
            source, teammate = reading.source, ""
            if isinstance(source, TeammateSource):
                source, teammate = self.own.member.templates[source.number], source.teammate
            plain = Reading(source, reading.time, reading.offset, reading.value, reading.covariance)
            self._replica.unwritten.setdefault(step, []).append((plain, teammate))
        self._replica.note_change(step, is_live=True)

    def _write_entry(self) -> None:
        if self._written == self.step or self.step < self.context.start:
            return
        readings = sorted(self._unwritten, key=attrgetter("time"))
        sightings = [r.source for r in readings if isinstance(r.source, TeammateSource)]
        numbers = self._numbers | {source: source.number for source in sightings}
        teammates = tuple(source.teammate for source in sightings)
        number = self.own.numbers.bounds[-1] if self.own.numbers else self.own.oldest
        entry = LogEntry(self.own.member.run, number, self.step, pack(readings, numbers), teammates)
        if self._tracking is not None:
            self._tracking.flush()
            entry.scans, entry.frame = tuple(self._tracking.unwritten), self._tracking.frame
            self._tracking.unwritten = []
        self._unwritten, self._replica.unwritten, self._written = [], {}, self.step
        self.log.add(entry)
        self._replica.note_change(self.step, is_live=True)

    def _add_entry(self, entry: LogEntry) -> None:
        run, replica = self.log.runs[entry.run], self._replica
        last = run.last
        if (added := self.log.add(entry)) is None:
            return
        changed = min(entry.step, added[0], replica.add_odometry(run, added[1]))
        if not entry.number and not run.member.odometry:
            changed = min(changed, self.log.first_sighting(run.member))
        for start in self._affected_starts(run, entry, last):
            replica.note_change(start, is_live=True)
        floor, is_live = replica.refilter.floor, entry.step > replica.live.oldest.step
        self._snapshots.has_older |= changed < floor
        if entry.step >= floor - self._snapshots.margin:
            replica.note_change(int(changed), is_live)
        if entry.step < self.step - self._backlog_age and (
            entry.step >= floor or self._snapshots.is_young
        ):
            self._backlog_at = self.step
        tracking = self._tracking
        if tracking is not None and entry.frame == tracking.frame:
            for scan in entry.scans:
                tracking.add(run.member, scan)

    def _affected_starts(self, run: Run, entry: LogEntry, last: int) -> Iterator[int]:
        """Yield the start of each later run that an entry shows to be its restart, or not to be."""
        for other in self.log.named(run.member.name):
            start = other.member.start
            if start >= run.member.start and other is not run:
                has_overlapped = last <= start + OVERLAP < run.last
                yield from [start] * (has_overlapped or not entry.number)

    def _advance_tracking(self, tracking: GroupTracking, readings: Sequence[AnyReading]) -> None:
        """The pose is taken before any message, so that their order of arrival has no effect."""
        tracking.flush()
        record, pose, poses = self.present, self.own.member.pose, {}
        if pose is not None and self.is_member and pose.name not in record.unknown:
            belief, variable = record.belief, record.team.variables[pose.name]
            covariance = belief.covariance_of(pose.name)
            if suspicion := self.suspects().get(pose.name):
                covariance = covariance + fault_covariance(pose.motion, suspicion.error)
            poses[pose.name] = variable.state_in(belief), covariance
        tracking.advance(self.step, record.team, poses)
        for reading in readings:
            if isinstance(reading.source, Detector):
                tracking.observe(self.step, self.step, reading)

    def _review(self) -> None:
        """About once a second, forget what is old."""
        step = self._reviewed = self.step
        self.log.compact(step - self._replica.window)
        self._snapshots.trim(step)
        self.admission.review(step)
        health, since = self.exchange.health, step - self._replica.membership.presence
        for name in [name for name, link in health.items() if link.heard_at < since]:
            del health[name]
            self._neighbours.pop(name, None)

"""Gives a replica the past that its log cannot, from a teammate's snapshot.

A log reaches back for `history`, and the oldest snapshot, the *base*, stands for all before that.
Robots whose bases differ merge them, and filter the log again from the result. A newcomer also
takes a recent snapshot to go on with, until it has fetched the log that leads up to that.
"""

import math
from collections.abc import Container
from itertools import islice

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.fusion.open_team.composition import Composition
from ddf_fusion.fusion.open_team.log import Run, TeamLog
from ddf_fusion.fusion.open_team.member import difference
from ddf_fusion.fusion.open_team.replica import TeamReplica, TeamStep
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.open_team import COMMON_FRAME, Snapshot
from ddf_fusion.graph.conditional import Conditional
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.scope import Scope

# A robot that joins a team which is older than this many seconds asks for a recent snapshot, for
# as long again. A shorter log is as quick to fetch, and exact.
_YOUNG = 30.0
# A merge takes a variable from the lesser snapshot if its variance there is below this fraction.
_MUCH_BETTER = 0.1


def merge(one: Snapshot, other: Snapshot) -> Snapshot:
    """Return a snapshot that has the better of two of one step, and what only the other knows.

    The two may share data, so their correlation is unknown. Twice each block of the covariance
    bounds every such correlation. Both robots reach the same result.
    """
    lesser, better = sorted(
        (one, other), key=lambda s: (s.frame == COMMON_FRAME, s.count, s.checksum)
    )
    first, second = better.belief, lesser.belief
    taken = [
        name
        for name in second.scope.names
        if name not in first.scope
        or second.covariance_of(name).trace() < _MUCH_BETTER * first.covariance_of(name).trace()
    ]
    if lesser.frame != better.frame or not taken:
        return better
    parts = (
        first.marginal(first.scope.without(second.scope.keeping(taken))),
        second.marginal(second.scope.keeping(taken)),
    )
    scope = Scope.of({name: size for part in parts for name, size in part.scope.items()})
    data = np.zeros((scope.size, scope.size + 1))
    for part in parts:
        rows = scope.rows(part.scope)
        data[np.ix_(rows, rows)], data[rows, -1:] = 2 * part.matrix, part.vector
    heard = {**lesser.heard, **better.heard}
    return Snapshot(
        better.step,
        better.count + 1,
        (one.checksum + other.checksum) % 2**32,
        better.frame,
        {run: max(step, lesser.heard.get(run, step)) for run, step in heard.items()},
        Moments(scope, data),
        better.unknown.difference(taken) | lesser.unknown.intersection(taken),
    )


class Snapshots:
    """Keeps the log and the snapshots within `history`, and decides which snapshot to ask for."""

    def __init__(self, context: RunContext, log: TeamLog, replica: TeamReplica, own: Run) -> None:
        self._context, self._log, self._replica, self._own = context, log, replica, own
        self._refilter, timeline = replica.refilter, context.config.timeline
        #: A step's motion depends on entries from up to this many steps before it.
        self.margin = timeline.steps_in(HOLD + 1.0) + context.config.send_every
        self._young = timeline.steps_in(_YOUNG)
        #: The first step after the base. Every robot has the same, unless its memory is full.
        self.floor = self._aligned(context.start - replica.history)
        log.drop_before(self.floor - self.margin, own)
        # A teammate's base that the log does not yet join up with the snapshots.
        self._base: TeamStep | None = None
        self._has_recent = self._has_been_full = False
        # The checksums of teammates' bases that have nothing more to give, by their step.
        self._merged: dict[int, set[int]] = {}
        self._wanted: tuple[str, int] | None = None
        #: Whether the log has entries from before the oldest snapshot that may not be in it.
        self.has_older = False

    @property
    def memory(self) -> int:
        """About how many bytes the log and the snapshots take."""
        return self._log.memory + self._refilter.memory

    @property
    def is_young(self) -> bool:
        """Whether the snapshots begin before any entry, so that each older one changes them."""
        return not any(record.count for record in islice(self._refilter.snapshots.values(), 1))

    def trim(self, step: int) -> None:
        """Drop what is too old, and then the oldest until the rest fits."""
        newest = self._aligned(max(self._refilter.snapshots, default=step))
        self._drop_before(min(self._aligned(step - self._replica.history), newest))
        limit, context = step - self._replica.window - self._refilter.margin, self._context
        while self.memory > context.history_bytes and self.floor < limit:
            self._drop_before(self.floor + self._refilter.margin)
            if not self._has_been_full and self.memory <= context.history_bytes:
                self._has_been_full, timeline = True, context.config.timeline
                detail = (
                    f"it has filled its {context.history_bytes / 1e6:g} MB, so it reaches back "
                    f"only {timeline.span(step - self.floor)}; if outages last longer, raise "
                    "history_megabytes"
                )
                context.ledger.record(Notice("log", "history", timeline.time(step), detail))

    def join_up(self) -> bool:
        """Filter from the base or the log's start, if that gives all that the snapshots have."""
        held = next(iter(self._refilter.snapshots.values()), None)
        if not self.has_older or held is None:
            return False
        self.has_older, first = False, self._log.first_step(self.floor)
        start = self._base or self._replica.empty((held.step + 1 if first is None else first) - 1)
        if start.step >= held.step:
            return False
        if held.count > start.count + self._log.count(start.step + 1, held.step + 1):
            return False
        self._base = None
        self._refilter.restart_from(start)
        return True

    def offer(self) -> Snapshot | None:
        """Return the offer of the base, if there is one."""
        base = self._refilter.snapshots.get(self.floor)
        if base is None or not base.count:
            return None
        return Snapshot(base.step, base.count, base.checksum, base.team.frame)

    def note_offer(self, server: str, offer: Snapshot) -> None:
        """Take note of a teammate's base."""
        ours = self._ours_at(offer.step)
        is_other = ours is None or ours.checksum != offer.checksum
        is_new = offer.checksum not in self._merged.get(offer.step, ())
        is_due = offer.step + 1 >= self.floor and offer.step + 1 == self._aligned(offer.step + 1)
        if is_other and is_new and is_due and (ours is not None or self._lacks(offer.step)):
            self._wanted = server, offer.step

    def request(self, step: int, servers: list[Run]) -> tuple[str, int] | None:
        """Return whom to ask for a snapshot now, and up to which step."""
        start, (wanted, self._wanted) = self._context.start, (self._wanted, None)
        seniors = [run.member for run in servers if run.member.start < start]
        if self._has_recent or step > start + self._young or not seniors:
            return wanted
        if min(run.member.start for run in self._log.runs.values()) >= start - self._young:
            return wanted
        seniors.sort(key=lambda member: member.seniority)
        return seniors[step // self._context.config.send_every % len(seniors)].name, start - 1

    def answer(self, step: int) -> Snapshot | None:
        """Return the last snapshot up to a step."""
        earlier = [record for record in self._refilter.snapshots.values() if record.step <= step]
        return _exported(earlier[-1]) if earlier and earlier[-1].count else None

    def receive(self, snapshot: Snapshot, refused: Container[int]) -> bool:
        """Take a snapshot. Return whether the second filter starts from it."""
        needed = (run for run, step in snapshot.heard.items() if step >= self._log.floor)
        if snapshot.step + 1 < self.floor or snapshot.step >= self._replica.live.step:
            return False
        if any(run not in self._log.runs and run not in refused for run in needed):
            return False  # Their announcements are on the way.
        start = self._context.start
        if max(start - self._young, self.floor) <= snapshot.step < start and not self._has_recent:
            self._has_recent, ours = True, self.answer(snapshot.step)
            if ours is None or ours.count < snapshot.count:
                self._refilter.restart_from(self._imported(snapshot))
                self.has_older = True
                return True
        return self._merge_base(snapshot)

    def _merge_base(self, theirs: Snapshot) -> bool:
        ours, seen = self._ours_at(theirs.step), self._merged.setdefault(theirs.step, set())
        is_base = theirs.step + 1 == self._aligned(theirs.step + 1)
        if (
            theirs.checksum in seen
            or not is_base
            or (ours is None and not self._lacks(theirs.step))
        ):
            return False
        seen.add(theirs.checksum)
        merged = theirs if ours is None else merge(_exported(ours), theirs)
        if ours is not None and merged.checksum == ours.checksum:
            return False
        record = self._imported(merged, ours)
        held = next(iter(self._refilter.snapshots.values()), record)
        if record.step >= held.step or not held.count:
            self._refilter.restart_from(record)
            self._drop_before(record.step + 1)
            return True
        self._drop_before(record.step + 1)
        self._base, self.has_older = record, True
        return False

    def _ours_at(self, step: int) -> TeamStep | None:
        if self._base is not None and self._base.step == step:
            return self._base
        return self._refilter.snapshots.get(step + 1)

    def _lacks(self, step: int) -> bool:
        """Whether the snapshots all come after a step, as opposed to being computed again."""
        return step + 1 < self._refilter.floor

    def _imported(self, snapshot: Snapshot, ours: TeamStep | None = None) -> TeamStep:
        """The members that this robot has no announcement of are marginalised out."""
        known = {run.member.run: run for run in ours.team.runs.values()} if ours else {}
        known |= self._log.runs
        runs: dict[str, Run] = {}
        for number in sorted(snapshot.heard, key=lambda run: (-snapshot.heard[run], run)):
            if (run := known.get(number)) is not None and not any(
                difference(run.member.definitions, other.member.definitions)
                for other in runs.values()
            ):
                runs.setdefault(run.member.name, run)
        team, theirs = Composition(self._context, runs.values(), snapshot.frame), snapshot.belief
        given = team.scope.keeping(
            {name for name, _ in {*team.scope.items()} & {*theirs.scope.items()}}
        )
        data = team.priors(snapshot.step, team.scope.without(given).names).data
        rows, part, size = team.scope.rows(given), theirs.marginal(given), team.scope.size
        data[np.ix_(rows, rows)], data[rows, -1:] = part.matrix, part.vector - team.origin[rows]
        record = TeamStep(snapshot.step, count=snapshot.count, checksum=snapshot.checksum)
        record.team = team
        record.heard = {name: snapshot.heard[run.member.run] for name, run in runs.items()}
        record.at_step = Conditional.independent(data[None, :, size:], data[None, :, :size], 0)
        if team.variables:
            unknown = snapshot.unknown | (team.drivers.keys() - set(given.names))
            record.lineariser = team.lineariser.copy_with_unknown(unknown)
        return record

    def _drop_before(self, floor: int) -> None:
        self.floor = max(self.floor, floor)
        self._refilter.drop_before(self.floor)
        self._log.drop_before(self.floor - self.margin, self._own)
        self._merged = {step: seen for step, seen in self._merged.items() if step + 1 >= self.floor}
        if self._base is not None and self._base.step + 1 < self.floor:
            self._base = None

    def _aligned(self, step: float) -> int:
        """Round a step down to one before which every robot keeps a snapshot."""
        return math.floor(step / self._refilter.margin) * self._refilter.margin


def _exported(record: TeamStep) -> Snapshot:
    team, belief = record.team, record.belief
    heard = {run.member.run: record.heard[name] for name, run in team.runs.items()}
    absolute = belief.mapped(lambda offsets: offsets + team.origin)
    return Snapshot(
        record.step, record.count, record.checksum, team.frame, heard, absolute, record.unknown
    )

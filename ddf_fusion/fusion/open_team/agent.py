"""The estimator of one robot of an open team."""

from collections.abc import Callable, Iterable, Set
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.open_team.composition import Composition
from ddf_fusion.fusion.open_team.member import MAX_TEAM, PRESENCE, Member
from ddf_fusion.fusion.open_team.rule import OpenPooled
from ddf_fusion.fusion.open_team.validation import MAX_NAME
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.fusion.types.integrity import fault_covariance
from ddf_fusion.fusion.types.ledger import Invalid, sensor_label
from ddf_fusion.fusion.types.messages import EVERYONE, FORMAT_VERSION, Message
from ddf_fusion.fusion.types.open_team import COMMON_FRAME
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.sources import Source, SourceKey, TeammateSource
from ddf_fusion.fusion.types.variables import (
    UNKNOWN_VARIANCE,
    Variable,
    angles_in,
    scope_of,
    unobserved_motion,
)
from ddf_fusion.fusion.validation.messages import message_rejection
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.models.angles import wrap

# A robot takes this many seconds to hear of a team, before it reports a frame of its own making.
_DISCOVERY = 3.0
# It remembers this many robots that it has heard, or that its sensors have named.
_NAMED = 4 * MAX_TEAM


class OpenAgent(Agent):
    """An `Agent` whose teammates are whoever it hears of.

    `outbox` gives one message per sending step whose receiver is `EVERYONE`, and answers to single
    robots. A measurement names a teammate as NAME_pose, or by one of its ids as KIND=ID_pose. The
    estimate has the poses of the present members, and the variables that the robot lists.

    `read` returns the member that an announcement describes, or raises `InputError`.
    """

    def __init__(self, own: Member, read: Callable[[str], Member], **options: Any) -> None:
        if options.get("columns", 1) != 1:
            raise ValueError("an agent of an open team takes one run at a time; use columns=1")
        self._own, self._read = own, read
        #: In lockstep, the teammates to wait for. Otherwise they are those that are being heard.
        self.expected: Set[str] | None = None
        self._sent = own.start - 1
        self._layout: tuple[Composition, bool, dict[str, Variable]] | None = None
        # By sensor and teammate that is no member, the step since which it has been seen.
        self._waiting: dict[tuple[str, str], float] = {}
        self._frame = COMMON_FRAME
        role = replace(own.config, sources=_Sources(own.sources))
        super().__init__(role, **options | {"start": own.start, "prior_step": own.start})

    @property
    def team(self) -> Composition:
        """The present members, and their variables."""
        return self._open.present.team

    @property
    def last_heard(self) -> dict[str, float]:
        """By teammate, how many seconds old its newest entry is."""
        heard, dt = self._open.present.heard, self.role.timeline.dt
        return {name: (self.step - k) * dt for name, k in heard.items() if name != self.role.name}

    @property
    def conflicts(self) -> dict[str, str]:
        """By robot, what is wrong with its name or its ids."""
        return self._open.admission.conflicts

    @property
    def frame_origin(self) -> str | None:
        """The robot whose odometry gives the team's frame, or None if that is the scenario's."""
        if (frame := self.team.frame) == COMMON_FRAME:
            return None
        run = self._open.log.runs.get(frame)
        return "a robot that has left" if run is None else run.member.name

    def source_of(self, sensor: TeammateSource, teammate: str) -> Source | None:
        """Return the source by which a sensor sees a member, given its name or KIND=ID."""
        team = self._open.last_team
        return team.sources.get((self._own.sources[sensor.number], team.aliases.get(teammate, "?")))

    def outbox(self, deadline: bool = False, patient: bool = False) -> list[Message]:
        """Answers wait for the neighbours' messages, whose entries they may have to relay."""
        messages, step = [], self.step
        if step > self._sent and step % self.role.send_every == 0:
            self._absorb_queued()
            self._sent, messages = step, [self._open.compose(EVERYONE)]
        if self._open.has_requests and (deadline or not self.awaited()):
            messages += self._open.backlog()
        return messages

    def receive(self, message: Message) -> None:
        """A message that is this robot's own, or an answer to another robot, is ignored."""
        rule, broadcast = self._open, message.broadcast
        is_own = broadcast is not None and broadcast.run == self._own.run
        if is_own or message.receiver not in (EVERYONE, self.role.name):
            return
        try:
            if message.version != FORMAT_VERSION:
                detail = f"its format has version {message.version}, and ours {FORMAT_VERSION}"
                raise Invalid("version", detail)
            rule.check(message)
            assert broadcast is not None
            rule.introduce(message)
            if broadcast.run in rule.admission.refused:
                raise self._record(rule.admission.refusal(broadcast.run, message.sender, self.step))
            self._check_clock(message)
            if (run := rule.log.runs.get(broadcast.run)) is not None:
                if run.member.name != message.sender:
                    raise Invalid("sender", f"its run is that of {run.member.name[:80]!r}")
                rule.absorb(message)
            self._note_message(message)
        except Invalid as invalid:
            is_known = message.sender in self.links
            raise self._record(message_rejection(self.role, message, invalid, is_known)) from None

    def awaited(self) -> set[str]:
        if self.expected is None or self.step % self.role.send_every:
            return super().awaited()
        heard = (name for name, link in self.links.items() if link.has_received(self.step))
        return set(self.expected).difference(heard)

    def estimate(self) -> Estimate:
        self._absorb_queued()
        rule, team = self._open, self.team
        offsets, covariance = rule.posterior()
        is_located = rule.is_member and not self._is_provisional(team)
        variables = self._reported(team, is_located)
        scope, own = scope_of(variables.values()), self._own
        held = [n for n in variables if n in team.variables and (is_located or n not in own.owned)]
        if team.frame != COMMON_FRAME and not is_located:
            held = []
        whole = Moments.of(team.scope, covariance, offsets + team.origin)
        data, rows = np.zeros((scope.size, scope.size + 1)), scope.indices(held)
        part = whole.marginal(scope.keeping(held))
        data[np.ix_(rows, rows)], data[rows, -1:] = part.matrix, part.vector
        suspects = {name: s for name, s in rule.suspects().items() if name in held}
        for name, suspicion in suspects.items():
            span = scope.slices[name]
            data[span, span] += fault_covariance(variables[name].motion, suspicion.error)
        for name in (missing := variables.keys() - held):
            variable, span = variables[name], scope.slices[name]
            anywhere = unobserved_motion(variable.motion, UNKNOWN_VARIANCE, UNKNOWN_VARIANCE)
            data[span, span], data[span, -1] = variable.covariance + anywhere, variable.mean
        angles = angles_in(scope, variables.values())
        data[angles, -1] = wrap(data[angles, -1])
        self._note_frame(team.frame if is_located else self._frame)
        return Estimate(
            self.role.timeline.time(self.step),
            self.step,
            self.role.name,
            scope,
            data[:, -1],
            data[:, :-1],
            unknown=rule.present.unknown.intersection(held).union(missing),
            tracks=rule.tracks() if is_located or not own.groups else (),
            suspect=frozenset(suspects),
        )

    def _make_rule(self, context: RunContext) -> OpenPooled:
        self._open = OpenPooled(context, self._own, self._read)
        return self._open

    def _submit(self, step: int, reading: AnyReading) -> None:
        super()._submit(step, reading)
        if isinstance(source := reading.source, TeammateSource):
            self._note_sighting(source, len(reading.value))

    def _note_sighting(self, source: TeammateSource, size: int) -> None:
        """Warn once of sightings that go on waiting in the log."""
        key, used = (source.key.sensor, source.teammate), self.source_of(source, source.teammate)
        if used is not None and used.size == size:
            self._waiting.pop(key, None)
            return
        since, timeline = self._waiting.setdefault(key, self.step), self.role.timeline
        if (self.step - since) * timeline.dt > PRESENCE:
            self._waiting[key] = np.inf
            reason = "no robot in the team has that name or id; they wait in the log for one"
            if source.teammate in self._open.last_team.aliases:
                reason = f"they do not fit that robot, which has another kind of {source.part}"
            detail = f"its sightings of {source.teammate[:80]} are not used, because {reason}"
            label = sensor_label(*source.sensor)
            self.ledger.record(Notice(label, "unannounced", timeline.time(self.step), detail))
        while len(self._waiting) > _NAMED:
            del self._waiting[next(iter(self._waiting))]

    def _check_clock(self, message: Message) -> None:
        """A neighbour whose clock is far behind would add its present to our past."""
        self._require_not_early(message.step)
        if (late := self.step - message.step) > self._lag + self._lead:
            detail = f"it is {self.role.timeline.span(late)} behind this robot's clock"
            raise Invalid("late", f"{detail}; synchronise the clocks, and check use_sim_time")

    def _note_message(self, message: Message) -> None:
        is_crowded = len(self.links) >= _NAMED and message.sender not in self.links
        if message.is_backlog or message.sender == self.role.name or is_crowded:
            return
        self._exchange.add_links({message.sender: ()})
        if not (link := self.links[message.sender]).has_received(message.step):
            self._note_clock(message)
            link.record_message(message.step, self.step)

    def _is_provisional(self, team: Composition) -> bool:
        """Whether the frame is a robot's own only for want of time to hear of the team's."""
        age, runs = (self.step - self._own.start) * self.role.timeline.dt, self._open.log.runs
        if age >= _DISCOVERY or (origin := runs.get(team.frame)) is None:
            return False
        return len(runs) == 1 or any(
            run.member.start < origin.member.start for run in runs.values()
        )

    def _reported(self, team: Composition, is_located: bool) -> dict[str, Variable]:
        """Return the members' poses in the order of their names, and the robot's own list."""
        if self._layout is None or self._layout[:2] != (team, is_located):
            members = {name: run.member for name, run in team.runs.items()}
            members[self.role.name] = self._own
            poses = (members[name].pose for name in sorted(members))
            variables = {pose.name: pose for pose in poses if pose} | dict(self.role.variables)
            self._layout = team, is_located, variables
        return self._layout[2]

    def _note_frame(self, frame: int) -> None:
        if frame != self._frame:
            self._frame, origin = frame, self.frame_origin
            detail = "a robot that is tied to it has joined, so every pose is found again in it"
            if origin is not None:
                detail = f"no robot has a prior or a fix in it, so it is the start pose of {origin}"
            time = self.role.timeline.time(self.step)
            self.ledger.record(Notice("the team's frame", "origin", time, detail))


class _Sources(dict[SourceKey, Source]):
    """A robot's sources by key, with one for any teammate that a sensor of teammates names."""

    def __init__(self, sources: Iterable[Source]) -> None:
        super().__init__((source.key, source) for source in sources)
        self._of_teammate = lru_cache(maxsize=_NAMED)(self._make_source)

    def get(self, key: Any, default: Any = None) -> Any:
        source = super().get(key)
        if source is None or (isinstance(source, TeammateSource) and not source.teammate):
            source = self._of_teammate(*key)
        return source or default

    def _make_source(self, robot: str, sensor: str, target: str) -> TeammateSource | None:
        for source in (source for source in self.values() if source.sensor == (robot, sensor)):
            if isinstance(source, TeammateSource) and not source.teammate:
                teammate = target.removesuffix(f"_{source.part}")
                if teammate not in (target, robot) and 0 < len(teammate) <= MAX_NAME:
                    return replace(source, key=SourceKey(robot, sensor, target), teammate=teammate)
        return None

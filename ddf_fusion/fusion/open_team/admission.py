"""Decides whose announcements enter a robot's log, and says why others do not."""

from collections.abc import Callable

from ddf_fusion.errors import InputError, Notice, RejectedInput
from ddf_fusion.fusion.open_team.log import Run, TeamLog
from ddf_fusion.fusion.open_team.member import MAX_TEAM, Member, difference, run_id
from ddf_fusion.fusion.open_team.membership import Membership
from ddf_fusion.fusion.open_team.validation import check_entry
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.open_team import LogEntry

# This many refusals are remembered, and the log holds at most the second number of runs.
_MAX_REFUSALS, _MAX_RUNS = 256, 32 * MAX_TEAM


def robot_label(name: str) -> str:
    """How a teammate is named in counts and warnings."""
    return f"robot {name[:80]}"


class Admission:
    """A robot works only with robots that agree with it, so an odd one leaves the rest as they are.

    `read` returns the member that an announcement describes, or raises `InputError`.
    """

    def __init__(
        self,
        context: RunContext,
        log: TeamLog,
        own: Member,
        membership: Membership,
        read: Callable[[str], Member],
    ) -> None:
        self._context, self._log, self._own, self._read = context, log, own, read
        self._membership, self._timeline = membership, context.config.timeline
        #: By run, the cause and the reason of its refusal.
        self.refused: dict[int, Invalid] = {}
        # The runs that found the team full, and may try again from some step on.
        self._waiting: dict[int, int] = {}
        #: By teammate, what is wrong with its name or its ids at present.
        self.conflicts: dict[str, str] = {}

    def admit(self, entry: LogEntry, sender: str, step: int) -> Run | None:
        """Return the run that an announcement begins, or record why there is none."""
        if run_id(entry.announcement) != entry.run:
            raise Invalid("variables", "an announcement is not that of its run")
        name = sender
        try:
            member = self._member(entry.announcement)
            name = member.name
            self._check(member, step)
        except Invalid as invalid:
            self.refused[entry.run] = invalid
            if invalid.cause == "team_full":
                self._waiting[entry.run] = step + self._membership.presence
            while len(self.refused) > _MAX_REFUSALS:
                del self.refused[next(iter(self.refused))]
            self._context.ledger.record(self.refusal(entry.run, name, step))
            return None
        run = Run(member, entry)
        check_entry(entry, run, step + self._context.lead)
        return self._log.add_run(run)

    def refusal(self, run: int, name: str, step: int) -> RejectedInput:
        """Return the warning about a run that has been refused."""
        invalid, time = self.refused[run], self._timeline.time(step)
        detail = f"nothing is fused with it, because {invalid.detail}"
        return RejectedInput(robot_label(name), invalid.cause, time, detail)

    def review(self, step: int) -> None:
        """Let waiting robots try again, and warn of names and ids that two robots have."""
        for number in [number for number, due in self._waiting.items() if due <= step]:
            del self._waiting[number]
            self.refused.pop(number, None)
        conflicts, first = {}, dict[str, Run]()
        for run in sorted(self._present(step), key=lambda run: run.member.seniority):
            name = run.member.name
            for alias in sorted(run.member.aliases):
                other = first.setdefault(alias, run)
                if other.member.name != name:
                    conflicts[name] = (
                        f"{other.member.name[:80]} declares {alias} too, so sightings by that id "
                        "are not used; give each robot its own"
                    )
                elif other is not run and not self._membership.is_restart(other, run):
                    who = "this one" if run.member is self._own else "the one that started later"
                    conflicts[name] = (
                        f"two running robots have this name, so {who} is refused; give each robot "
                        "its own name"
                    )
                else:
                    first[alias] = run
        for name, text in conflicts.items():
            if self.conflicts.get(name) != text:
                notice = Notice(robot_label(name), "duplicate", self._timeline.time(step), text)
                self._context.ledger.record(notice)
        self.conflicts = conflicts

    def _member(self, announcement: str) -> Member:
        try:
            return self._read(announcement)
        except InputError as error:
            raise Invalid("announcement", f"its announcement is not valid: {error}"[:400]) from None

    def _check(self, member: Member, step: int) -> None:
        if text := difference(member.definitions, self._own.definitions):
            raise Invalid("scenario", f"{text}; give both robots the same")
        names = {run.member.name for run in self._present(step)} | {member.name}
        if len(names) > MAX_TEAM or len(self._log.runs) >= _MAX_RUNS:
            raise Invalid("team_full", f"the team has reached its limit of {MAX_TEAM} robots")

    def _present(self, step: int) -> list[Run]:
        since = step - self._membership.presence
        return [run for run in self._log.runs.values() if run.last >= since]

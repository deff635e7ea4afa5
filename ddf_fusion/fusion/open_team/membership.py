"""Decides at each step who is in the team, and whose frame it uses.

The decision depends on the log alone, so every robot that has the same log makes the same one.
"""

from collections.abc import Collection, Iterable, Mapping

from ddf_fusion.fusion.open_team.composition import Composition
from ddf_fusion.fusion.open_team.log import Run, TeamLog
from ddf_fusion.fusion.open_team.member import MAX_TEAM, PRESENCE, difference
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.open_team import COMMON_FRAME

#: The joint filter has at most this many states.
MAX_STATES = 2000
#: A run may go on for this many steps after its robot's next one has begun. If they overlap for
#: longer, they are of two robots with the same name.
OVERLAP = 2
# The second of those gets the name once the first has been silent for this many seconds.
_TAKEOVER = 5.0


class Membership:
    """The rule, for a robot that runs in some context."""

    def __init__(self, context: RunContext, log: TeamLog, own: Run, history: int) -> None:
        self._context, self._log, self._own, self._history = context, log, own, history
        steps_in = context.config.timeline.steps_in
        #: `PRESENCE` in steps, unless the team forgets a robot sooner.
        self.presence = min(steps_in(PRESENCE), history)
        self._takeover = steps_in(_TAKEOVER)

    def next(
        self,
        team: Composition,
        heard: Mapping[str, int],
        active: Iterable[Run],
        step: int,
        is_lost: bool,
    ) -> Composition:
        """Return the composition at a step, given the one before it.

        `heard` has the step of each member's last entry, and `active` are the runs that have one
        at this step. A team `is_lost` if none of the robots that are present is located any more.
        """
        runs = {n: run for n, run in team.runs.items() if heard[n] >= step - self._history}
        joining = [run for run in active if team.runs.get(run.member.name) is not run]
        if not (joining or is_lost) and len(runs) == len(team.runs):
            return team
        renewed, starting = set(), set()
        for run in sorted(joining, key=lambda run: run.member.seniority):
            name, current = run.member.name, runs.get(run.member.name)
            is_restart = current is not None and self.is_restart(current, run)
            if current is not None and not (is_restart and step == run.member.start):
                if heard.get(name, step) >= step - self._takeover:
                    continue
                renewed |= set() if is_restart else {name}
            if self._make_room(runs, run, heard, step):
                runs[name] = run
                if step == run.member.start and not self._has_moved_on(run):
                    starting.add(name)
        present = [r for n, r in runs.items() if heard.get(n, step) >= step - self.presence]
        present += [run for run in joining if runs.get(run.member.name) is run]
        frame = self._frame(team, runs.values(), present, is_lost)
        if runs == team.runs and frame == team.frame and not is_lost:
            return team
        is_moved = frame != team.frame or is_lost  # What was believed is in another frame.
        key = frozenset(runs.values()), frame, frozenset(renewed), frozenset(starting), is_lost
        if (following := team.successors.get(key)) is None:
            before = None if is_moved else team
            following = Composition(self._context, runs.values(), frame, before, renewed, starting)
            team.successors[key] = following
        return following

    def is_restart(self, earlier: Run, later: Run) -> bool:
        """Whether two runs with one name can be of one robot."""
        start = later.member.start
        has_ended = earlier is not self._own and earlier.last <= start + OVERLAP
        return has_ended and earlier.member.start < start

    def _has_moved_on(self, run: Run) -> bool:
        """Whether a robot gives its prior, though it has run before and may be anywhere."""
        member, since = run.member, run.member.start - self._history
        earlier = (other for other in self._log.named(member.name) if self.is_restart(other, run))
        return not member.is_resumed and any(other.last >= since for other in earlier)

    def _make_room(
        self, runs: dict[str, Run], new: Run, heard: Mapping[str, int], step: int
    ) -> bool:
        """Drop the members that are gone and in a new one's way. Return whether it then fits."""
        name, member = new.member.name, new.member
        gone = [n for n in runs if n != name and heard.get(n, step) < step - self.presence]
        gone.sort(key=lambda n: -heard[n])
        others = {n: run for n, run in runs.items() if n != name}
        for other, run in tuple(others.items()):
            if difference(member.definitions, run.member.definitions):
                if other not in gone:
                    return False
                gone.remove(other)
                del others[other]
        while len(others) >= MAX_TEAM or _states([*others.values(), new]) > MAX_STATES:
            if not gone:
                if new is self._own:
                    break
                return False
            del others[gone.pop()]
        for other in runs.keys() - others.keys():
            del runs[other]
        return True

    @staticmethod
    def _frame(
        team: Composition, runs: Collection[Run], present: Collection[Run], is_lost: bool
    ) -> int:
        """With nothing to tie it to the scenario's frame, a team takes its senior robot's."""
        if any(run.member.is_referenced for run in runs):
            return COMMON_FRAME
        has_poses = any(run.member.pose for run in team.runs.values())
        if has_poses and runs and not is_lost:
            return team.frame
        posed = [run.member for run in present if run.member.pose]
        return min(posed, key=lambda member: member.seniority).run if posed else team.frame


def _states(runs: Collection[Run]) -> int:
    """Return the most states that some members can have, with their slow errors."""
    sizes = {n: v.motion.size for r in runs for n, v in r.member.config.variables.items()}
    return sum(sizes.values()) + sum(run.member.slow_states(len(runs) - 1) for run in runs)

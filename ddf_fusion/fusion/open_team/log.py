"""The entries that a robot holds of every run in its team, for as long as `history`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from ddf_fusion.fusion.linearisation.propagator import Propagator
from ddf_fusion.fusion.open_team.member import Member
from ddf_fusion.fusion.rules.pooled.packing import Unpacker
from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.open_team import LogEntry
from ddf_fusion.fusion.types.readings import AnyReading, OdometryReading, Reading
from ddf_fusion.fusion.types.sources import TeammateSource

# The bytes of memory that Python needs beside an entry's content, and for each of its readings.
_PER_ENTRY, _PER_READING = 1300, 60

#: A measurement, and the teammate that it is of, if any.
Observation = tuple[Reading, str]


class Run:
    """What one holder has of one run of a robot."""

    def __init__(self, member: Member, first: LogEntry) -> None:
        self.member, self.first_entry = member, first
        config = member.config
        self.unpacker = Unpacker(dict(enumerate(member.sources)), config.timeline)
        #: The entries that are held. Those below `oldest` are too old to be wanted.
        self.entries: dict[int, LogEntry] = {}
        self.numbers, self.oldest = Intervals(), 0
        #: The step of its newest entry.
        self.last = member.start
        #: Holds its odometry. Only the robot itself can say that it is still parked.
        since = dict.fromkeys(config.odometry, member.start * config.timeline.dt)
        self.propagator = Propagator(config, since)

    def unpack(self, entry: LogEntry) -> Iterator[tuple[int, AnyReading, str]]:
        """Yield each reading with its step, and the teammate that it is of."""
        teammates = iter(entry.teammates)
        for step, readings in self.unpacker.readings(entry.readings).items():
            for reading in readings:
                is_sighting = isinstance(reading.source, TeammateSource)
                yield step, reading, next(teammates) if is_sighting else ""


class TeamLog:
    """The `runs` by id, and their entries by step. It takes nothing from before `floor`."""

    def __init__(self) -> None:
        self.runs: dict[int, Run] = {}
        self.floor = -math.inf
        #: About how many bytes it takes.
        self.memory = 0
        self._named: dict[str, list[Run]] = defaultdict(list)
        # By step, the entries that were written at it, and those that have measurements of it.
        self._written: dict[int, list[LogEntry]] = defaultdict(list)
        self._measuring: dict[int, list[LogEntry]] = defaultdict(list)
        self._unpacked: dict[LogEntry, dict[int, list[Observation]]] = {}
        # By the name or id that a sighting gives, its first step.
        self._sighted: dict[str, int] = {}

    def add_run(self, run: Run) -> Run:
        """Hold a new run, and return it."""
        self.runs[run.member.run] = run
        self._named[run.member.name].append(run)
        return run

    def named(self, robot: str) -> list[Run]:
        """Return the runs of a robot."""
        return self._named.get(robot, [])

    def add(self, entry: LogEntry) -> tuple[float, list[OdometryReading]] | None:
        """Hold an entry of a known run. Return None if it is no news.

        Otherwise return the first step that it measures, and its odometry.
        """
        run = self.runs[entry.run]
        if entry.step < self.floor:
            run.oldest = max(run.oldest, entry.number + 1)
        if entry.number < run.oldest or entry.number in run.entries:
            return None
        run.entries[entry.number], run.numbers = entry, run.numbers.add(entry.number)
        run.last = max(run.last, entry.step)
        self.memory += _memory(entry)
        self._written[entry.step].append(entry)
        unpacked = list(run.unpack(entry))
        by_step = self._unpacked[entry] = _observations(unpacked)
        for step, observations in by_step.items():
            self._measuring[step].append(entry)
            for _, teammate in observations:
                self._sighted[teammate] = min(step, self._sighted.get(teammate, step))
        odometry = [reading for _, reading, _ in unpacked if isinstance(reading, OdometryReading)]
        return min(by_step, default=math.inf), odometry

    def written_at(self, step: int) -> list[LogEntry]:
        """Return the entries that were written at a step."""
        return self._written.get(step, [])

    def observations_at(self, step: int) -> Iterator[tuple[Run, list[Observation]]]:
        """Yield the measurements of a step, entry by entry."""
        for entry in self._measuring.get(step, ()):
            run = self.runs[entry.run]
            if entry not in self._unpacked:
                self._unpacked[entry] = _observations(run.unpack(entry))
            yield run, self._unpacked[entry][step]

    def first_sighting(self, member: Member) -> float:
        """Return the first step at which any robot has seen a member."""
        return min(self._sighted.get(alias, math.inf) for alias in member.aliases)

    def first_step(self, start: int) -> int | None:
        """Return the first step from `start` on that has an entry."""
        return min((step for step in self._written if step >= start), default=None)

    def count(self, start: int, stop: int) -> int:
        """Return how many entries were written from one step up to another."""
        return sum(len(entries) for step, entries in self._written.items() if start <= step < stop)

    def compact(self, before: int) -> None:
        """Keep only the packed readings of the entries before a step."""
        for entry in [entry for entry in self._unpacked if entry.step < before]:
            entry.scans = ()
            del self._unpacked[entry]

    def drop_before(self, floor: int, kept: Run) -> None:
        """Forget the entries before a step, and the runs that have none left, but for one."""
        if floor <= self.floor:
            return
        self.floor = floor
        self.compact(floor)
        for step in [step for step in self._written if step < floor]:
            for entry in self._written.pop(step):
                run = self.runs[entry.run]
                run.oldest = max(run.oldest, entry.number + 1)
                self.memory -= _memory(run.entries.pop(entry.number))
        for step in [step for step in self._measuring if step < floor]:
            del self._measuring[step]
        runs, self.runs, self._named = self.runs, {}, defaultdict(list)
        for run in runs.values():
            run.numbers -= Intervals((0, run.oldest))
            if run.entries or run is kept:
                self.add_run(run)
        self._sighted = {name: step for name, step in self._sighted.items() if step >= floor}


def _observations(readings: Iterable[tuple[int, AnyReading, str]]) -> dict[int, list[Observation]]:
    by_step: dict[int, list[Observation]] = {}
    for step, reading, teammate in readings:
        if isinstance(reading, Reading):
            by_step.setdefault(step, []).append((reading, teammate))
    return by_step


def _memory(entry: LogEntry) -> int:
    readings = entry.readings
    return _PER_ENTRY + _PER_READING * len(readings.sources) + readings.size

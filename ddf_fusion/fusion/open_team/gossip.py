"""Brings the robots' logs into agreement, with no plan of the links.

Each robot sends its own new entry to all who hear it, and now and then offers what it has of every
run. A robot that lacks some of that asks one neighbour for it, newest first, until it has come.
This is pull anti-entropy (Demers and others, 1987). To follow a teammate that it does not hear, a
robot asks a neighbour for that run's entries to come, so relaying needs no other mechanism.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from ddf_fusion.fusion.network.routing import status_period
from ddf_fusion.fusion.open_team.log import Run, TeamLog
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.open_team import LogEntry, LogRange
from ddf_fusion.fusion.types.replication import FRAME

#: No entry has this number, so a request up to it has no end.
END = 2**32 - 1
#: A message offers or asks for at most this many runs, each with this many intervals.
MAX_RANGES, MAX_INTERVALS = 1000, 64
# A robot asks for this many entries per second, and sends as many to each of so many neighbours.
_RATE, _PEERS = 1000, 3
# It asks for this many announcements at a time.
_ANNOUNCEMENTS = 8
# News is offered in this many messages in a row. An offer holds for this many status periods.
_BURST, _LIFETIME = 3, 3
# After a request for one of its last entries, a robot sends each twice for this many periods.
_LOSSY = 10


class _Offer(NamedTuple):
    """A neighbour's entries of a run, when it offered them, and how old their newest was then."""

    numbers: Intervals
    step: int
    age: int


class Gossip:
    """`hears` says whether a robot's own messages are arriving."""

    def __init__(
        self, config: AgentConfig, log: TeamLog, own: Run, hears: Callable[[str], bool]
    ) -> None:
        self._name, self._log, self._own, self._hears = config.name, log, own, hears
        self._every = config.send_every
        self._period = status_period(config.timeline, config.send_every)
        self._budget = math.ceil(_RATE * min(1.0, config.send_every * config.timeline.dt))
        self._burst, self._lossy_until = _BURST, -math.inf
        # By run and neighbour, the offers of something that is lacking here.
        self._offers: dict[int, dict[str, _Offer]] = {}
        # By run, the neighbour that has been most up to date with it.
        self._relays: dict[int, tuple[str, _Offer]] = {}
        # What the last messages have asked for out of a long backlog, and may be on its way.
        self._in_flight: deque[dict[int, Intervals]] = deque(maxlen=2)
        # By neighbour, its latest requests, and the entries that may still be sent in this step.
        self._requests: dict[str, tuple[LogRange, ...]] = {}
        self._allowance = 0

    @property
    def has_requests(self) -> bool:
        """Whether any neighbour waits for an answer."""
        return bool(self._requests)

    def hurry(self) -> None:
        """Offer everything in each of the next few messages."""
        self._burst = _BURST

    def lacks(self, run: int) -> bool:
        """Whether a neighbour has entries of a run that are lacking here."""
        return any(self._lacking(run, o.numbers) for o in self._offers.get(run, {}).values())

    def fresh_entries(self, step: int) -> tuple[LogEntry, ...]:
        """Return the robot's own entries for the message of a step."""
        own, newest = self._own, self._own.numbers.bounds[-1] - 1
        numbers = range(newest - (step <= self._lossy_until), newest + 1)
        return tuple(own.entries[number] for number in numbers if number in own.entries)

    def offers(self, step: int) -> tuple[tuple[LogRange, ...], bool]:
        """Return the offers for the message of a step, and whether they are of all the runs."""
        phase = self._own.member.run % (self._period // self._every) * self._every
        is_whole = self._burst > 0 or step % self._period == phase
        self._burst -= 1
        runs = self._log.runs.values() if is_whole else [self._own]
        newest = sorted((run for run in runs if run.numbers), key=lambda run: -run.last)
        return tuple(
            LogRange(run.member.run, run.numbers.outer_runs(MAX_INTERVALS // 2), run.last)
            for run in newest[:MAX_RANGES]
        ), is_whole

    def note_offers(self, server: str, offers: Iterable[LogRange], step: int) -> None:
        """Take the offers in a neighbour's message of some step."""
        for each in offers:
            if each.run == self._own.member.run or each.step < self._log.floor:
                continue
            offer, relay = _Offer(each.numbers, step, step - each.step), self._relays.get(each.run)
            if self._lacking(each.run, each.numbers) and len(self._offers) < 2 * MAX_RANGES:
                self._offers.setdefault(each.run, {})[server] = offer
            run = self._log.runs.get(each.run)
            if run is None or run.member.name == server or offer.age > _LIFETIME * self._period:
                continue
            is_stale = relay is None or relay[1].step < step - 1.5 * self._period
            if relay is None or is_stale or relay[0] == server or offer.age < relay[1].age:
                self._relays[each.run] = server, offer

    def note_stranger(self, sender: str, run: int, step: int) -> None:
        """Note that a neighbour's own run is unknown, so that its announcement is asked for."""
        if len(self._offers) < 2 * MAX_RANGES:
            self._offers.setdefault(run, {})[sender] = _Offer(Intervals((0, 1)), step, 0)

    def requests(self, step: int, refused: Mapping[int, object]) -> tuple[LogRange, ...]:
        """Return the requests for the message of a step."""
        self._allowance = _PEERS * self._budget
        self._prune(step, refused)
        strangers = [run for run in self._offers if run not in self._log.runs]
        wanted = {
            (run, self._server(run, step)): Intervals((0, 1)) for run in strangers[:_ANNOUNCEMENTS]
        }
        known = [run for run in self._offers if run in self._log.runs]
        servers = {run: self._server(run, step) for run in known}
        lacking = {r: self._lacking(r, self._offers[r][servers[r]].numbers) for r in known}
        if is_long := sum(map(len, lacking.values())) > self._budget:
            for asked in self._in_flight:
                lacking = {r: numbers - asked.get(r, Intervals()) for r, numbers in lacking.items()}
        asked, room = {}, self._budget
        for count, run in enumerate(sorted(lacking, key=lambda run: len(lacking[run]))):
            share = math.ceil(room / (len(lacking) - count))
            asked[run] = lacking[run].highest(share).outer_runs(MAX_INTERVALS // 2 - 1)
            wanted[run, servers[run]], room = asked[run], room - len(asked[run])
        self._in_flight.append(asked if is_long else {})
        for number, (server, _) in self._relays.items():
            held = self._log.runs[number]
            if not self._hears(held.member.name):
                older = wanted.get((number, server), Intervals())
                newest = max(held.oldest, *held.numbers.bounds[-1:], *older.bounds[-1:], 1)
                wanted[number, server] = older.add_run(newest, END)
        ranges = (LogRange(run, numbers, server=s) for (run, s), numbers in wanted.items())
        return tuple(each for each in ranges if each.numbers)[:MAX_RANGES]

    def note_requests(self, neighbour: str, requests: Iterable[LogRange], step: int) -> None:
        """Take the requests in a neighbour's message."""
        if ours := tuple(each for each in requests if each.server == self._name):
            self._requests[neighbour] = ours
        own = self._own.numbers
        last = own.between(max(1, own.bounds[-1] - 2 * _BURST), END) if own else own
        if any(each.run == self._own.member.run and each.numbers & last for each in ours):
            self._lossy_until = step + _LOSSY * self._period

    def answers(self) -> Iterator[tuple[str, tuple[LogEntry, ...]]]:
        """Yield a neighbour and one frame of entries for it, for all that has been asked."""
        while self._requests and self._allowance > 0:
            neighbour = next(iter(self._requests))
            entries = self._entries(self._requests.pop(neighbour))
            self._allowance -= len(entries)
            yield from ((neighbour, frame) for frame in _frames(entries))

    def _entries(self, requests: Iterable[LogRange]) -> list[LogEntry]:
        entries: list[LogEntry] = []
        for request in requests:
            if (run := self._log.runs.get(request.run)) is not None:
                if 0 in request.numbers:  # It is kept for as long as its run has any other.
                    entries.append(run.first_entry)
                numbers = (request.numbers & run.numbers).between(1, END)
                room = max(0, 2 * self._budget - len(entries))
                entries += (run.entries[number] for number in numbers.highest(room))
        return entries

    def _lacking(self, number: int, offered: Intervals) -> Intervals:
        run = self._log.runs.get(number)
        return offered if run is None else (offered - run.numbers).between(run.oldest, END)

    def _server(self, run: int, step: int) -> str:
        """Take turns among the neighbours that offer a run, since some may not hear us."""
        servers = sorted(self._offers[run])
        return servers[(run + step // self._every) % len(servers)]

    def _prune(self, step: int, refused: Mapping[int, object]) -> None:
        since = step - _LIFETIME * self._period
        for run, offers in tuple(self._offers.items()):
            for server, offer in tuple(offers.items()):
                if run in refused or offer.step < since or not self._lacking(run, offer.numbers):
                    del offers[server]
            if not offers:
                del self._offers[run]
        self._relays = {
            run: (server, offer)
            for run, (server, offer) in self._relays.items()
            if offer.step >= since and run in self._log.runs and self._hears(server)
        }


def _frames(entries: Iterable[LogEntry]) -> Iterator[tuple[LogEntry, ...]]:
    """Divide entries among messages that each fit one frame of the radio, if they can."""
    frame, size = list[LogEntry](), 0
    for entry in entries:
        if frame and size + entry.size > FRAME:
            yield tuple(frame)
            frame, size = [], 0
        frame.append(entry)
        size += entry.size
    if frame:
        yield tuple(frame)

"""Decides whose fresh data to relay to a neighbour, and exchanges link statuses.

Where every robot is linked to every other, flooding would send each measurement over every link.
So among three robots that are all linked, one relays another's data only if the third asks for it.
A robot that hears a neighbour badly asks one common neighbour that does get its data, and until
there is one it asks them all. This is the idea of epidemic broadcast trees (Leitão, Pereira and
Rodrigues, 2007). All other data is flooded.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from ddf_fusion.fusion.network.link_health import LOSSY, SILENCE_PERIODS, LinkHealth
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.replication import LinkStatus
from ddf_fusion.fusion.types.timeline import Timeline

# A link gets a status with every message just after it has changed. For `_ACTIVE` periods after
# that, or after its replicas have differed, it gets one per period, and later one in `ROUTINE`.
_PERIOD_SECONDS, _ACTIVE, ROUTINE = 1.0, 5, 10
# A neighbour that is heard for this many periods with no status runs a release that has none.
_NEVER = 60


def status_period(timeline: Timeline, send_every: int) -> int:
    """Return about a second in steps, as a whole number of send periods."""
    return max(1, math.ceil(timeline.steps_in(_PERIOD_SECONDS) / send_every)) * send_every


@dataclass
class Contact:
    """The steps of the latest unbroken time in which a robot's fresh data has come."""

    since: float
    until: int


@dataclass
class _Schedule:
    """When a neighbour's last status went, what it said, and up to which steps more are due."""

    sent: float = -math.inf
    said: object = None
    urgent: float = -math.inf
    active: float = -math.inf


class Router:
    """One robot's view of who hears whom.

    In each step:

        router.begin(step)
        router.update()                   # Before the step's first message.
        if router.is_due(neighbour): ...  # Send `router.status(neighbour)`.
        router.receive(status)
        router.relays(origin, neighbour)
    """

    def __init__(self, config: AgentConfig, health: Mapping[str, LinkHealth], start: int) -> None:
        self._config, self._health, self._step = config, health, start
        self.period = status_period(config.timeline, config.send_every)
        self._burst = SILENCE_PERIODS * config.send_every
        self._gap = max(self.period, self._burst)
        self._is_meshed = any(link.neighbours for link in config.links.values())
        #: By robot, whether it is heard directly or through others.
        self.contacts: dict[str, Contact] = defaultdict(lambda: Contact(-math.inf, start))
        self._statuses: dict[str, LinkStatus] = {}
        self._updated: int | None = None
        self._lossy: set[str] = set()
        # By neighbour that is heard badly, the one that relays it, or None if all are asked to.
        self._relays: dict[str, str | None] = {}
        self._schedules: dict[str, _Schedule] = defaultdict(_Schedule)
        # By neighbour, the statuses of other robots to pass on.
        self._detours: dict[str, list[LinkStatus]] = defaultdict(list)
        self._passed_on: dict[tuple[str, str], int] = {}

    def note_data(self, robot: str, step: int, now: int) -> None:
        """Note that a robot's message or data of some step has come."""
        contact = self.contacts[robot]
        if step > contact.until:
            if step > contact.until + self._gap:
                contact.since = now
            contact.until = step

    def is_in_contact(self, robot: str, step: int) -> bool:
        """Whether a robot's data was coming at a step, and a first backlog had had time to."""
        contact = self.contacts[robot]
        return contact.since + self._burst <= step <= contact.until + self._gap

    def status_of(self, neighbour: str) -> LinkStatus | None:
        """Return a neighbour's latest status, unless the neighbour is silent."""
        is_gone = self._health[neighbour].is_silent(self._step) or self.is_legacy(neighbour)
        return None if is_gone else self._statuses.get(neighbour)

    def is_legacy(self, neighbour: str) -> bool:
        """Whether a neighbour is heard but sends no statuses, as a release with no log does."""
        health, status = self._health[neighbour], self._statuses.get(neighbour)
        if status is None:
            return health.newest is not None
        return health.heard_at - max(status.step, health.up_since) > _NEVER * self.period

    def has_direct(self, neighbour: str, origin: str) -> bool:
        """Whether a neighbour is known to get a robot's fresh data without our help."""
        if origin not in self._config.links[neighbour].neighbours:
            return False
        status = self.status_of(neighbour)
        return status is not None and origin not in status.relay

    def relays(self, origin: str, neighbour: str) -> bool:
        """Whether to send a robot's fresh data to a neighbour."""
        if origin == self._config.name or origin not in self._config.links[neighbour].neighbours:
            return True
        status, is_heard = (
            self._statuses.get(neighbour),
            not self._health[neighbour].is_silent(self._step),
        )
        if status is None or self.is_legacy(neighbour):
            return is_heard or self.is_legacy(neighbour)
        return origin in status.relay and (
            is_heard or status.step >= self._step - _ACTIVE * self.period
        )

    def begin(self, step: int) -> None:
        """Start a step."""
        self._step = step

    def update(self) -> bool:
        """Choose the relays, once in a step. Return whether this was the step's first call."""
        step, health = self._step, self._health
        if step == self._updated:
            return False
        self._updated = step
        if not self._is_meshed:
            return True
        if step % self.period == 0:
            self._lossy = {n for n, link in health.items() if link.loss(step) >= LOSSY}
        troubled = (n for n, link in health.items() if n in self._lossy or link.is_down(step))
        self._relays = {origin: self._choose_relay(origin) for origin in troubled}
        return True

    def hurry(self, neighbour: str) -> None:
        """Send a neighbour a status with each of the next few messages, since some may be lost."""
        self._schedules[neighbour].urgent = self._step + self._burst
        self.quicken(neighbour)

    def quicken(self, neighbour: str, periods: int = _ACTIVE) -> None:
        """Send a neighbour a status in each of the next few periods."""
        schedule = self._schedules[neighbour]
        until = max(self._step, schedule.sent + self.period) + periods * self.period - 1
        schedule.active = max(schedule.active, min(until, self._step + _ACTIVE * self.period))

    def is_due(self, neighbour: str) -> bool:
        """Whether this step's message to a neighbour needs a status."""
        step, schedule = self._step, self._schedules[neighbour]
        is_heard = not self._health[neighbour].is_down(step)
        news: object = is_heard
        if is_heard and self._is_meshed:
            theirs = self._statuses[neighbour].relay if neighbour in self._statuses else frozenset()
            news = self._asked_of(neighbour), theirs, theirs and theirs & self._reached(neighbour)
        if news != schedule.said:
            schedule.said = news
            self.hurry(neighbour)
        is_periodic = schedule.sent + self.period <= step <= schedule.active
        return step <= schedule.urgent or is_periodic or step % (ROUTINE * self.period) == 0

    def status(self, neighbour: str) -> LinkStatus:
        """Return the status to send to a neighbour, without what the rule adds to it."""
        step, health, theirs = self._step, self._health[neighbour], self.status_of(neighbour)
        self._schedules[neighbour].sent = step
        is_one_way = theirs is not None and not theirs.hears
        detour = is_one_way and step > health.up_since + self._burst
        routes = self._reached(neighbour), self._asked_of(neighbour)
        hears = not health.is_down(step)
        return LinkStatus(self._config.name, neighbour, step, hears, *routes, detour=detour)

    def take_detours(self, neighbour: str) -> list[LinkStatus]:
        """Hand over the statuses that a neighbour is to pass on."""
        return self._detours.pop(neighbour, [])

    def pass_on(self, status: LinkStatus, came_from: str | None = None) -> None:
        """Flood a status that asks for a detour, once."""
        key = status.sender, status.receiver
        if status.detour and status.step > self._passed_on.get(key, -math.inf):
            self._passed_on[key] = status.step
            for neighbour in self._health.keys() - {came_from, status.sender}:
                others = (s for s in self._detours[neighbour] if (s.sender, s.receiver) != key)
                self._detours[neighbour] = [*others, status]

    def receive(self, status: LinkStatus) -> bool:
        """Take a status that is addressed to this robot. Return whether it is the newest."""
        last = self._statuses.get(status.sender)
        if last is not None and status.step < last.step:
            return False
        self._statuses[status.sender] = status
        if last is None or status.hears > last.hears:
            self.hurry(status.sender)
        elif status.detour:
            self.quicken(status.sender)
        return True

    def _choose_relay(self, origin: str) -> str | None:
        """Keep the present relay while it works, and prefer one that hears us.

        Two robots that relay for each other soon have no fresh data, and then choose again.
        """
        current = self._relays.get(origin)
        statuses = map(self.status_of, self._health)
        able = [s for s in statuses if s and origin in s.reached]
        best = max(
            able, key=lambda s: (s.hears, origin not in s.relay, s.sender == current), default=None
        )
        return None if best is None else best.sender

    def _reached(self, neighbour: str) -> frozenset[str]:
        common, since = self._config.links[neighbour].neighbours, self._step - self._burst
        return frozenset(n for n in common if n in self._health and self.contacts[n].until >= since)

    def _asked_of(self, neighbour: str) -> frozenset[str]:
        common = self._config.links[neighbour].neighbours
        return frozenset(
            n for n, relay in self._relays.items() if relay in (neighbour, None) and n in common
        )

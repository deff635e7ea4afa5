"""Schedules a step's messages: each goes once those that it depends on have arrived."""

from collections.abc import Callable, Collection, Mapping
from functools import partial

from ddf_fusion.fusion.network.link_health import LinkHealth
from ddf_fusion.fusion.network.routing import Router
from ddf_fusion.fusion.types.config import AgentConfig
from ddf_fusion.fusion.types.messages import Message


class Exchange:
    """Each link gets one message per sending step, made as soon as it awaits no other neighbour.

    `awaits` maps each neighbour to the others whose messages should come before one goes to it,
    unless it hears them itself.
    """

    def __init__(
        self, config: AgentConfig, awaits: Mapping[str, Collection[str]], start: int, memory: int
    ) -> None:
        self.health: dict[str, LinkHealth] = {}
        self.router = Router(config, self.health, start)
        self._new_health = partial(LinkHealth, config, start, memory)
        self._awaits: dict[str, Collection[str]] = {}
        self.add_links(awaits)
        self._send_every = config.send_every
        self._step = start
        self._unsent: list[str] = []
        self._ready: list[Message] = []

    @property
    def is_complete(self) -> bool:
        """Whether all of the step's messages have been made."""
        return not self._unsent

    def add_links(self, awaits: Mapping[str, Collection[str]]) -> None:
        """Talk to more neighbours."""
        self._awaits.update(awaits)
        self.health.update({n: self._new_health() for n in awaits if n not in self.health})

    def begin(self, step: int) -> None:
        """Start a step. What the last one left unsent is never made."""
        self.router.begin(step)
        self._step = step
        self._unsent = [] if step % self._send_every else list(self.health)

    def make(
        self, compose: Callable[[str], Message], deadline: bool, patient: bool = False
    ) -> None:
        """Make each message that can go now. See `Agent.outbox`."""
        for neighbour in tuple(self._unsent):
            if patient and not deadline and self.awaited() - {neighbour}:
                continue
            for other in () if deadline else self._awaits[neighbour]:
                is_due = other in self.health and self.health[other].is_awaited(self._step)
                if is_due and not self.router.has_direct(neighbour, other):
                    break
            else:
                self._ready.append(compose(neighbour))
                self._unsent.remove(neighbour)

    def collect(self) -> list[Message]:
        """Hand over the messages that have been made."""
        ready, self._ready = self._ready, []
        return ready

    def awaited(self) -> set[str]:
        """Return the neighbours whose message for this step is due and still to be expected."""
        if self._step % self._send_every:
            return set()
        return {n for n, link in self.health.items() if link.is_awaited(self._step)}

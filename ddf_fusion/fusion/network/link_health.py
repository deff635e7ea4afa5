"""What an agent knows about the state of one link."""

from ddf_fusion.fusion.network.clock_offset import ClockOffset
from ddf_fusion.fusion.types.config import AgentConfig

#: A neighbour that sends nothing for this many send periods is silent: nobody waits for it.
SILENCE_PERIODS = 5
#: A link counts as lossy from this loss rate.
LOSSY = 0.02
# Loss is measured over this many send periods.
_LOSS_WINDOW = 100


class LinkHealth:
    """The messages that have come in on one link."""

    def __init__(self, config: AgentConfig, start: int, memory: int) -> None:
        send_every = config.send_every
        self.clock = ClockOffset(config.timeline.dt)
        #: The newest message's step, and this agent's own step when the last one came.
        self.newest: int | None = None
        self.heard_at = start
        #: This agent's step when the link came up, at first or after a silence.
        self.up_since = start
        self._first = start
        self._send_every = send_every
        self._memory = max(memory, _LOSS_WINDOW * send_every)
        self._received: set[int] = set()

    def has_received(self, step: int) -> bool:
        """Whether a recent step's message has come."""
        return step in self._received

    def record_message(self, step: int, now: int) -> None:
        """Record that the message of `step` came during step `now`."""
        if self.is_down(now):
            self.up_since = now
        self._received.add(step)
        self.heard_at = now
        if self.newest is None:
            self._first = self.newest = step
        elif step > self.newest:
            self.newest = step
        if len(self._received) > 2 * self._memory:
            self._received = {seen for seen in self._received if seen >= self.newest - self._memory}

    def is_silent(self, now: int) -> bool:
        """Whether the neighbour has been unheard for too long."""
        return now - self.heard_at > SILENCE_PERIODS * self._send_every

    def is_down(self, now: int) -> bool:
        """Whether the neighbour is silent, or has yet to be heard at all."""
        return self.newest is None or self.is_silent(now)

    def is_awaited(self, now: int) -> bool:
        """Whether the message of the present step may yet come."""
        return now not in self._received and not self.is_silent(now)

    def loss(self, now: int) -> float:
        """Return the fraction of recent messages that never came."""
        if self.newest is None:
            return 1.0
        first = max(self._first, now - _LOSS_WINDOW * self._send_every)
        due = range(first + -first % self._send_every, now, self._send_every)
        return (len(due) - len(self._received.intersection(due))) / len(due) if due else 0.0

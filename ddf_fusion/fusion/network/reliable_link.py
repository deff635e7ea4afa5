"""Reliable delivery over a lossy link, by retransmission with cumulative acknowledgements.

Each message holds all that is still unacknowledged. One number, the step of the newest message
that has come, therefore acknowledges everything that was first sent up to that step.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Generic, TypeVar

from ddf_fusion.fusion.types.payloads import NO_STEP

Item = TypeVar("Item")


@dataclass(slots=True)
class _Pending(Generic[Item]):
    item: Item
    expires: float
    first_sent: int | None = None


class ReliableLink(Generic[Item]):
    """Resends each item in every message to one neighbour, until it is acknowledged or expires.

    link.add(key, item, expires)
    items = link.send(step)          # They travel with `link.newest_received`,
    link.receive(step, acknowledged)  # which the other end takes as `acknowledged`.
    """

    def __init__(self) -> None:
        #: The steps of the first and the newest message from the neighbour.
        self.first_received = self.newest_received = NO_STEP
        #: The step of our newest message that the neighbour has had.
        self.acknowledged = self._newest_sent = NO_STEP
        self._pending: dict[Hashable, _Pending[Item]] = {}

    def add(self, key: Hashable, item: Item, expires: float = math.inf) -> None:
        """Queue an item in place of any other with its key. It is sent up to the step `expires`."""
        self._pending[key] = _Pending(item, expires)

    def discard(self, key: Hashable) -> None:
        """Stop sending an item."""
        self._pending.pop(key, None)

    def prune(self, step: int) -> None:
        """Drop the items that have been acknowledged, or have expired by a step."""
        self._pending = {
            key: pending
            for key, pending in self._pending.items()
            if step <= pending.expires
            and (pending.first_sent is None or pending.first_sent > self.acknowledged)
        }

    def send(self, step: int) -> list[Item]:
        """Return the items for the message of a step, and count them as sent."""
        self._newest_sent, items = step, []
        if self._pending:
            self.prune(step)
        for pending in self._pending.values():
            if pending.first_sent is None:
                pending.first_sent = step
            items.append(pending.item)
        return items

    def receive(self, step: int, acknowledged: int) -> None:
        """Note the step of a message from the neighbour, and the acknowledgement in it."""
        if self.newest_received == NO_STEP:
            self.first_received = step
        self.newest_received = max(self.newest_received, step)
        if acknowledged <= self._newest_sent:  # Else it answers this robot from before a restart.
            self.acknowledged = max(self.acknowledged, acknowledged)

    def map(self, change: Callable[[Item], Item]) -> None:
        """Replace each item."""
        for pending in self._pending.values():
            pending.item = change(pending.item)

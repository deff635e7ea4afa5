"""Reliable delivery over a lossy link.

Each message holds all that is still unacknowledged. One number, the step of the newest message
that has come, therefore acknowledges everything that was first sent up to that step.
"""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from ddf_fusion.fusion.bundle import NOTHING

Item = TypeVar("Item")


class Receipts:
    """How far each end of one link has heard the other, in steps."""

    def __init__(self) -> None:
        #: The first and the newest message from the neighbour.
        self.first_heard = self.heard = NOTHING
        #: The newest message to the neighbour, and the newest that it is known to have had.
        self.sent = self.acknowledged = NOTHING

    def note(self, step: int, acknowledged: int) -> None:
        """Take in a message's step and its acknowledgement."""
        if self.heard == NOTHING:
            self.first_heard = step
        self.heard = max(self.heard, step)
        if acknowledged <= self.sent:  # Otherwise it answers this robot from before a restart.
            self.acknowledged = max(self.acknowledged, acknowledged)


class Owed(Generic[Item]):
    """What goes into every message on one link, until the neighbour acknowledges it."""

    def __init__(self) -> None:
        # Each item, with the step at which it was first sent.
        self._items: dict[Hashable, tuple[Item, int | None]] = {}

    def add(self, key: Hashable, item: Item) -> None:
        """Owe an item, in place of any other with its key."""
        self._items[key] = item, None

    def discard(self, key: Hashable) -> None:
        """Stop sending an item."""
        self._items.pop(key, None)

    def keep(self, is_wanted: Callable[[Item], bool]) -> None:
        """Stop sending all the others."""
        self._items = {key: held for key, held in self._items.items() if is_wanted(held[0])}

    def map(self, change: Callable[[Item], Item]) -> None:
        """Replace each item."""
        self._items = {key: (change(item), sent) for key, (item, sent) in self._items.items()}

    def send(self, step: int, acknowledged: int) -> list[Item]:
        """Return the items for the message of a step, and count them as sent."""
        self._items = {
            key: (item, step if sent is None else sent)
            for key, (item, sent) in self._items.items()
            if sent is None or sent > acknowledged
        }
        return [item for item, _ in self._items.values()]

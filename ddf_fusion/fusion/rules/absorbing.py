"""Rules under which a message becomes part of the receiver's graph."""

from abc import abstractmethod
from functools import partial

from ddf_fusion.fusion.data import Fault, Message
from ddf_fusion.fusion.intake import message_refusal
from ddf_fusion.fusion.life import Life
from ddf_fusion.fusion.rules.graph_rule import GraphRule, sharing_neighbours


class AbsorbingRule(GraphRule):
    """Each message is fused at its own step, so a late one has the steps since taken again.

    All of a step's messages are made before any is fused, and so none waits for another.
    """

    def __init__(self, life: Life) -> None:
        super().__init__(life, dict.fromkeys(sharing_neighbours(life.role), ()))

    def absorb(self, message: Message) -> Fault:
        # One from before the start may have been fused, and passed on, by an earlier life.
        entry = None if message.step < self.life.start else self.filter.journal.at(message.step)
        if entry is None:
            return self.life.too_late(message.step, self.step)
        if message.step < self.step:
            self.filter.journal.mark_stale(message.step)
        else:
            self.exchange.make(self.compose, deadline=True)
            if (fault := self._fuse(message)) is not None:
                return fault
        entry.events.append(partial(self._fuse_again, message))
        return None

    @abstractmethod
    def _fuse(self, message: Message) -> Fault:
        """Fuse a message of the graph's own step, or stay as before and return why."""

    def _fuse_again(self, message: Message) -> Fault:
        fault = self._fuse(message)
        if fault is not None:
            self.life.ledger.record(message_refusal(self.role, message, *fault))
        return fault

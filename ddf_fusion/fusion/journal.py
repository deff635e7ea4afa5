"""The last few steps, kept so that late input can be put where it belongs."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ddf_fusion.fusion.data import Fault
from ddf_fusion.fusion.lineariser import Outlook
from ddf_fusion.fusion.pages import index_of
from ddf_fusion.fusion.reading import Reading
from ddf_fusion.fusion.sensing import Linearised
from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.gaussian import Factor

#: Does something to a rule's state, or returns why that can no longer be done.
Event = Callable[[], Fault]


@dataclass(slots=True)
class Entry:
    """All that is needed to take one step again."""

    step: int
    outlook: Outlook
    #: The rule's state at the step before, and all that was known then when this was first taken.
    state: Any
    before: FactorGraph
    #: The readings at the step itself, and those a little before or after it.
    factors: list[Factor] = field(default_factory=list)
    #: Kept only beside a localiser, whose jump has them linearised again.
    readings: list[Reading] = field(default_factory=list)
    between: list[Linearised] = field(default_factory=list)
    #: What the rule did after the readings, in order. It is done again with the step.
    events: list[Event] = field(default_factory=list)


class Journal:
    """Entries for consecutive steps, newest last, and a mark from which they need redoing.

    Unlike `Pages`, it holds no results. A step changes the rule's state in place, so an entry keeps
    the state from before its step, and the steps are redone from there up to the present.
    """

    def __init__(self, lag: int) -> None:
        self.entries: deque[Entry] = deque(maxlen=lag + 1)
        self.stale_from: int | None = None

    def at(self, step: int) -> Entry | None:
        """Return a step's entry, if it is still here."""
        index = index_of(self.entries, step)
        return None if index is None else self.entries[index]

    def mark_stale(self, step: int) -> None:
        """Note that this step and those after it have to be taken again."""
        if self.stale_from is None or step < self.stale_from:
            self.stale_from = step

    def take_stale(self) -> list[Entry]:
        """Return the entries to redo, oldest first, and clear the mark."""
        first, self.stale_from = self.stale_from, None
        return [entry for entry in self.entries if first is not None and entry.step >= first]

"""A simulated radio network, which may lose, repeat and delay messages."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.radio import RadioRange

# Loss alone makes a reading miss its last repeat too rarely to matter below this chance. Otherwise
# a log of this many seconds repairs it.
_RARE, _REPAIR = 1e-4, 5.0

#: A robot, and a message that reaches it.
Arrival = tuple[str, Message]


@dataclass(frozen=True)
class Faults:
    """The chances that a message is lost, that it is repeated, and that a copy is delayed."""

    loss: float = 0.0
    repeat: float = 0.0
    delay: float = 0.0
    #: A delay is 1 to this many steps, so delayed messages overtake each other.
    longest_delay: int = 5
    #: Whether the link from a sender to a receiver is down at a step.
    is_down: Callable[[str, str, int], bool] | None = None
    seed: int = 0

    def useful_history(self, scenario: Scenario) -> float:
        """Return how much of `history` these faults call for, since many columns make it costly."""
        if self.is_down is not None or scenario.radio_range is not None:
            return scenario.history
        is_missed = self.loss ** (scenario.lag / (scenario.send_every * scenario.dt) + 1) > _RARE
        return min(scenario.history, _REPAIR if is_missed or self.delay else 0.0)


class Network:
    """Decides whether each message is delivered, lost, repeated or delayed.

    The random draws are made per step and link, so every rule meets the same losses. Each message
    of backlog, and each in an open team, has a draw of its own.
    """

    def __init__(self, scenario: Scenario, faults: Faults) -> None:
        links = scenario.topology.links if scenario.open is None else ()
        directed = [pair for a, b in links for pair in ((a, b), (b, a))]
        self._radio = RadioRange.of(scenario)
        self._rows = {pair: row for row, pair in enumerate(directed)}
        self._faults = faults
        self._generator = np.random.default_rng(faults.seed)
        self._backlog_generator = np.random.default_rng([faults.seed, 1])
        self._draws: list[list[float]] = []
        self._delayed: dict[int, list[Arrival]] = defaultdict(list)

    def begin_step(self, step: int, truth: Mapping[str, Array]) -> list[Arrival]:
        """Start a step with some true positions, and return the delayed messages that arrive."""
        if self._radio is not None:
            self._radio.move(truth)
        self._draws = self._generator.random((len(self._rows), 6)).tolist()
        return self._delayed.pop(step, [])

    def transmit(self, message: Message, receiver: str) -> list[Arrival]:
        """Return the copies of a message that arrive at once at one of its receivers."""
        faults = self._faults
        lose, repeat, *delays = (
            self._backlog_generator.random(6).tolist()
            if message.is_backlog or message.broadcast
            else self._draws[self._rows[message.sender, receiver]]
        )
        if lose < faults.loss:
            return []
        if faults.is_down and faults.is_down(message.sender, receiver, message.step):
            return []
        if self._radio is not None and not self._radio.reaches(message.sender, receiver):
            return []
        prompt = []
        for copy in range(2 if repeat < faults.repeat else 1):
            if delays[copy] < faults.delay:
                steps = 1 + int(delays[2 + copy] * faults.longest_delay)
                self._delayed[message.step + steps].append((receiver, message))
            else:
                prompt.append((receiver, message))
        return prompt

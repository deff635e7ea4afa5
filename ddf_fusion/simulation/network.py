"""A simulated radio network, which may lose, repeat and delay messages."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ddf_fusion.fusion.types.messages import Message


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


class Network:
    """Decides whether each message is delivered, lost, repeated or delayed.

    The random draws are made per step and link, so every rule meets the same losses.
    """

    def __init__(self, links: Iterable[tuple[str, str]], faults: Faults) -> None:
        directed = [pair for a, b in links for pair in ((a, b), (b, a))]
        self._rows = {pair: row for row, pair in enumerate(directed)}
        self._faults = faults
        self._generator = np.random.default_rng(faults.seed)
        self._draws: list[list[float]] = []
        self._delayed: dict[int, list[Message]] = defaultdict(list)

    def begin_step(self, step: int) -> list[Message]:
        """Start a step, and return the delayed messages that arrive in it."""
        self._draws = self._generator.random((len(self._rows), 6)).tolist()
        return self._delayed.pop(step, [])

    def transmit(self, message: Message) -> list[Message]:
        """Return the copies of a message that arrive at once."""
        faults = self._faults
        lose, repeat, *delays = self._draws[self._rows[message.sender, message.receiver]]
        if lose < faults.loss:
            return []
        if faults.is_down and faults.is_down(message.sender, message.receiver, message.step):
            return []
        prompt = []
        for copy in range(2 if repeat < faults.repeat else 1):
            if delays[copy] < faults.delay:
                steps = 1 + int(delays[2 + copy] * faults.longest_delay)
                self._delayed[message.step + steps].append(message)
            else:
                prompt.append(message)
        return prompt

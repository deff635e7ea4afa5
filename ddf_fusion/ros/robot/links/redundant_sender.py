"""Sends a small Pool twice over a lossy link.

The rule repeats a lost reading only at the next step, and those delays add up along a route.
"""

from typing import Any

from ddf_fusion.fusion.types.messages import Message
from ddf_fusion.interfaces.wire.traffic import numbers_in
from ddf_fusion.ros.common.base_node import set_timer
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode

# A link counts as lossy from this loss rate. It is low, since the copies hide most of the loss.
_LOSSY = 0.02
# A message with more numbers goes once, as its size may be the cause of the loss.
_MOST_NUMBERS = 400
# When the copy goes, as a fraction of dt: after a short fade, and before a relay stops waiting.
_DELAY = 0.05


class RedundantSender:
    """Sends the copies, and recognises those that neighbours send."""

    def __init__(self, node: AgentNode) -> None:
        self._node = node
        self._due: dict[str, tuple[Any, Any]] = {}
        self._last: dict[str, Any] = {}
        self._timer = node.every(1.0, node.guarded(self._send))
        self._timer.cancel()

    def offer(self, message: Message, publisher: Any, sent: Any) -> None:
        """Have what was just `sent` published again shortly, if that is worth it."""
        agent = self._node.scheduler.agent
        assert agent is not None
        link = agent.links[message.receiver]
        if link.is_silent(agent.step) or link.loss(agent.step) < _LOSSY:
            return
        if numbers_in(message) <= _MOST_NUMBERS:
            if not self._due:
                set_timer(self._timer, _DELAY * self._node.scenario.dt)
            self._due[message.receiver] = publisher, sent

    def is_copy(self, neighbour: str, heard: Any) -> bool:
        """Note a message, and return whether the neighbour's last was the very same."""
        last, self._last[neighbour] = self._last.get(neighbour), heard
        return bool(heard == last)

    def close(self) -> None:
        """Send no more, as the publishers are about to go."""
        self._node.destroy_timer(self._timer)

    def _send(self) -> None:
        self._timer.cancel()
        due, self._due = self._due, {}
        for publisher, sent in due.values():
            publisher.publish(sent)

"""In a simulated team, the radios' range. The simulator's truth says who is within it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ddf_fusion import msg
from ddf_fusion.interfaces import topics
from ddf_fusion.ros.robot.stepping.agent_node import AgentNode
from ddf_fusion.simulation.radio import RadioRange


class SimulatedRadio:
    """Holds back each step of a robot in lockstep until that step's truth has come."""

    def __init__(self, node: AgentNode, radio: RadioRange) -> None:
        self._node, self._radio = node, radio
        self._truth_step = -1
        self._held: tuple[int, Callable[[], None]] | None = None
        node.create_subscription(msg.Truth, topics.TRUTH, self._on_truth, node.listening)

    def when_known(self, step: int, take_step: Callable[[], None]) -> None:
        """Call a function once the scheduler knows who is out of range at a step."""
        self._held = step, take_step
        if step <= self._truth_step:
            self._held, node = None, self._node
            others = node.neighbours if node.team.open is None else node.team.robots
            far = {n for n in others if not self._radio.reaches(node.robot, n)}
            node.scheduler.out_of_range = far
            take_step()

    def _on_truth(self, truth: Any) -> None:
        state, self._truth_step = np.array(truth.state), truth.step
        self._radio.move(self._node.team.true_positions(truth.variables, truth.sizes, state))
        if self._held is not None:
            self._node.guarded(self.when_known)(*self._held)

"""An executor that spends its time on topics and timers."""

import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.service import Service
from rclpy.waitable import Waitable

# Seconds between two polls of the services and QoS events of a busy node.
_PERIOD = 0.05


class LeanExecutor(SingleThreadedExecutor):
    """rclpy builds its wait set anew for each wait, which costs more than a robot's whole step.

    Most of that set is parameter services and QoS events, which seldom have work. This executor
    leaves them out of all but twenty waits per second.
    """

    def __init__(self) -> None:
        super().__init__()
        self._with_all = True
        self._next_with_all = 0.0

    def spin_once(self, timeout_sec: float | None = None) -> None:
        self._with_all = time.monotonic() >= self._next_with_all
        super().spin_once(timeout_sec)

    def can_execute(self, entity: Any) -> bool:
        if isinstance(entity, (Service, Waitable)):
            if not self._with_all:
                return False
            self._next_with_all = time.monotonic() + _PERIOD
        return bool(super().can_execute(entity))

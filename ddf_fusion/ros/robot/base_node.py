"""What the three kinds of node have in common."""

import json
import math
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from ddf_fusion.errors import InputError
from ddf_fusion.recordings.bags import BagWriter
from ddf_fusion.ros.robot import qos
from ddf_fusion.ros.robot.parameters import declare, ineffective_settings
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.scenario.scenario import Scenario

# Seconds between two warnings of one kind.
_QUIET = 5.0


class BaseNode(Node):
    """Has a `scenario` and `settings`, warns without flooding, and can record what passes."""

    def __init__(
        self, name: str, parameters: Sequence[str], arguments: Sequence[str], **options: Any
    ) -> None:
        super().__init__(name, **options)
        self.finished = False
        self._warned: dict[object, float] = {}
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.settings = declare(self, ("scenario", "fusion", "overrides", "lockstep", *parameters))
        self.complaints = list(ineffective_settings(self, arguments))
        for complaint in self.complaints:
            self.warn(complaint, complaint)
        if not self.settings.scenario:
            raise InputError("the parameter 'scenario' is not set")
        self.scenario = _scenario(
            self.settings.scenario, self.settings.overrides, self.settings.fusion
        )
        #: For the topics that the team's own nodes read: how they are sent, and how listened to.
        self.sending = qos.LOCKSTEP if self.settings.lockstep else qos.OUTPUT
        self.listening = qos.LOCKSTEP if self.settings.lockstep else qos.BEST_EFFORT
        self._bag: BagWriter | None = None

    def now(self) -> float:
        """Return the ROS time in seconds."""
        return float(self.get_clock().now().nanoseconds / 1e9)

    def warn(self, kind: object, text: str) -> None:
        """Log a warning, unless one of its kind was logged just now."""
        if time.monotonic() - self._warned.get(kind, -math.inf) >= _QUIET:
            self._warned[kind] = time.monotonic()
            self.get_logger().warning(text)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """Return a timer that runs whatever the ROS clock does."""
        return self.create_timer(seconds, callback, clock=self._steady)

    def start_recording(self) -> None:
        """Open the bag that the parameter `record` names, if any."""
        if self.settings.record:
            self._bag = BagWriter(Path(self.settings.record))

    def record(self, topic: str, message: Any, seconds: float | None = None) -> None:
        """Add a message to the bag, if there is one. A full disk ends the bag, not the node."""
        if self._bag is None:
            return
        stamp = max(0, round(1e9 * (self.now() if seconds is None else seconds)))
        try:
            self._bag.write(topic, stamp, message)
        except OSError as error:
            self._bag = None
            self.complaints.append(f"recording has stopped: {error}")
            self.warn("recording", self.complaints[-1])

    def close(self) -> None:
        """Finish any files, and leave the network."""
        if self._bag is not None:
            self._bag.close()
        self.destroy_node()


def set_timer(timer: Any, seconds: float) -> None:
    """Make a timer fire next in so many seconds."""
    timer.timer_period_ns = max(1000, round(1e9 * seconds))
    timer.reset()


@lru_cache(maxsize=1)
def _scenario(source: str, overrides: str, fusion: str) -> Scenario:
    """Load the scenario once for all the nodes of a process."""
    try:
        changes = dict(json.loads(overrides))
    except (TypeError, ValueError) as error:
        raise InputError(f"parameter overrides: it is not a JSON mapping: {error}") from None
    return load_scenario(source, **(changes | {"fusion": fusion} if fusion else changes))

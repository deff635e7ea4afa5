"""What the nodes of a robot, of the simulator and of the monitor have in common."""

import json
import math
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from rclpy.clock import Clock, ClockType

from ddf_fusion.errors import InputError
from ddf_fusion.recordings.bags.recorder import Recorder
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.parameters import declare, ineffective_settings
from ddf_fusion.ros.common.qos import OverridableNode
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.scenario.scenario import Scenario

# Seconds between two warnings of one kind.
_QUIET = 5.0


class BaseNode(OverridableNode):
    """Has a `scenario` and `settings`, warns without flooding, and can record what passes."""

    def __init__(
        self, name: str, parameters: Sequence[str], arguments: Sequence[str], **options: Any
    ) -> None:
        super().__init__(name, **options)
        self.finished = False
        self._warned: dict[object, float] = {}
        self._steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.settings = declare(self, ("scenario", "fusion", "overrides", "lockstep", *parameters))
        self._complaints: list[str] = []
        for complaint in ineffective_settings(self, arguments):
            self.complain(complaint)
        if not self.settings.scenario:
            raise InputError(
                "the parameter 'scenario' is not set; give it a scenario's file or name"
            )
        self.scenario = _scenario(
            self.settings.scenario, self.settings.overrides, self.settings.fusion
        )
        #: The QoS of publishers and of subscriptions, for the topics that the team's own nodes
        #: read.
        self.sending = qos.LOCKSTEP if self.settings.lockstep else qos.OUTPUT
        self.listening = qos.LOCKSTEP if self.settings.lockstep else qos.BEST_EFFORT
        #: None unless the parameter `record` is set.
        self.recorder: Recorder | None = None

    @property
    def complaints(self) -> list[str]:
        """What is wrong with the settings or the recording, for the diagnostics."""
        self._check_recording()
        return self._complaints

    def now(self) -> float:
        """Return the ROS time in seconds."""
        return float(self.get_clock().now().nanoseconds / 1e9)

    def warn(self, kind: object, text: str) -> None:
        """Log a warning, unless one of its kind was logged just now."""
        if time.monotonic() - self._warned.get(kind, -math.inf) >= _QUIET:
            self._warned[kind] = time.monotonic()
            self.get_logger().warning(text)

    def complain(self, text: str) -> None:
        """Warn of a setting that has no effect, and keep that in the diagnostics."""
        self._complaints.append(text)
        self.warn(text, text)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """Return a timer on the steady clock, which runs even if the ROS clock stops or jumps."""
        return self.create_timer(seconds, callback, clock=self._steady)

    def start_recording(self) -> None:
        """Record where the parameter `record` says, if anywhere. A failure ends only the bag."""
        if not self.settings.record:
            return
        if self.recorder is None:
            recorder = self.recorder = Recorder(Path(self.settings.record))
            if not recorder.problem:
                moved = recorder.folder != recorder.wanted
                why = f", because {recorder.wanted} exists already" if moved else ""
                self.get_logger().info(f"recording to {recorder.folder}{why}")
        self._check_recording()

    def record(self, topic: str, message: Any, seconds: float | None = None) -> None:
        """Add a message to the bag, if there is one. This never waits for the disk."""
        if self.recorder is not None:
            self.recorder.record(topic, self.now() if seconds is None else seconds, message)
            self._check_recording()

    def close(self) -> None:
        """Finish any files, and leave the network."""
        if self.recorder is not None:
            self.recorder.close()
            self._check_recording()
        self.destroy_node()

    def _check_recording(self) -> None:
        problem = "" if self.recorder is None else self.recorder.problem
        if problem and problem not in self._complaints:
            self._complaints.append(problem)
            self.warn("recording", problem)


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

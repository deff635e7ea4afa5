"""A robot's and its links' health, for /diagnostics."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import median

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ddf_fusion.errors import RejectedInput
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.health import Ledger, LinkHealth
from ddf_fusion.fusion.intake import link_label

# A rejection colours its status for this many seconds.
_RECENT = 5.0
_HARMLESS = ("repeated", "outlier")
_FATAL = ("scenario", "version")


class Diagnostics:
    """Gathers step times and rejections, and words them as statuses."""

    def __init__(self, robot: str, neighbours: Sequence[str], ledger: Ledger) -> None:
        #: The processor time that each recent step took.
        self.step_seconds: deque[float] = deque(maxlen=100)
        self._robot = robot
        self._neighbours = {link_label(neighbour): neighbour for neighbour in neighbours}
        self._ledger = ledger
        self._troubles: dict[str | None, tuple[float, str, str]] = {}

    def note(self, rejection: RejectedInput) -> None:
        """Remember a rejection as the latest trouble of its link, or else of the robot."""
        if rejection.cause not in _HARMLESS:
            subject = self._neighbours.get(rejection.source)
            self._troubles[subject] = time.monotonic(), rejection.cause, str(rejection)

    def statuses(self, agent: Agent | None, complaints: Sequence[str]) -> list[DiagnosticStatus]:
        """Return the robot's status, then each link's."""
        values: dict[str, object] = {"step": "none" if agent is None else agent.step}
        if self.step_seconds:
            values["step time, median (ms)"] = f"{1e3 * median(self.step_seconds):.3f}"
            values["step time, most (ms)"] = f"{1e3 * max(self.step_seconds):.3f}"
        problem = "waiting for the clock" if agent is None else "; ".join(complaints)
        links = [self._link(neighbour, agent) for neighbour in self._neighbours.values()]
        return [self._status(None, values, problem), *links]

    def _link(self, neighbour: str, agent: Agent | None) -> DiagnosticStatus:
        health: LinkHealth | None = None if agent is None else agent.links[neighbour]
        if agent is None or health is None or health.newest is None:
            return self._status(neighbour, {"age (s)": "inf", "loss": "1.00"}, "nothing heard yet")
        age = max(0, agent.step - health.newest) * agent.role.timeline.dt
        values = {
            "age (s)": f"{age:.2f}",
            "loss": f"{health.loss(agent.step):.2f}",
            "up since": f"{agent.role.timeline.time(health.up_since):.2f}",
        }
        return self._status(neighbour, values, "silent" if health.is_silent(agent.step) else "")

    def _status(
        self, neighbour: str | None, values: Mapping[str, object], problem: str
    ) -> DiagnosticStatus:
        counts = {
            f"rejected, {cause}" + ("" if neighbour else f" ({source})"): count
            for (source, cause), count in self._ledger.counts.items()
            if self._neighbours.get(source) == neighbour
        }
        level = DiagnosticStatus.WARN if problem else DiagnosticStatus.OK
        when, cause, text = self._troubles.get(neighbour, (-_RECENT, "", ""))
        if time.monotonic() - when < _RECENT:
            level, problem = (
                DiagnosticStatus.ERROR if cause in _FATAL else DiagnosticStatus.WARN,
                text,
            )
        return DiagnosticStatus(
            level=level,
            name=f"ddf_fusion: {self._robot}" + (f": {link_label(neighbour)}" if neighbour else ""),
            message=problem or "fusing",
            hardware_id=self._robot,
            values=[
                KeyValue(key=key, value=str(value)) for key, value in {**values, **counts}.items()
            ],
        )

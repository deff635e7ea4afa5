"""The health of a robot, its links and its sensors, for /diagnostics."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import datetime, timezone
from statistics import median

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ddf_fusion.errors import RejectedInput
from ddf_fusion.evaluation.beliefs import noticeably_behind
from ddf_fusion.fusion.agent import Agent
from ddf_fusion.fusion.health.sensors import SensorHealth
from ddf_fusion.fusion.open_team.admission import robot_label
from ddf_fusion.fusion.open_team.agent import OpenAgent
from ddf_fusion.fusion.types.ledger import Ledger, link_label

# A rejection raises the level of its status for this many seconds.
_RECENT = 5.0
# A later time than this many seconds is a date.
_YEAR_2000 = 946_684_800
_HARMLESS = ("repeated", "outlier", "no_return", "frame_jump", "origin")
_FATAL = ("scenario", "version")
# These last for as long as their cause does, so they are read from the agent.
_LASTING = ("quiet", "never_heard", "disagrees", "slip", "clock", "lost", "duplicate")


class Diagnostics:
    """Collects step times, rejections and clock offsets, and reports them as statuses.

    Robots in `lockstep` have no clocks of their own, and so no offsets.
    """

    def __init__(
        self, robot: str, neighbours: Sequence[str], ledger: Ledger, lockstep: bool = False
    ) -> None:
        #: The processor time that each recent step took.
        self.step_seconds: deque[float] = deque(maxlen=100)
        self._robot, self._lockstep = robot, lockstep
        self._links = {link_label(neighbour): neighbour for neighbour in neighbours}
        self._ledger, self._first_step = ledger, 0
        self._problems: dict[str | None, tuple[float, str, str]] = {}

    def note(self, rejection: RejectedInput) -> None:
        """Remember a rejection as the latest problem of its link, or else of the robot."""
        if rejection.cause not in _HARMLESS + _LASTING:
            subject = rejection.source if rejection.source in self._links else None
            # A robot that an open team refuses is no error of the team's.
            cause = "" if rejection.source.startswith(robot_label("")) else rejection.cause
            text = f"{rejection.source}: {rejection.detail} [{rejection.cause}]"
            self._problems[subject] = time.monotonic(), cause, text

    def statuses(self, agent: Agent | None, complaints: Sequence[str]) -> list[DiagnosticStatus]:
        """Return the robot's status, then each link's and each sensor's."""
        if isinstance(agent, OpenAgent):
            heard = (name for name, link in agent.links.items() if not link.is_silent(agent.step))
            self._links = {link_label(name): name for name in sorted(heard)}
            self._problems = {s: p for s, p in self._problems.items() if s in (None, *self._links)}
        values: dict[str, object] = {"step": "none" if agent is None else self._step(agent)}
        if self.step_seconds:
            values["step time, median (ms)"] = f"{1e3 * median(self.step_seconds):.3f}"
            values["step time, most (ms)"] = f"{1e3 * max(self.step_seconds):.3f}"
        for kind, counts in (("rejected", self._ledger.counts), ("noticed", self._ledger.notices)):
            own = ((s, cause, n) for (s, cause), n in counts.items() if s not in self._links)
            values |= {f"{kind}, {cause} ({source})": count for source, cause, count in own}
        links = [self._link(label, agent) for label in self._links]
        if agent is None:
            return [self._status(None, values, "waiting for the clock"), *links]
        if agent.log_bytes:
            values["log (MB)"] = f"{agent.log_bytes / 1e6:.1f}"
        values |= {f"behind {name} (s)": f"{late:.1f}" for name, late in agent.behind.items()}
        problems = [
            *complaints,
            *(f"{n} is lost ({why})" for n, why in sorted(agent.advice.items())),
        ]
        problems += [
            f"{name} is suspect, contradicted by {', '.join(sensors)}"
            for name, sensors in sorted(agent.suspects.items())
        ]
        if isinstance(agent, OpenAgent):
            values |= _team_values(agent)
            problems += [f"{name}: {text}" for name, text in agent.conflicts.items()]
        behind = noticeably_behind(agent).items()
        problems += [f"the data of {name} is {late:.0f} s behind" for name, late in behind]
        sensors = map(self._sensor, agent.sensors.values())
        return [self._status(None, values, "; ".join(problems)), *links, *sensors]

    def _step(self, agent: Agent) -> int:
        """On a clock that counts from 1970, steps count from the first that is reported."""
        if agent.step * agent.role.timeline.dt < _YEAR_2000:
            return agent.step
        self._first_step = min(self._first_step or agent.step, agent.step)
        return agent.step - self._first_step

    def _link(self, label: str, agent: Agent | None) -> DiagnosticStatus:
        values: dict[str, object] = {"age (s)": "inf", "loss": "1.00"}
        problem = "nothing heard yet"
        if agent is not None:
            health, timeline = agent.links[self._links[label]], agent.role.timeline
            if health.newest is not None:
                values["age (s)"] = f"{max(0, agent.step - health.newest) * timeline.dt:.2f}"
                values["loss"] = f"{health.loss(agent.step):.2f}"
                values["up since"] = _time(timeline.time(health.up_since))
                problem = "silent" if health.is_silent(agent.step) else ""
            if health.clock.offset is not None and not self._lockstep:
                values["clock offset (s)"] = f"{health.clock.offset:.3f}"
                problem = "; ".join(filter(None, (problem, health.clock.problem)))
        counts = self._ledger.counts.items()
        values |= {f"rejected, {cause}": n for (source, cause), n in counts if source == label}
        return self._status(label, values, problem)

    def _sensor(self, health: SensorHealth) -> DiagnosticStatus:
        outliers = self._ledger.counts[health.label, "outlier"]
        values: dict[str, object] = {"readings": health.readings, "outliers": outliers}
        if health.innovations.checked:
            values["innovations / expected"] = f"{health.innovations.spread:.2f}"
            values["bias"] = ", ".join(f"{bias:+.3g}" for bias in health.innovations.bias[0])
        return self._status(health.label, values, health.problem or "")

    def _status(
        self, subject: str | None, values: Mapping[str, object], problem: str
    ) -> DiagnosticStatus:
        level = DiagnosticStatus.WARN if problem else DiagnosticStatus.OK
        when, cause, text = self._problems.get(subject, (-_RECENT, "", ""))
        if time.monotonic() - when < _RECENT:
            level = DiagnosticStatus.ERROR if cause in _FATAL else DiagnosticStatus.WARN
            problem = "; ".join(filter(None, (text, problem)))
        return DiagnosticStatus(
            level=level,
            name=f"ddf_fusion: {self._robot}" + (f": {subject}" if subject else ""),
            message=problem or "fusing",
            hardware_id=self._robot,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )


def _time(seconds: float) -> str:
    if not _YEAR_2000 < seconds < 10 * _YEAR_2000:
        return f"{seconds:.2f}"
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="milliseconds")


def _team_values(agent: OpenAgent) -> dict[str, object]:
    origin, heard = agent.frame_origin, agent.last_heard
    return {
        "teammates": len(heard),
        "frame": "the scenario's" if origin is None else f"the start pose of {origin}",
        **{f"last heard {name} (s)": f"{age:.1f}" for name, age in heard.items()},
    }

"""Watches an agent's sensors for repeats, silence and disagreement."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ddf_fusion.errors import Notice, RejectedInput
from ddf_fusion.fusion.health.innovations import InnovationSummary, Parts, is_healthy
from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.integrity import IntegrityReport
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.sources import OdometrySource

# With no `timeout`, a sensor is quiet after this many seconds and this many usual intervals.
_QUIET_SECONDS = 5.0
_QUIET_INTERVALS = 5
# Seconds between two looks at the sensors.
_PERIOD = 0.5
# A variable is reported once it has been unknown for this many calls of `check_timeouts`, and again
# at intervals of the second if the remedy has changed.
_UNKNOWN_ROUNDS, _ADVICE_ROUNDS = 3, 20

_SLIP = (
    "the pose that it drives contradicts the robot's other sensors; its wheels may be slipping, or "
    "the robot was moved or started elsewhere, unless the only sensor that sees this is wrong"
)
_OUTLIER = (
    "a reading is not used, because it is too far from its prediction to be noise; if that is "
    "frequent, check the sensor's variance"
)
_SIDEWAYS = "its sideways speed is ignored, because the pose's model does not set takes_sideways"


@dataclass
class SensorHealth:
    """What has come from one sensor. Times are the agent's steps."""

    label: str
    is_odometry: bool
    timeout: float | None
    heard_at: int
    readings: int = 0
    #: Why it counts as quiet, while it does.
    silence: str | None = None
    innovations: InnovationSummary = field(default_factory=InnovationSummary)
    #: The usual time between its readings.
    interval: float = 0.0
    #: How it contradicts the other data, while it does, and how many outliers have been reported.
    fault: str | None = None
    outliers: int = 0

    @property
    def problem(self) -> str | None:
        """What is wrong with it now, if anything is."""
        return self.silence or self.fault


class SensorMonitor:
    """Keeps the `health` of each sensor, by robot and name, and tells the ledger of each change."""

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._timeline = context.config.timeline
        self.health = {
            key[:2]: SensorHealth(
                sensor_label(*key[:2]), isinstance(s, OdometrySource), s.timeout, context.start
            )
            for key, s in (*context.config.sources.items(), *context.config.detectors.items())
        }
        self._used: dict[int, set[object]] = {}
        self._next_round = self._next_review = context.start
        self._unknown_rounds: dict[str, int] = {}
        self._advised: dict[str, str] = {}
        # A pose that starts unknown gets no warning, unless some sensor needs it for its readings.
        observed = (s.scope.names for s in context.config.measuring if s.observer)
        self._exempt = set(context.config.odometry).difference(*observed)

    def has_used(self, step: int, reading: AnyReading) -> bool:
        """Whether the same source has given this very value with this very stamp before."""
        return reading.identity in self._used.get(step, ())

    def record_heard(self, reading: AnyReading, now: int) -> SensorHealth:
        """Note that a sensor is alive."""
        health = self.health[reading.source.sensor]
        if health.readings and now != health.heard_at:
            health.interval += 0.2 * (now - health.heard_at - health.interval)
        health.heard_at, health.silence = now, None
        health.readings += 1
        return health

    def record_used(self, step: int, reading: AnyReading, now: int) -> None:
        """Note a reading that the agent has accepted."""
        used = self._used.get(step)
        if used is None:
            used = self._used[step] = set()
        used.add(reading.identity)
        health = self.record_heard(reading, now)
        if health.is_odometry and len(reading.value) > reading.source.size:
            self._check_sideways(health, reading)

    def is_review_due(self, now: int) -> bool:
        """Whether to call `review` before the agent leaves a step."""
        return now >= self._next_review

    def review(
        self, now: int, reports: Sequence[IntegrityReport], faults: Mapping[tuple[str, str], str]
    ) -> None:
        """Take in the filters' findings and the detectors' `faults`, and report what is new."""
        self._next_review, time = now + self._timeline.steps_in(_PERIOD), self._timeline.time(now)
        parts: dict[tuple[str, str], Parts] = defaultdict(list)
        for report in reports:
            for sensor, rows in report.rows.items():
                parts[sensor].append((report, rows))
        are_healthy = all(map(is_healthy, reports))
        unconfirmed = {n for r in reports for n, s in r.suspects.items() if s.is_unconfirmed}
        slipping = {s.sensor for n, s in self._context.config.odometry.items() if n in unconfirmed}
        for sensor, health in self.health.items():
            summary = health.innovations
            before, was_noisy = health.fault, summary.is_noisy
            if sensor in parts:
                summary.update(parts[sensor], are_healthy)
            health.fault = _SLIP if sensor in slipping else summary.fault or faults.get(sensor)
            # Until its noise level is known, a noisy sensor can look biased.
            if health.fault and (not before or summary.is_noisy > was_noisy):
                self._notify(
                    health, "slip" if sensor in slipping else "disagrees", time, health.fault
                )
            while health.outliers < summary.outliers:
                health.outliers += 1
                self._context.ledger.record(RejectedInput(health.label, "outlier", time, _OUTLIER))

    def check_timeouts(self, now: int, advise: Callable[[], Mapping[str, str]]) -> None:
        """Twice a second, report quiet sensors and unknown variables, and prune old readings."""
        if now < self._next_round:
            return
        self._next_round = now + self._timeline.steps_in(_PERIOD)
        self._used = {k: used for k, used in self._used.items() if k >= now - self._context.lag}
        unknown = advise()
        if now > self._context.start:  # The first step may not have been computed yet.
            self._exempt &= unknown.keys()
        before, watched = self._unknown_rounds, sorted(unknown.keys() - self._exempt)
        self._unknown_rounds = {name: before.get(name, 0) + 1 for name in watched}
        self._advised = {name: text for name, text in self._advised.items() if name in unknown}
        for name in watched:
            is_due = self._unknown_rounds[name] % _ADVICE_ROUNDS == _UNKNOWN_ROUNDS
            if is_due and self._advised.get(name) != (remedy := unknown[name].rpartition(";")[2]):
                self._advised[name], time = remedy, self._timeline.time(now)
                detail = f"it is unknown, because {unknown[name]}"
                self._context.ledger.record(Notice(f"variable {name}", "lost", time, detail))
        for health in self.health.values():
            silent = (now - health.heard_at) * self._timeline.dt
            if health.silence is None and silent > self._timeout(health):
                health.silence = _describe_silence(health, silent)
                cause = "quiet" if health.readings else "never_heard"
                self._notify(health, cause, self._timeline.time(now), health.silence)

    def _timeout(self, health: SensorHealth) -> float:
        if health.timeout is not None:
            return health.timeout
        if health.is_odometry and health.readings:
            return HOLD
        return max(_QUIET_SECONDS, _QUIET_INTERVALS * health.interval * self._timeline.dt)

    def _check_sideways(self, health: SensorHealth, reading: AnyReading) -> None:
        source = reading.source
        if not source.operands[0].motion.takes_sideways and reading.value[source.size :].any():
            self._notify(health, "sideways", reading.time, _SIDEWAYS)

    def _notify(self, health: SensorHealth, cause: str, time: float, detail: str) -> None:
        self._context.ledger.record(Notice(health.label, cause, time, detail))


def _describe_silence(health: SensorHealth, seconds: float) -> str:
    if health.readings:
        effect = ", so its pose is growing uncertain" if health.is_odometry else ""
        quiet = f"it has been quiet for over {math.floor(seconds * 10) / 10:g} s{effect}"
        return f"{quiet}; check its driver, or raise its timeout if such pauses are normal"
    effect = ", so nothing drives its pose" if health.is_odometry else ""
    return f"it has not been heard since the robot started{effect}; check its topic's name and type"

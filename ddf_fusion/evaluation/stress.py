"""Runs a fault campaign through the deployed agents, and compares each run with a healthy one.

A step at which the healthy run has the same trouble is not counted. Each track of a group counts as
a variable, but one that first misleads after the fault, and only briefly, does not delay the
recovery. A member with no track is not counted.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

from ddf_fusion.evaluation.campaign import Limits, limits_of
from ddf_fusion.evaluation.detectability import THRESHOLD, Detectability
from ddf_fusion.evaluation.misleading import Judge, Record
from ddf_fusion.evaluation.parallel import in_parallel
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.faults import Fault, FaultyWorld, Thinning, Trial
from ddf_fusion.simulation.team import Team


class Verdict(str, Enum):
    """Whether a fault misled for too long, and if so, why."""

    PASSED = "passed"
    #: It changed no reading and no true state, so it tested nothing.
    UNTESTED = "untested"
    #: Even a test that knew its signature would not have seen it in time.
    UNDETECTABLE = "undetectable"
    #: The readings are those that a real displacement would give.
    LIKE_MOTION = "like_motion"
    MISSED = "missed"
    #: The estimator raised an exception.
    CRASHED = "crashed"


@dataclass(frozen=True)
class Outcome:
    """What one fault did, beyond what the healthy run has too. Times are in seconds."""

    trial: Trial
    fault: Fault
    verdict: Verdict
    time_to_alert: float
    #: The robot and the variable or group that misled for that long.
    worst: tuple[str, str] | None
    #: From the fault's start until it shows in the data, if it ever does.
    detectable_after: float | None
    #: From the fault's end. It is infinite if the estimate is not well when the run ends.
    time_to_recover: float
    largest_error: float
    #: The longest times for which one estimate was suspect, and suspect with a hazardous error.
    time_suspect: float
    time_uncovered: float
    #: The sensors that warnings named, as ROBOT/SENSOR.
    named: list[str]
    crash: str | None


@dataclass(frozen=True)
class Campaign:
    """The outcome of each fault."""

    scenario: Scenario
    limits: Limits
    outcomes: list[Outcome]
    #: By variable or group and by "misleading", "suspect" or "unknown", its most seconds as that
    #: in any healthy run.
    healthy: dict[tuple[str, str], float]

    def having(self, *verdicts: Verdict) -> list[Outcome]:
        """Return the outcomes with one of some verdicts."""
        return [outcome for outcome in self.outcomes if outcome.verdict in verdicts]

    @property
    def tested(self) -> list[Outcome]:
        """The faults that changed something."""
        return [outcome for outcome in self.outcomes if outcome.verdict is not Verdict.UNTESTED]

    @property
    def misleading(self) -> list[Outcome]:
        """The faults that misled for too long, or ended the run."""
        return [outcome for outcome in self.tested if outcome.verdict is not Verdict.PASSED]

    @property
    def unrecovered(self) -> list[Outcome]:
        """The faults after which the estimate was not well in time."""
        return [o for o in self.tested if o.time_to_recover > self.limits.recovery]


@dataclass
class _Run:
    records: dict[tuple[str, str], Record] = field(default_factory=dict)
    #: By sensor and cause, the step of the first warning.
    warnings: dict[tuple[str, str], int] = field(default_factory=dict)
    is_touched: bool = False
    #: The first steps at which the fault can be told from healthy data, and from real motion.
    detectable: float = math.inf
    unlike_motion: float = math.inf
    crash: str | None = None


def healthy_trials(trials: Sequence[Trial]) -> list[Trial]:
    """Return the runs with no fault that some trials are compared with."""
    by_length = sorted(trials, key=lambda trial: trial.steps)
    return list({trial.thinning: replace(trial, fault=None) for trial in by_length}.values())


def stress(
    scenario: Scenario, trials: Sequence[Trial], progress: Callable[[int], None] = lambda done: None
) -> Campaign:
    """Run trials of one seed on all cores. `progress` counts them and their `healthy_trials`."""
    jobs, outcomes = [*healthy_trials(trials), *trials], []
    baselines: dict[Thinning, _Run] = {}
    for trial, run in zip(jobs, in_parallel(_run, scenario, jobs), strict=True):
        if trial.fault is None:
            baselines[trial.thinning] = run
        else:
            outcomes.append(_outcome(scenario, trial, trial.fault, run, baselines[trial.thinning]))
        progress(1)
    healthy: dict[tuple[str, str], float] = {}
    for (_, name), record in (item for run in baselines.values() for item in run.records.items()):
        longest = max(record.misleading.values(), key=len, default=[])
        states = {"misleading": longest, "suspect": record.suspect, "unknown": record.unknown}
        for state, steps in states.items():
            if (seconds := len(steps) * scenario.dt) > healthy.get((name, state), 0.0):
                healthy[name, state] = seconds
    return Campaign(scenario, limits_of(scenario), outcomes, healthy)


def _run(scenario: Scenario, trial: Trial) -> _Run:
    world, team, judge, run = FaultyWorld(scenario, trial), Team(scenario), Judge(scenario), _Run()
    evidence = Detectability(scenario, trial.fault) if trial.fault else None
    labels = {
        sensor_label(robot, sensor): f"{robot}/{sensor}"
        for robot, spec in scenario.robots.items()
        for sensor in spec.sensors
    }
    for step in range(trial.steps):
        if step:
            world.advance()
        readings, members = world.measure(), world.members
        if evidence:
            evidence.update(world, readings)
            if evidence.non_centrality >= THRESHOLD:
                run.detectable = min(run.detectable, step)
            if evidence.unlike_motion >= THRESHOLD:
                run.unlike_motion = min(run.unlike_motion, step)
        try:
            estimates = team.step(step, readings)
        except Exception as error:
            if trial.fault is None:
                raise
            run.crash = f"{type(error).__name__}: {error}"
            break
        for estimate in estimates:
            judge.add(estimate, world.states, members)
        for label, cause in (*team.ledger.counts, *team.ledger.notices):
            if label in labels:
                run.warnings.setdefault((labels[label], cause), step)
    run.records, run.is_touched = dict(judge.records), world.is_touched
    for record in run.records.values():
        record.misleading = dict(record.misleading)
    return run


def _outcome(scenario: Scenario, trial: Trial, fault: Fault, run: _Run, healthy: _Run) -> Outcome:
    def seconds(steps: float) -> float:
        return round(steps * scenario.dt, 9)

    limit = limits_of(scenario).alert
    misled: list[tuple[tuple[str, str], list[int]]] = []
    last_unwell, suspect, uncovered, largest = -1, 0, 0, 0.0
    for key, record in run.records.items():
        usual = healthy.records.get(key, Record())
        unwell = (record.unknown | record.suspect) - usual.unknown - usual.suspect
        for track, steps in _blamed(record, usual):
            misled.append((key, steps))
            # Tracks that briefly outlive their members come and go in any run.
            if not track or steps[0] < fault.stop or seconds(len(steps)) > limit:
                unwell.update(steps)
        last_unwell = max([last_unwell, *unwell])
        suspect = max(suspect, len(record.suspect - usual.suspect))
        uncovered = max(uncovered, len(record.uncovered - usual.uncovered))
        errors = (e for step, e in record.errors.items() if e > usual.errors.get(step, 0.0) + 1e-6)
        largest = max([largest, *errors])
    worst, steps = max(misled, key=lambda item: len(item[1]), default=(None, []))

    def longest(counts: Callable[[int], bool]) -> float:
        return seconds(max((sum(map(counts, steps)) for _, steps in misled), default=0))

    if run.crash:
        verdict = Verdict.CRASHED
    elif not run.is_touched:
        verdict = Verdict.UNTESTED
    elif seconds(len(steps)) <= limit:
        verdict = Verdict.PASSED
    elif longest(lambda k: k >= run.detectable) <= limit < longest(lambda k: k < run.detectable):
        verdict = Verdict.UNDETECTABLE
    else:
        told = max(run.detectable, min(run.unlike_motion, fault.stop))
        is_excused = longest(lambda k: k >= told) <= limit < longest(lambda k: k < told)
        verdict = Verdict.LIKE_MOTION if is_excused else Verdict.MISSED
    is_well = last_unwell < trial.steps - 1 and not run.crash
    named = {
        sensor
        for (sensor, cause), step in run.warnings.items()
        if step < healthy.warnings.get((sensor, cause), math.inf)
    }
    return Outcome(
        trial,
        fault,
        verdict,
        seconds(len(steps)),
        worst,
        seconds(run.detectable - fault.start) if math.isfinite(run.detectable) else None,
        seconds(max(0, last_unwell + 1 - fault.stop)) if is_well else math.inf,
        largest,
        seconds(suspect),
        seconds(uncovered),
        sorted(named),
        run.crash,
    )


def _blamed(record: Record, healthy: Record) -> Iterator[tuple[str, list[int]]]:
    """Yield each track's misleading steps, but for those at which as many mislead with no fault."""
    counts, usual = (
        Counter(step for steps in r.misleading.values() for step in steps)
        for r in (record, healthy)
    )
    for track, steps in record.misleading.items():
        if blamed := [step for step in steps if counts[step] > usual[step]]:
            yield track, blamed

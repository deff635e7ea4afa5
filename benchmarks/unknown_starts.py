"""Real drones, and real robots that switch on one by one, with starts that they do not know.

DDF_FUSION_DRONES and DDF_FUSION_MRCLAM name the folders. With no loss every robot has the
centralized estimate, so one filter stands for the team.
"""

import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ddf_fusion.evaluation.metrics import ellipse_nees, nees
from ddf_fusion.recordings.opening import Recording, open_recording
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.loading import load_scenario, with_overrides
from ddf_fusion.simulation.team import step_alone

_ANYWHERE = {"prior": {"mean": [0, 0, 0], "variance": [100, 100, 10]}}
_SETS, _LATEST_START, _SECONDS = 10, 400.0, 600.0


@dataclass(frozen=True)
class Result:
    """Scores of the poses while they are known. Those relative to the first need all to be."""

    #: By pose that was unknown at first, the second at which it was found.
    found: Mapping[str, float]
    rmse: float
    relative_rmse: float
    inside: float
    #: The largest error in standard deviations, also of a pose that is unknown.
    worst_deviations: float
    #: The processor time of each step.
    seconds: list[float]


def converted(folder: Path, name: str) -> Recording:
    """Open a log with its scenario and its truth."""
    scenario = load_scenario(folder / f"{name}.yaml")
    truth = folder / f"{name.removesuffix('_no_anchors')}.truth.csv"
    return open_recording(folder / f"{name}.csv", scenario, truth)


def switched_on_at_random(folder: Path, seed: int) -> Recording:
    """Return MRCLAM with robots 2 to 5 neither measuring nor seen before some random time."""
    recording = open_recording(folder, load_scenario("mrclam_cooperative"))
    start = recording.scenario.timeline.start
    times = start + np.random.default_rng(seed).uniform(0, _LATEST_START, 4).round()
    on = {f"{kind}{n}": t for n, t in enumerate(times, 2) for kind in ("robot", "pose")}
    kept = [
        each
        for each in recording.measurements
        if max(on.get(each.robot, 0), on.get(each.target, 0)) <= each.time < start + _SECONDS
    ]
    unknown = {f"pose{number}": _ANYWHERE for number in range(2, 6)}
    scenario = with_overrides(recording.scenario, variables=unknown)
    return replace(recording, scenario=scenario, measurements=kept)


def score(recording: Recording) -> Result:
    """Replay a recording."""
    scenario, agent = recording.scenario, make_central_agent(recording.scenario)
    found: dict[str, float] = {}
    squares, inside, relative, seconds, worst = [], [], [], [], 0.0
    for step, measurements in enumerate(recording.by_step()):
        began = time.process_time()
        estimate = step_alone(agent, step, measurements)
        seconds.append(time.process_time() - began)
        errors = []
        for name, truth in recording.true_positions(estimate.time).items():
            if name in scenario.variables:
                mean, covariance = scenario.position_of(estimate, name)
                worst = max(worst, squared := nees(error := mean - truth, covariance))
                if name not in estimate.unknown:
                    found.setdefault(name, step * scenario.dt)
                    errors.append(error)
                    inside.append(squared <= ellipse_nees(len(error)))
        squares += [error @ error for error in errors]
        if len(errors) == len(scenario.variables):
            relative += [np.square(error - errors[0]).sum() for error in errors[1:]]
    return Result(
        {name: found[name] for name in scenario.variables if found.get(name)},
        float(np.sqrt(np.mean(squares))),
        float(np.sqrt(np.mean(relative or [np.nan]))),
        float(np.mean(inside)),
        worst**0.5,
        seconds,
    )


def run() -> Iterator[Table]:
    """Replay the three logs, and the other sets of switch-on times."""
    drones, mrclam = (Path(os.environ[f"DDF_FUSION_{name}"]) for name in ("DRONES", "MRCLAM"))
    cases = [(drones, "flight"), (drones, "flight_no_anchors"), (mrclam, "late_starts")]
    rows = [_row(name, converted(folder, name)) for folder, name in cases]
    rows += [_row(f"set {n}", switched_on_at_random(mrclam / "set6", n)) for n in range(_SETS)]
    yield Table("Poses from the time at which they are found", rows)


def _row(name: str, recording: Recording) -> dict[str, str]:
    result = score(recording)
    return {
        "case": name,
        "found at (s)": ", ".join(f"{second:.0f}" for second in result.found.values()),
        "RMSE (m)": f"{result.rmse:.3f}",
        "relative (m)": f"{result.relative_rmse:.3f}",
        "inside 95 %": f"{result.inside:.1%}",
        "worst (sd)": f"{result.worst_deviations:.1f}",
        "mean step (ms)": f"{1e3 * np.mean(result.seconds):.1f}",
        "longest (ms)": f"{1e3 * max(result.seconds):.0f}",
    }

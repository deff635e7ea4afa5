"""Tuning from careless guesses, with no truth, on the public recordings.

DDF_FUSION_MRCLAM, DDF_FUSION_RANGES and DDF_FUSION_DRONES name their folders.
"""

import json
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ddf_fusion.evaluation.metrics import ellipse_nees, nees
from ddf_fusion.evaluation.tuning.parameters import (
    CALIBRATION_KEYS,
    PROCESS_KEYS,
    SLOW_KEYS,
    nested,
)
from ddf_fusion.evaluation.tuning.results import MARGIN
from ddf_fusion.evaluation.tuning.tuner import Tuner
from ddf_fusion.recordings.opening import Recording, open_recording
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.format.round_trip import EditableScenario
from ddf_fusion.scenario.loading import find_scenario, load_scenario, with_overrides
from ddf_fusion.simulation.team import step_alone

#: Factors on the standard deviations of the process noise and of the sensors.
GUESSES = ((0.1, 10), (10, 0.1))


def guessed(document: Mapping[str, Any], process: float, sensors: float) -> dict[str, Any]:
    """Multiply the standard deviations by two factors, and forget slow errors and calibrations."""
    copy: dict[str, Any] = json.loads(json.dumps(document))
    specs = [spec for kind in ("variables", "groups") for spec in copy.get(kind, {}).values()]
    specs += [spec for robot in copy["robots"].values() for spec in robot["sensors"].values()]
    for spec in specs:
        for key in spec.keys() & {"variance", *PROCESS_KEYS}:
            factor = sensors if key == "variance" else process
            spec[key] = (np.array(spec[key], float) * factor**2).tolist()
        for key in (*SLOW_KEYS, *CALIBRATION_KEYS):
            spec.pop(key, None)
    return copy


def tuned(recording: Recording, path: Path, guess: Sequence[float], until: float) -> Recording:
    """Return a recording whose scenario, from a file, was tuned on the data up to a time."""
    scenario = load_scenario(guessed(recording.scenario.document, *guess))
    part = Recording(scenario, [m for m in recording.measurements if m.time <= until])
    tuner = Tuner(part, EditableScenario(path.read_text(), path.name).origin)
    tuner.run()
    values = nested(tuner.result().values(MARGIN))
    return replace(recording, scenario=with_overrides(scenario, **values))


def score(recording: Recording, since: float = -np.inf) -> tuple[float, float]:
    """Return the RMSE of all poses from a time on, and the share that is inside the ellipse."""
    scenario, squares, inside = recording.scenario, [], []
    agent = make_central_agent(scenario)
    for step, measurements in enumerate(recording.by_step()):
        estimate = step_alone(agent, step, measurements)
        truth = recording.true_positions(estimate.time) if estimate.time >= since else {}
        for name in scenario.poses.intersection(truth):
            mean, covariance = scenario.position_of(estimate, name)
            squares.append((miss := mean - truth[name]) @ miss)
            inside.append(nees(miss, covariance) <= ellipse_nees(len(miss)))
    return float(np.sqrt(np.mean(squares))), float(np.mean(inside))


def rows(name: str, path: Path, log: Path, truth: Path | None) -> Iterator[dict[str, str]]:
    """Yield the scores of a scenario as it is and from each guess, in whole and in halves."""
    recording = open_recording(log, load_scenario(path), truth)
    middle = (recording.measurements[0].time + recording.measurements[-1].time) / 2

    def row(values: str, case: Recording, since: float = -np.inf) -> dict[str, str]:
        rmse, inside = score(case, since)
        scores = {"RMSE (m)": f"{rmse:.3f}", "inside": f"{inside:.1%}"}
        return {"recording": name, "values": values, **scores, "tuning (s)": ""}

    yield row("the file's", recording)
    for process, sensors in GUESSES:
        start = time.perf_counter()
        learnt = tuned(recording, path, (process, sensors), np.inf)
        seconds = {"tuning (s)": f"{time.perf_counter() - start:.0f}"}
        yield row(f"from process x {process:g}, sensors x {sensors:g}", learnt) | seconds
    yield row("second half: the file's", recording, middle)
    yield row("second half: from the first", tuned(recording, path, GUESSES[0], middle), middle)


def run() -> Iterator[Table]:
    """One table for each recording."""
    mrclam, ranges, drones = (
        Path(os.environ[f"DDF_FUSION_{name}"]) for name in ("MRCLAM", "RANGES", "DRONES")
    )
    for stem in (ranges / "tiers", drones / "flight"):
        files = (stem.with_suffix(suffix) for suffix in (".yaml", ".csv", ".truth.csv"))
        yield Table("Tuning", list(rows(stem.name, *files)))
    cooperative = find_scenario("mrclam_cooperative")
    yield Table("Tuning", list(rows("MRCLAM 6", cooperative, mrclam / "set6", None)))

"""One robot's step on the MRCLAM recording whose folder DDF_FUSION_MRCLAM names."""

import os
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks import release
from benchmarks.cooperative import Case
from benchmarks.cooperative_peers import PEERS, Problem
from benchmarks.teams import by_call
from ddf_fusion.reporting.tables import Table
from ddf_fusion.simulation.team import Team

ROBOT, POSE, NUMBER = "robot3", "pose3", 2
STEPS, ROUNDS = 1500, 7


def run() -> Iterator[Table]:
    """The error shows that the contenders solve one problem."""
    recording = Case().open(Path(os.environ["DDF_FUSION_MRCLAM"]) / "set6")
    scenario, log = recording.scenario, list(islice(recording.by_step(), STEPS))
    problem, team = Problem.of(scenario, log), Team(scenario)
    paths = {"now": [team.step(*step)[NUMBER].of(POSE)[0][:2] for step in enumerate(log)]}
    for name, make in PEERS.items():
        take_step = make(problem, NUMBER)
        paths[name] = [take_step(step)[0][:2].copy() for step in range(STEPS)]
    truth = [recording.true_positions(scenario.timeline.time(k)).get(POSE) for k in range(STEPS)]

    def error(name: str) -> str:
        misses = [a - b for a, b in zip(paths.get(name, ()), truth, strict=False) if b is not None]
        return f"{np.sqrt(2 * np.mean(np.square(misses))):.3f}" if misses else "-"

    def time_peer(name: str) -> float:
        take_step, start = PEERS[name](problem, NUMBER), perf_counter()
        for step in range(STEPS):
            take_step(step)
        return (perf_counter() - start) / STEPS

    with release.timers(scenario, ROBOT, log, [POSE]) as timers:
        times = release.fastest(timers | {name: partial(time_peer, name) for name in PEERS}, ROUNDS)
    rows = [
        {"estimator": name, "time (us)": f"{1e6 * seconds:.0f}", "RMSE (m)": error(name)}
        for name, seconds in times.items()
    ]
    yield Table("One step on MRCLAM", rows, f"Best of {ROUNDS} rounds of {STEPS} steps.")
    yield Table("Where ours goes (us)", [by_call(scenario, ROBOT, log, ROUNDS)])

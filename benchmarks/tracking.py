"""What tracking a group costs: beside other trackers, in a crowd, along a street, and over time."""

import os
import resource
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks import trackers
from benchmarks.cameras import room, room_scores
from benchmarks.robot_timer import seconds_a_step
from benchmarks.teams import recorded_inputs
from ddf_fusion.evaluation.track_scores import TrackScore
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.interfaces.wire.traffic import serialised_size
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.agents import make_agent
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise


def street(posts: int, people: float = 6, side: float = 10) -> dict[str, Any]:
    """Posts in a row, each with a square that about so many people are in."""
    variables, robots = {}, {}
    for number in range(posts):
        left, bias = 0.8 * side * number, f"b{number}"
        variables[bias] = {"model": "constant", "prior": {"mean": [0, 0], "variance": 0.01}}
        eye = {"model": "biased_position", "targets": ["people"], "bias": bias, "variance": 0.01}
        eye |= {"coverage": _square(left, 0, side), "false_alarms": people / 20}
        robots[f"r{number}"] = {
            "variables": ["people", bias],
            "interest": _square(left - 2, -2, side + 4),
            "sensors": {"eye": eye},
        }
    group = {"model": "constant_velocity", "acceleration_density": 0.05, "speed": 0.5}
    group |= {"lifetime": 8, "arrivals": people * (0.8 * posts + 0.2) / 8}
    links = [[f"r{n}", f"r{n + 1}"] for n in range(posts - 1)]
    team = {"dt": 0.2, "fusion": "pooled", "groups": {"people": group}, "variables": variables}
    return team | {"robots": robots, "links": links}


def _square(left: float, bottom: float, side: float) -> list[list[float]]:
    return [[left + x * side, bottom + y * side] for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


def beside_others(folder: Path, rounds: int = 3) -> Table:
    """The others track all four cameras' detections centrally. Ours is one camera's whole step."""
    recording = room(folder, "cmc2.fairmot")
    scenario, steps = recording.scenario, list(recording.by_step())
    inputs, _ = recorded_inputs(scenario, "cam2", len(steps), steps)
    peers = {"stonesoup": trackers.stone_soup, "norfair": trackers.norfair}
    peers = {name: follow for name, follow in peers.items() if find_spec(name)}
    times: dict[str, list[float]] = {name: [] for name in ("pooled", *peers)}
    scores = {"pooled": room_scores(recording)[1]}
    for _ in range(rounds):
        times["pooled"].append(seconds_a_step(make_agent(scenario, "cam2"), inputs))
        for name, follow in peers.items():
            list(follow(steps[:2]))  # Its imports are not timed.
            scores[name], start = TrackScore(), perf_counter()
            found = list(follow(steps))
            times[name].append((perf_counter() - start) / len(steps))
            for step, tracks in enumerate(found):
                scores[name].add(recording.true_positions(scenario.timeline.time(step)), tracks)
    rows = [
        {
            "tracker": name,
            "time (ms)": f"{1e3 * median(times[name]):.1f}",
            "MOTA": f"{score.mota:.1%}",
            "IDF1": f"{score.idf1:.1%}",
        }
        for name, score in scores.items()
    ]
    return Table("One step of cmc2.fairmot", rows)


def scaling(steps: int = 30) -> Table:
    """Time the middle post of each team, in turns."""
    cases = {
        "2 posts, 20 people each": street(2, 20, 20),
        "2 posts, 200 people each": street(2, 200, 20 * 10**0.5),
        "a street of 4": street(4),
        "a street of 100": street(100),
    }
    runs = {}
    for name, team in cases.items():
        scenario = load_scenario(team)
        robot = f"r{len(scenario.robots) // 2}"
        runs[name] = scenario, robot, *recorded_inputs(scenario, robot, steps)
    times = [
        {name: seconds_a_step(make_agent(*run[:2]), run[2]) for name, run in runs.items()}
        for _ in range(5)
    ]
    rows = [
        {
            "case": name,
            "time (ms)": f"{1e3 * median(sample[name] for sample in times):.1f}",
            "bytes sent": f"{sum(map(serialised_size, run[3])) / steps:.0f}",
        }
        for name, run in runs.items()
    ]
    return Table("One post's step", rows)


def flood(steps: int = 20) -> Table:
    """One post is given far more detections than it keeps, each in a new place."""
    scenario, random = load_scenario(street(1, side=300)), np.random.default_rng(0)
    scans = [
        Measurement(step * scenario.dt, "r0", "eye", "people", random.uniform(0, 300, (5000, 2)))
        for step in range(steps)
    ]
    seconds = seconds_a_step(make_agent(scenario, "r0"), [([scan], []) for scan in scans])
    return Table("A step with 5,000 detections", [{"time (ms)": f"{1e3 * seconds:.1f}"}])


def endurance(steps: int = 100_000) -> Table:
    """One post watches people come and go."""
    scenario, peaks = load_scenario(street(1)), {}
    world, team = World(scenario, gaussian_noise(0)), Team(scenario)
    for step in range(steps):
        team.step(step, world.measure())
        world.advance()
        if step + 1 in (steps // 100, steps // 10, steps):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            peaks[f"MB at {step + 1}"] = f"{peak:.1f}"
    return Table("Memory while people come and go", [peaks])


def run() -> Iterator[Table]:
    """The memory goes first, as a process's peak never falls."""
    yield endurance()
    yield scaling()
    yield flood()
    if "DDF_FUSION_CAMERAS" in os.environ:
        yield beside_others(Path(os.environ["DDF_FUSION_CAMERAS"]))

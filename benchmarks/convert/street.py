"""`street`, from the first 200 s of the UCY recording zara02.

It was recorded and labelled by A. Lerner, Y. Chrysanthou and D. Lischinski, "Crowds by example",
2007. The source is zara02's `obsmat.txt` in OpenTraj, https://github.com/crowdbotp/OpenTraj.

Only the walkers are real. All four detectors are simulated, from a fixed seed: each covers a strip,
misses people, reports false alarms, and adds noise and its own offset.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.convert.text import LOG, TRUTH, cells, rounded, scenario_text, table
from ddf_fusion.errors import InputError
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.mrclam import _Files

DT, FRAMES_PER_STEP, STEPS = 0.4, 10, 500
DETECTION_PROBABILITY, FALSE_ALARMS, VARIANCE = 0.85, 0.5, 0.01
OFFSETS = {1: (0, 0), 2: (0.053, -0.216), 3: (0.047, 0.2), 4: (0.003, 0.753)}
#: In metres: the size of a detector's strip, and the distance from one to the next.
STRIP, SPACING = (5.44, 15), 3.52


def convert(path: Path) -> dict[str, str]:
    """Return the simulated log, the real truth and the scenario."""
    steps, people, positions = _read(path)
    random = np.random.default_rng(0)
    log = (
        f"{step * DT:.2f},post{post},detector,people,{detection}"
        for step in range(steps.max() + 1)
        for post in OFFSETS
        for detection in _scan(post, positions[steps == step], random)
    )
    truth = (
        f"{step * DT:.2f},people/{person:.0f},{cells(position, 4)}"
        for step, person, position in zip(steps, people, positions, strict=True)
    )
    comment = "Four simulated detectors in a row. Only the first is surveyed."
    return {
        "street.csv": table(LOG, log),
        "street.truth.csv": table(TRUTH, truth),
        "street.yaml": scenario_text(comment, _scenario()),
    }


def _read(path: Path) -> tuple[Array, Array, Array]:
    """Return each row's step, person and position, with x along the street and both from zero."""
    files = _Files(path.parent)
    rows = files.read(path.name, 8)  # frame, person, x, z, y, and three velocities
    if files.warnings:
        raise InputError(f"{path}: it has a NaN or infinite value")
    steps, remainders = np.divmod(rows[:, 0] - rows[:, 0].min(), FRAMES_PER_STEP)
    kept = steps < STEPS
    if remainders[kept].any():
        raise InputError(f"{path}: expected frames that are {FRAMES_PER_STEP} apart")
    positions = rows[kept][:, [4, 2]]
    return steps[kept].astype(int), rows[kept, 1], positions - positions.min(axis=0)


def _strip(post: int) -> tuple[Array, Array]:
    """Return the lower and upper corners of what a detector covers."""
    lower = np.array([(post - 1) * SPACING, 0])
    return lower, lower + STRIP


def _scan(post: int, positions: Array, random: np.random.Generator) -> Iterator[str]:
    """Yield the cells of one scan's detections. An empty scan is one row of empty cells."""
    lower, upper = _strip(post)
    covered = positions[((lower <= positions) & (positions <= upper)).all(axis=1)]
    seen = covered[random.random(len(covered)) < DETECTION_PROBABILITY]
    noisy = random.normal(seen, VARIANCE**0.5)
    false_alarms = random.uniform(lower, upper, (random.poisson(FALSE_ALARMS), 2))
    detections = random.permutation(np.vstack([noisy, false_alarms])) + OFFSETS[post]
    yield from [cells(detection, 4) for detection in detections] or [","]


def _polygon(lower: Array, upper: Array) -> list[list[float]]:
    (left, bottom), (right, top) = rounded(lower), rounded(upper)
    return [[left, bottom], [right, bottom], [right, top], [left, top]]


def _scenario() -> dict[str, Any]:
    variables, robots = {}, {}
    for post in OFFSETS:
        offset, (lower, upper) = f"offset{post}", _strip(post)
        prior = {"mean": [0, 0], "variance": 1e-4 if post == 1 else 0.09}
        variables[offset] = {"model": "constant", "prior": prior}
        detector = {
            "model": "biased_position",
            "targets": ["people"],
            "bias": offset,
            "variance": VARIANCE,
            "detection_probability": DETECTION_PROBABILITY,
            "false_alarms": FALSE_ALARMS,
            "coverage": _polygon(lower, upper),
        }
        robots[f"post{post}"] = {
            "variables": ["people", offset],
            "interest": _polygon(lower - 2, upper + 2),
            "sensors": {"detector": detector},
        }
    people = {
        "model": "constant_velocity",
        "acceleration_density": 0.05,
        "speed": 1,
        "arrivals": 0.5,
    }
    return {
        "dt": DT,
        "fusion": "pooled",
        "groups": {"people": people},
        "variables": variables,
        "robots": robots,
        "links": [list(pair) for pair in pairwise(robots)],
    }

"""Robots' own poses, and their truth, as trajectories in the TUM format that `evo` reads."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from ddf_fusion.errors import InputError
from ddf_fusion.files import replacing
from ddf_fusion.fusion.types.estimates import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.scenario.scenario import Scenario


@contextmanager
def tum_writer(folder: Path, recording: Recording) -> Iterator[Callable[[Estimate], None]]:
    """Yield a function that adds an estimate's known poses to ROBOT.tum and ROBOT.truth.tum.

    The truth has a line for exactly those steps that are scored, so a tool that pairs the lines
    by their stamps finds the same errors.
    """
    scenario, stems = recording.scenario, _file_stems(recording.scenario)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from None
    with ExitStack() as stack:
        writers: dict[str, list[tuple[str, list[TextIO]]]] = {}
        for (robot, pose), stem in stems.items():
            endings = (".tum", ".truth.tum") if pose in recording.truth else (".tum",)
            files = [stack.enter_context(replacing(folder / (stem + end))) for end in endings]
            writers.setdefault(robot, []).append((pose, files))

        def write(estimate: Estimate) -> None:
            time = estimate.time
            for pose, files in writers.get(estimate.robot, ()):
                if pose in estimate.unknown:
                    continue
                motion, (mean, _) = scenario.variables[pose].motion, estimate.of(pose)
                half = mean[motion.angles[-1]] / 2 if motion.angles else 0.0
                position = mean[list(motion.position)]
                files[0].write(_line(time, position, [0, 0, math.sin(half), math.cos(half)]))
                track = recording.truth.get(pose)
                if track is not None and (true := track.at(time, scenario.dt / 2)) is not None:
                    files[1].write(_line(time, true, track.orientation_near(time).tolist()))

        yield write


def _file_stems(scenario: Scenario) -> dict[tuple[str, str], str]:
    """Name each robot's first pose ROBOT, and any other ROBOT.POSE. A driven pose comes first."""
    stems = {}
    for robot, spec in scenario.robots.items():
        own = [name for name in spec.scope.names if name in scenario.poses_of(robot)]
        for index, pose in enumerate(sorted(own, key=lambda name: name not in scenario.odometry)):
            name = f"{robot}.{pose}" if index else robot
            stems[robot, pose] = re.sub(r"[/%\x00]", lambda mark: f"%{ord(mark[0]):02X}", name)
    if not stems:
        raise InputError("no robot has a pose of its own, so there is no trajectory to write")
    names = [stem + end for stem in stems.values() for end in (".tum", ".truth.tum")]
    for name in names:
        if names.count(name) > 1 or len(os.fsencode(name)) > 255:
            raise InputError(f"{name[:80]!r} cannot name just one trajectory; rename that robot")
    return stems


def _line(time: float, position: Array, quaternion: Sequence[float]) -> str:
    values = [*position.tolist(), 0.0, 0.0][:3] + list(quaternion)
    return f"{time:.6f} {' '.join(f'{value:.9f}' for value in values)}\n"

"""The UTIAS MRCLAM recordings (Leung, Halpern, Barfoot and Liu, IJRR 2011), as published.

A scenario refers to them by name. Subject N is the robot `robotN` with the pose `poseN`; as a
target of others it is that pose, `roverN` or, from 6 on, `landmarkN`. Sightings go to the robot's
`range_bearing` sensor that lists the subject, and commanded velocities to its `odometry`.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ddf_fusion.errors import InputError
from ddf_fusion.files import read_text
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.recording import Recording, TrueTrack, describe_skipped
from ddf_fusion.recordings.table import MAX_MEGABYTES
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.scenario.scenario import Scenario

_ROBOTS = range(1, 6)
# The published "range" behaves like the camera's depth, and reads 4 % long.
_DEPTH_SCALE = 0.96


def is_mrclam(path: Path) -> bool:
    """Whether a path is a folder of one recording."""
    return (path / "Barcodes.dat").exists() or (path / "Robot1_Odometry.dat").exists()


def read_mrclam(folder: Path, scenario: Scenario) -> Recording:
    """Read a recording, and give the scenario its start time, start poses and known landmarks."""
    if scenario.open is not None:
        raise InputError(f"{folder}: an MRCLAM folder gives start poses, so it needs a listed team")
    files = _Files(folder)
    subjects = {int(code): int(subject) for subject, code in files.read("Barcodes.dat", 2)}
    rows = files.read("Landmark_Groundtruth.dat", 5)
    landmarks = {f"landmark{int(row[0])}": row[1:3] for row in rows}
    paths = {
        number: files.read(f"Robot{number}_Groundtruth.dat", 4)
        for number in _ROBOTS
        if {f"pose{number}", f"rover{number}"} & scenario.variables.keys()
    }
    if missing := [name for name in scenario.unlocated if name not in landmarks]:
        raise InputError(
            f"{folder}: Landmark_Groundtruth.dat has no {missing[0]!r}; remove that landmark from "
            "the scenario, or give its position"
        )
    robots = [number for number in _ROBOTS if f"robot{number}" in scenario.robots]
    if not robots or not paths:
        raise InputError(f"{folder}: the scenario needs MRCLAM's names, such as robot1 and pose1")

    start = scenario.start_time or max(float(path[:, 0].min()) for path in paths.values())
    poses = {
        f"pose{number}": {"prior": {"mean": path[np.abs(path[:, 0] - start).argmin(), 1:]}}
        for number, path in paths.items()
        if f"pose{number}" in scenario.variables
    }
    known = {name: landmarks[name] for name in scenario.landmarks if name in landmarks}
    scenario = with_overrides(scenario, start_time=start, variables=poses, landmarks=known)

    truth = {name: TrueTrack([position]) for name, position in landmarks.items()}
    for number, path in paths.items():
        headings = Rotation.from_rotvec(np.outer(path[:, 3], [0, 0, 1])).as_quat()
        track = TrueTrack(path[:, 1:3], path[:, 0], headings)
        truth[f"pose{number}"] = truth[f"rover{number}"] = track
    measurements: list[Measurement] = []
    for number in robots:
        measurements += _odometry(files, number, scenario)
        measurements += _sightings(files, number, scenario, subjects)
    truth = {name: track for name, track in truth.items() if name in scenario.variables}
    return Recording(scenario, measurements, truth, files.warnings)


class _Files:
    """Reads the folder's tables of numbers, and gathers warnings."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.warnings: list[str] = []

    def read(self, name: str, width: int) -> Array:
        path, rows, bad = self.folder / name, [], []
        for number, line in enumerate(read_text(path, MAX_MEGABYTES).split("\n"), 1):
            cells = line.partition("#")[0].split()
            try:
                row = [float(cell) for cell in cells]
            except ValueError:
                row = []
            if cells and len(row) != width:
                raise InputError(f"{path}:{number}: expected {width} numbers, found {line[:60]!r}")
            if not math.isfinite(sum(row)):
                bad.append(f"line {number}")
            elif row:
                rows.append(row)
        if not rows and "Measurement" not in name:
            raise InputError(f"{path}: it has no rows")
        if not rows:
            self.warnings.append(f"{path}: it has no rows, so this robot sees nothing")
        self.warnings += describe_skipped(path, bad, "with a NaN or infinite value")
        return np.reshape(rows, (-1, width))


def _sensors(scenario: Scenario, robot: str, model: str) -> dict[str, str]:
    """Map each target of a robot's sensors with this model to the sensor's name."""
    sensors = scenario.robots[robot].sensors.items()
    return {target: name for name, s in sensors if s.model == model for target in s.sources}


def _odometry(files: _Files, number: int, scenario: Scenario) -> Iterator[Measurement]:
    robot = f"robot{number}"
    for pose, sensor in _sensors(scenario, robot, "odometry").items():
        for row in files.read(f"Robot{number}_Odometry.dat", 3):
            yield Measurement(float(row[0]), robot, sensor, pose, row[1:])


def _sightings(
    files: _Files, number: int, scenario: Scenario, subjects: dict[int, int]
) -> Iterator[Measurement]:
    robot, name = f"robot{number}", f"Robot{number}_Measurement.dat"
    sensors, strange = _sensors(scenario, robot, "range_bearing"), []
    for time, code, depth, bearing in files.read(name, 4).tolist():
        subject = subjects.get(int(code))
        target = f"rover{subject}" if subject in _ROBOTS else f"landmark{subject}"
        target = f"pose{subject}" if f"pose{subject}" in sensors else target
        if subject is None or abs(bearing) >= math.pi / 2 or depth <= 0:
            strange.append(f"time {time}")
        elif target in sensors:
            value = np.array([_DEPTH_SCALE * depth / math.cos(bearing), bearing])
            yield Measurement(time, robot, sensors[target], target, value)
    why = "with a barcode that is in no table, or a place that the camera cannot see"
    files.warnings += describe_skipped(files.folder / name, strange, why)

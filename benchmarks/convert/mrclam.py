"""`tracking` and `late_starts`, from recording 6 of the UTIAS MRCLAM data set.

It was recorded and labelled by K. Y. K. Leung, Y. Halpern, T. D. Barfoot and H. H. T. Liu, "The
UTIAS multi-robot cooperative localization and mapping dataset", IJRR 30(8), 2011.

No sensor is simulated. `tracking` turns each sighting into the world frame with the observer's true
pose, which makes the model linear. In `late_starts` the switching on and off is staged: all five
robots ran throughout, and what a robot measured or showed while "off" is left out.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.convert.text import LOG, TRUTH, cells, rounded, scenario_text, table
from ddf_fusion.errors import InputError
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.mrclam import _DEPTH_SCALE, _Files, is_mrclam

ROBOTS = range(1, 6)
OBSERVERS, ROVERS = (1, 2, 3), (4, 5)
#: The standard deviations of a sighting in `tracking`, in metres and radians.
RANGE_DEVIATION, BEARING_DEVIATION = 0.08, 0.02
#: When each robot of `late_starts` switches on and off, in seconds.
SWITCHED_ON = {1: (0, 500), 2: (100, 500), 3: (160, 500), 4: (220, 430), 5: (280, 500)}


def convert(folder: Path) -> dict[str, str]:
    """Return the log, truth and scenario of both cases."""
    if not is_mrclam(folder):
        raise InputError(f"{folder}: expected the folder of an MRCLAM recording, with Barcodes.dat")
    recording = _Recording(folder)
    return _tracking(recording) | _late_starts(recording)


class _Recording:
    """The published tables, timed from when every robot's truth has begun."""

    def __init__(self, folder: Path) -> None:
        self._files = files = _Files(folder)
        self._subjects = {int(code): int(name) for name, code in files.read("Barcodes.dat", 2)}
        self.landmarks = {
            int(row[0]): row[1:3] for row in files.read("Landmark_Groundtruth.dat", 5)
        }
        self.paths = {robot: files.read(f"Robot{robot}_Groundtruth.dat", 4) for robot in ROBOTS}
        self._start = max(path[0, 0] for path in self.paths.values())
        for path in self.paths.values():
            path[:, 0] -= self._start
            path[:, 3] = np.unwrap(path[:, 3])
        self.duration = min(float(path[-1, 0]) for path in self.paths.values())

    def poses(self, robot: int, times: Array) -> Array:
        """Interpolate a robot's true x, y and heading."""
        stamps, *columns = self.paths[robot].T
        return np.transpose([np.interp(times, stamps, column) for column in columns])

    def truth(self, robot: int, name: str, times: Array, decimals: int) -> Iterator[str]:
        """Yield the rows of a robot's true positions."""
        for time, pose in zip(times, self.poses(robot, times), strict=True):
            yield f"{time:.1f},{name},{cells(pose[:2], decimals)}"

    def sightings(self, robot: int) -> Array:
        """Return rows of time, subject, range and bearing, for the barcodes that are listed."""
        rows = self._files.read(f"Robot{robot}_Measurement.dat", 4)
        times, codes, depths, bearings = rows.T
        subjects = np.array([self._subjects.get(int(code), 0) for code in codes])
        ranges = _DEPTH_SCALE * depths / np.cos(bearings)
        return np.transpose([times - self._start, subjects, ranges, bearings])[subjects > 0]

    def velocities(self, robot: int, times: Array) -> Array:
        """Return the last command before each time. Until the first, the robot stands still."""
        rows = self._files.read(f"Robot{robot}_Odometry.dat", 3)
        commands = np.vstack([[0, 0], rows[:, 1:]])
        return commands[np.searchsorted(rows[:, 0] - self._start, times)]


def _tracking(recording: _Recording) -> dict[str, str]:
    times = np.arange(0, recording.duration, 0.2)
    log = (row for robot in OBSERVERS for row in _world_sightings(recording, robot))
    truth = (row for n in ROVERS for row in recording.truth(n, f"rover{n}", times, 4))
    comment = "Three camera robots at known poses track two rovers, from UTIAS MRCLAM."
    return {
        "tracking.csv": table(f"{LOG},r11,r12,r22", log),
        "tracking.truth.csv": table(TRUTH, truth),
        "tracking.yaml": scenario_text(comment, _tracking_scenario()),
    }


def _world_sightings(recording: _Recording, robot: int) -> Iterator[str]:
    """Yield where a robot sees the rovers, and how far from their places it sees the landmarks."""
    sightings = recording.sightings(robot)
    sightings = sightings[(sightings[:, 0] >= 0) & (sightings[:, 0] <= recording.duration)]
    poses = recording.poses(robot, sightings[:, 0])
    for (time, subject, distance, bearing), pose in zip(sightings, poses, strict=True):
        cos, sin = math.cos(pose[2] + bearing), math.sin(pose[2] + bearing)
        position = pose[:2] + distance * np.array([cos, sin])
        jacobian = np.array([[cos, -distance * sin], [sin, distance * cos]])
        covariance = jacobian @ np.diag([RANGE_DEVIATION**2, BEARING_DEVIATION**2]) @ jacobian.T
        if subject in ROVERS:
            reading = f"camera,rover{subject:.0f},{cells(position, 4)}"
        elif subject in recording.landmarks:
            reading = f"landmark,bias{robot},{cells(position - recording.landmarks[subject], 4)}"
        else:
            continue
        yield f"{time:.3f},robot{robot},{reading},{cells(covariance.flat[[0, 1, 3]], 6)}"


def _tracking_scenario() -> dict[str, Any]:
    rovers = [f"rover{number}" for number in ROVERS]
    rover = {
        "model": "constant_velocity",
        "process_variance": [2e-5, 1e-4, 2e-5, 1e-4],
        "prior": {"mean": [0, 0, 0, 0], "variance": [25, 0.0025, 25, 0.0025]},
    }
    variables: dict[str, Any] = dict.fromkeys(rovers, rover)
    robots = {}
    for number in OBSERVERS:
        bias = f"bias{number}"
        variables[bias] = {"model": "constant", "prior": {"mean": [0, 0], "variance": 0.01}}
        camera = {"model": "biased_position", "targets": rovers, "bias": bias, "variance": 0.01}
        landmark = {"model": "direct", "targets": [bias], "variance": 0.01}
        robots[f"robot{number}"] = {
            "variables": [*rovers, bias],
            "sensors": {"camera": camera, "landmark": landmark},
        }
    return {
        "dt": 0.2,
        "fusion": "channel_filter",
        "variables": variables,
        "robots": robots,
        "links": [[f"robot{number}", f"robot{number + 1}"] for number in OBSERVERS[:-1]],
    }


def _late_starts(recording: _Recording) -> dict[str, str]:
    times = np.arange(0, max(off for _, off in SWITCHED_ON.values()) + 0.25, 0.5)
    if recording.duration < times[-1]:
        raise InputError(
            f"the recording's truth lasts {recording.duration:.0f} s, "
            f"and late_starts needs {times[-1]:.0f} s"
        )
    log = (row for robot in ROBOTS for row in _readings_while_on(recording, robot))
    truth = (row for n in ROBOTS for row in recording.truth(n, f"robot{n}_pose", times, 3))
    comment = "Only robot 1 knows where it starts. The others switch on later; robot 4 goes off."
    return {
        "late_starts.csv": table(LOG, log),
        "late_starts.truth.csv": table(TRUTH, truth),
        "late_starts.yaml": scenario_text(comment, _late_starts_scenario(recording)),
    }


def _readings_while_on(recording: _Recording, robot: int) -> Iterator[str]:
    """Yield odometry at 20 Hz, and sightings of robots that are on. Robot 1 sees landmarks too."""
    on, off = SWITCHED_ON[robot]
    times = np.arange(on, off, 0.05)
    for time, velocity in zip(times, recording.velocities(robot, times), strict=True):
        yield f"{time:.3f},robot{robot},wheels,robot{robot}_pose,{cells(velocity, 4)}"
    for time, subject, *reading in recording.sightings(robot):
        if subject in recording.landmarks:
            target, seen = f"landmark{subject:.0f}", robot == 1
        else:
            appears, vanishes = SWITCHED_ON.get(subject, (0, 0))
            target = f"robot{subject:.0f}_pose"
            seen = subject != robot and appears <= time < vanishes
        if seen and on <= time < off:
            yield f"{time:.3f},robot{robot},camera,{target},{cells(reading, 4)}"


def _late_starts_scenario(recording: _Recording) -> dict[str, Any]:
    landmarks = {f"landmark{n}": rounded(position) for n, position in recording.landmarks.items()}
    poses = [f"robot{number}_pose" for number in ROBOTS]
    path = recording.paths[1]
    known = {"mean": path[np.searchsorted(path[:, 0], 0), 1:].tolist(), "variance": 1e-4}
    unknown = {"mean": [0, 0, 0], "variance": [100, 100, 10]}
    variables, robots = {}, {}
    for number, pose in zip(ROBOTS, poses, strict=True):
        variables[pose] = {
            "model": "unicycle",
            "process_variance": [6e-5, 6e-5, 4e-4],
            "prior": known if number == 1 else unknown,
        }
        wheels = {
            "model": "odometry",
            "targets": [pose],
            "scale": [0.93, 0.94],
            "delay": 0.2,
            "max_speed": 0.1,
            "max_turn_rate": 0.6,
        }
        others = [other for other in poses if other != pose]
        camera = {
            "model": "range_bearing",
            "pose": pose,
            "variance": [0.0288, 0.0018],
            "outlier_threshold": 3,
            "targets": [*others, *landmarks] if number == 1 else others,
        }
        robots[f"robot{number}"] = {
            "variables": poses,
            "sensors": {"wheels": wheels, "camera": camera},
        }
    return {
        "dt": 0.1,
        "fusion": "pooled",
        "landmarks": landmarks,
        "variables": variables,
        "robots": robots,
        "links": [[f"robot{number}", f"robot{number + 1}"] for number in ROBOTS[:-1]],
    }

"""`flight` and `flight_no_anchors`, from the flight cir_3_random3_0 of the MILUV data set.

It was recorded by M. A. Shalaby and others (arXiv 2504.14376). The source is the flight's folder,
with `mocap.csv`, `uwb_range.csv` and `height.csv` in each of `ifo001` to `ifo003`. That folder or
one above it must hold the `config` folder of https://github.com/decargroup/miluv.

The paths, the UWB ranges and the heights are real. The visual odometry is simulated from the motion
capture, from a fixed seed and with the scenario's process noise. Its frame starts at each drone's
start pose.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from benchmarks.convert.text import LOG, TRUTH, cells, rounded, scenario_text, table
from ddf_fusion.errors import InputError
from ddf_fusion.files import read_text
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings.table import MAX_MEGABYTES

DRONES = {1: "ifo001", 2: "ifo002", 3: "ifo003"}
#: The part of the flight that is converted, in seconds, and the interval of odometry and truth.
START, DURATION, DT = 1.0, 210.5, 0.1
TIMES = DT * np.arange(round(DURATION / DT))
PROCESS_VARIANCE = [2.5e-4, 2.5e-4, 2.5e-4, 1e-5]
TILT_DEVIATION = 0.005
#: The samples in the median filter that removes the motion capture's short glitches.
MEDIAN_WIDTH = 15
#: One height in so many is kept. On the ground the altimeter reads just under MIN_HEIGHT.
HEIGHT_STRIDE, MIN_HEIGHT = 15, 0.3
_MOCAP = [f"pose.position.{axis}" for axis in "xyz"] + [f"pose.orientation.{c}" for c in "xyzw"]


@dataclass(frozen=True)
class _Calibration:
    """The anchors' positions by id, and by drone its tags' lever arms and its height bias."""

    anchors: dict[int, list[float]]
    tags: dict[int, dict[int, list[float]]]
    biases: dict[int, float]


def convert(folder: Path) -> dict[str, str]:
    """Return the truth, and the log and scenario with and without anchors."""
    paths = {drone: _path(folder / name / "mocap.csv") for drone, name in DRONES.items()}
    calibration, random = _calibration(folder), np.random.default_rng(0)
    log, truth = list(_ranges(folder, calibration)), []
    for drone, path in paths.items():
        log += _heights(folder, drone, calibration.biases[drone])
        for time, pose, odometry in zip(TIMES, path, _odometry(path, random), strict=True):
            log.append(f"{time:.3f},drone{drone},vio,pose{drone},{cells(odometry, 4)}")
            truth.append(f"{time:.1f},pose{drone},{cells(pose[:3], 4)}")
    header = f"{LOG},z3,z4,z5,z6"
    comment = "Three drones range each other. Their visual odometry is simulated."
    return {
        "flight.csv": table(header, log),
        "flight.truth.csv": table(f"{TRUTH},p3", truth),
        "flight.yaml": scenario_text(comment, _scenario(paths, calibration, anchored=True)),
        "flight_no_anchors.csv": table(header, (row for row in log if "anchor" not in row)),
        "flight_no_anchors.yaml": scenario_text(
            comment, _scenario(paths, calibration, anchored=False)
        ),
    }


def _calibration(folder: Path) -> _Calibration:
    configs = (each / "config" for each in (folder, *folder.resolve().parents))
    config = next((each for each in configs if (each / "uwb").is_dir()), None)
    if config is None:
        raise InputError(f"{folder}: MILUV's config/uwb is neither in this folder nor in one above")
    names = "uwb/anchors.yaml", "uwb/tags.yaml", "height/bias.yaml"
    texts = [read_text(config / name, MAX_MEGABYTES) for name in names]
    try:
        anchors, tags, biases = map(yaml.safe_load, texts)
        return _Calibration(
            _positions(anchors["0"]),
            {drone: _positions(tags[name]) for drone, name in DRONES.items()},
            {drone: float(biases[name]) for drone, name in DRONES.items()},
        )
    except (yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{config}: {', '.join(names)} are not all as MILUV has them") from None


def _positions(texts: dict[str, str]) -> dict[int, list[float]]:
    return {int(key): rounded(yaml.safe_load(text)) for key, text in texts.items()}


def _read(path: Path, *columns: str) -> Array:
    """Return each row's time since START, and then these columns."""
    reader = csv.DictReader(read_text(path, MAX_MEGABYTES).split("\n"))
    names, rows = ["timestamp", *columns], []
    for row in reader:
        try:
            rows.append(np.asarray_chkfinite([float(row[name]) for name in names]))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"{path}:{reader.line_num}: expected numbers under {', '.join(names)}"
            ) from None
    if not rows:
        raise InputError(f"{path}: it has no rows")
    values = np.array(rows)
    values[:, 0] -= START
    return values


def _path(file: Path) -> Array:
    """Return the true x, y, z, roll, pitch and yaw at TIMES."""
    rows = _read(file, *_MOCAP)
    rows = rows[rows[:, 4:].any(axis=1)]  # A zero quaternion is no pose.
    if not len(rows) or rows[0, 0] > 1 or rows[-1, 0] < DURATION - 1:
        raise InputError(f"{file}: expected poses from {START} s to {START + DURATION} s")
    angles = np.unwrap(Rotation.from_quat(rows[:, 4:]).as_euler("xyz"), axis=0)
    poses = median_filter(np.hstack([rows[:, 1:4], angles]), (MEDIAN_WIDTH, 1), mode="nearest")
    return np.transpose([np.interp(TIMES, rows[:, 0], column) for column in poses.T])


def _odometry(path: Array, random: np.random.Generator) -> Array:
    """Simulate odometry whose position and yaw drift, and whose roll and pitch are only noisy."""
    noise = random.normal(0, np.sqrt(PROCESS_VARIANCE), (len(path) - 1, 4))
    turns = np.concatenate([[0], noise[:, 3].cumsum()]) - path[0, 5]
    to_odometry = Rotation.from_rotvec(np.outer(turns[:-1], [0, 0, 1]))
    moves = to_odometry.apply(np.diff(path[:, :3], axis=0)) + noise[:, :3]
    positions = np.vstack([np.zeros(3), moves.cumsum(axis=0)])
    angles = np.column_stack([random.normal(path[:, 3:5], TILT_DEVIATION), path[:, 5] + turns])
    return np.hstack([positions, _wrapped(angles)])


def _wrapped(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def _ranges(folder: Path, calibration: _Calibration) -> Iterator[str]:
    """Yield each range once, for the drone that began it. Only drone 1 keeps those to anchors."""
    files = (folder / name / "uwb_range.csv" for name in DRONES.values())
    rows = np.vstack([_read(file, "from_id", "to_id", "range") for file in files])
    owners = {tag: drone for drone, tags in calibration.tags.items() for tag in tags}
    for time, tag, other, distance in np.unique(rows, axis=0):
        drone = owners.get(tag)
        wanted = other in owners or (drone == 1 and other in calibration.anchors)
        if drone and wanted and 0 <= time <= TIMES[-1]:
            target = f"{'tag' if other in owners else 'anchor'}{other:.0f}"
            yield f"{time:.3f},drone{drone},uwb{tag:.0f},{target},{distance:.4f},,,,,"


def _heights(folder: Path, drone: int, bias: float) -> Iterator[str]:
    for time, height in _read(folder / DRONES[drone] / "height.csv", "range")[::HEIGHT_STRIDE]:
        if height > MIN_HEIGHT and 0 <= time <= TIMES[-1]:
            yield f"{time:.3f},drone{drone},altimeter,pose{drone},{height - bias:.4f},,,,,"


def _scenario(paths: dict[int, Array], calibration: _Calibration, anchored: bool) -> dict[str, Any]:
    """Without anchors, only the first drone knows where it starts."""
    anchors = {f"anchor{n}": {"position": place} for n, place in calibration.anchors.items()}
    tags = {
        f"tag{tag}": {"pose": f"pose{drone}", "position": lever_arm}
        for drone, own in calibration.tags.items()
        for tag, lever_arm in own.items()
    }
    variables, robots = {}, {}
    for drone, path in paths.items():
        pose = f"pose{drone}"
        known = {"mean": rounded([*path[0, :3], *_wrapped(path[0, 5:])]), "variance": 0.001}
        unknown = {"mean": [0, 0, 0, 0], "variance": [100, 100, 100, 10]}
        variables[pose] = {
            "model": "xyz_yaw",
            "process_variance": PROCESS_VARIANCE,
            "prior": known if anchored or drone == 1 else unknown,
        }
        targets = [name for name, tag in tags.items() if tag["pose"] != pose]
        sensors: dict[str, Any] = {
            "vio": {"model": "pose_odometry", "targets": [pose]},
            "altimeter": {
                "model": "height",
                "targets": [pose],
                "variance": 0.02,
                "outlier_threshold": 3,
            },
        }
        for tag, lever_arm in calibration.tags[drone].items():
            sensors[f"uwb{tag}"] = {
                "model": "range",
                "pose": pose,
                "antenna": lever_arm,
                "variance": 0.04,
                "outlier_threshold": 3,
                "targets": [*targets, *anchors] if anchored and drone == 1 else targets,
            }
        robots[f"drone{drone}"] = {"variables": [f"pose{n}" for n in paths], "sensors": sensors}
    return {
        "dt": DT,
        "fusion": "pooled",
        "variables": variables,
        **({"landmarks": anchors} if anchored else {}),
        "tags": tags,
        "robots": robots,
        "links": "all",
    }

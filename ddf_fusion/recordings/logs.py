"""Measurement logs and truth in CSV."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ddf_fusion.errors import InputError, unknown
from ddf_fusion.fusion.types.ledger import Invalid
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.sources import PoseOdometrySource, Source, SourceKey
from ddf_fusion.fusion.validation.arrays import MAX_VALUE
from ddf_fusion.fusion.validation.measurements import check_covariance
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.inputs import scan_of
from ddf_fusion.models.constant import ConstantPose
from ddf_fusion.models.unicycle import XyzYaw
from ddf_fusion.recordings.open_teams import SightingNames
from ddf_fusion.recordings.recording import Recording, TrueTrack, describe_skipped
from ddf_fusion.recordings.table import Table
from ddf_fusion.scenario.format.profile import pose_name
from ddf_fusion.scenario.scenario import Scenario

_NOT_FINITE = "with a NaN, infinite or missing value"


def read_log(path: Path, scenario: Scenario) -> Recording:
    """Read `time,robot,sensor,target,z1,z2,...`, with `r11,r12,r22,...` where a row has its own."""
    table = Table(path, ("time", "robot", "sensor", "target", "z1"))
    measurements, bad, sightings = [], [], SightingNames(scenario)
    for row in table:
        if scenario.open is not None and not sightings.resolve(row, f"line {table.line}"):
            continue
        source = _source(table, row, scenario)
        time = table.time(row)
        is_scan = source.key in scenario.detectors
        if is_scan and math.isfinite(time) and not (row["z1"] or row.get("z2")):
            measurements.append(Measurement(time, *source.key, np.zeros(0)))
            continue
        shortest, *longer = source.given_sizes
        size = max([shortest, *(n for n in longer if _is_filled(table, row, f"z{n}"))])
        value = _vector(table, row, "z", size, f"sensor {row['sensor']!r} reads")
        own = None if isinstance(source, PoseOdometrySource) else _own_covariance(table, row, size)
        if not (math.isfinite(time + sum(value)) and (own is None or np.isfinite(own).all())):
            bad.append(f"line {table.line}")
            continue
        if own is not None and own.any():
            try:
                own = check_covariance("the row's covariance", source, own, size)
            except Invalid as invalid:
                raise table.error(invalid.detail) from None
        measurements.append(Measurement(time, *source.key, np.array(value), own))
    warnings = describe_skipped(path, bad, _NOT_FINITE) + _unused_columns(table)
    warnings += sightings.warnings(path)
    return Recording(scenario, _join_scans(measurements, scenario), warnings=warnings)


def read_truth(path: Path, scenario: Scenario) -> tuple[dict[str, TrueTrack], list[str]]:
    """Read `time,variable,p1,p2`, and `p3` in three dimensions. Return tracks and warnings."""
    table = Table(path, ("time", "variable", "p1", "p2"))
    samples: dict[str, list[list[float]]] = defaultdict(list)
    bad = []
    for row in table:
        name = row["variable"]
        if name not in scenario.variables and scenario.group_of(name) is None:
            if scenario.open is not None and name.endswith(pose_name("")):
                continue  # That robot does not run.
            known = [*scenario.variables, *(f"{group}/ID" for group in scenario.groups)]
            raise table.error(unknown("variable", name, known))
        size = len(scenario.variables[name].motion.position) if name in scenario.variables else 2
        motion = scenario.variables[name].motion if name in scenario.variables else None
        if isinstance(motion, ConstantPose | XyzYaw):
            row = row | {f"p{motion.size}": "nan"}  # It may give the heading, which is not scored.
        sample = [table.time(row), *_vector(table, row, "p", size, f"the position of {name!r} has")]
        if all(abs(value) < MAX_VALUE for value in sample):
            samples[name].append(sample)
        else:
            bad.append(f"line {table.line}")
    warnings = describe_skipped(path, bad, _NOT_FINITE)
    if not samples:
        raise InputError("; ".join([f"{path}: it has no usable rows", *warnings]))
    tracks = {name: TrueTrack(np.array(s)[:, 1:], np.array(s)[:, 0]) for name, s in samples.items()}
    return tracks, warnings


def _join_scans(rows: list[Measurement], scenario: Scenario) -> list[Measurement]:
    """Join the detections of a group that have one time, robot and sensor."""
    others, scans = [], defaultdict(list)
    for row in rows:
        if (key := SourceKey(row.robot, row.sensor, row.target)) in scenario.detectors:
            scans[row.time, key].append(row)
        else:
            others.append(row)
    return others + [
        scan_of(time, key, [(row.value, row.covariance) for row in parts if row.value.size])
        for (time, key), parts in scans.items()
    ]


def _source(table: Table, row: dict[str, str], scenario: Scenario) -> Source:
    robot, sensor, target = row["robot"], row["sensor"], row["target"]
    key = SourceKey(robot, sensor, target)
    source = scenario.sources.get(key) or scenario.detectors.get(key)
    if source is not None:
        return source
    if robot not in scenario.robots:
        raise table.error(unknown("robot", robot, scenario.robots))
    sensors = scenario.robots[robot].sensors
    if sensor not in sensors:
        raise table.error(f"{robot}: {unknown('sensor', sensor, sensors)}")
    targets = [*sensors[sensor].sources, *sensors[sensor].detectors]
    raise table.error(f"{robot}/{sensor}: {unknown('target', target, targets)}")


def _vector(table: Table, row: dict[str, str], prefix: str, size: int, whose: str) -> list[float]:
    """Read the columns such as z1, z2. `whose` begins an error's sentence."""
    columns = [f"{prefix}{i + 1}" for i in range(size)]
    for column in columns:
        if column not in row:
            raise table.error(f"{whose} {size} values, but there is no column {column}")
    beyond = f"{prefix}{size + 1}"
    if _is_filled(table, row, beyond):
        raise table.error(f"{whose} {size} values, but {beyond} is filled in; leave it empty")
    return [table.number(row, column) for column in columns]


def _is_filled(table: Table, row: dict[str, str], column: str) -> bool:
    return column in row and not math.isnan(table.number(row, column))


def _own_covariance(table: Table, row: dict[str, str], size: int) -> Array | None:
    cells = {(i, j): f"r{i + 1}{j + 1}" for i in range(size) for j in range(i, size)}
    if not any(row.get(column) for column in cells.values()):
        return None
    matrix = np.empty((size, size))
    for (i, j), column in cells.items():
        if column not in row:
            raise table.error(f"the row has a covariance, but there is no column {column}")
        matrix[i, j] = matrix[j, i] = table.number(row, column)
    return matrix


def _unused_columns(table: Table) -> list[str]:
    used = re.compile(r"|time|robot|sensor|target|z\d+|r\d\d")
    unused = [name for name in table.columns if not used.fullmatch(name)]
    return [f"{table.path}: ignored the columns {', '.join(unused)}"] if unused else []

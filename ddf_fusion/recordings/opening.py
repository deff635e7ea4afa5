"""Opens any kind of recording, and aligns it with the scenario's steps."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from ddf_fusion.errors import InputError
from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.fusion.types.timeline import CALENDAR_CLOCK
from ddf_fusion.recordings.bags import is_bag, read_bag
from ddf_fusion.recordings.logs import read_log, read_truth
from ddf_fusion.recordings.mrclam import is_mrclam, read_mrclam
from ddf_fusion.recordings.open_teams import with_recorded_robots, with_running_times
from ddf_fusion.recordings.recording import Recording, describe_skipped
from ddf_fusion.scenario.format.schema import MAX_STEPS
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.scenario.scenario import Scenario

# A few rows this many steps away from all the others have wrong stamps.
_STRAY_GAP = 100_000
# A larger time is in milliseconds or nanoseconds.
_MAX_TIME = 1e11


def open_recording(path: Path, scenario: Scenario, truth: Path | None = None) -> Recording:
    """Read a CSV log, a bag or an MRCLAM folder. A CSV of `truth` replaces any that it has."""
    if scenario.open is not None and (is_bag(path) or not path.is_dir()):
        scenario = with_recorded_robots(scenario, path)
    if is_mrclam(path):
        recording = read_mrclam(path, scenario)
    elif is_bag(path):
        recording = read_bag(path, scenario if truth is None else replace(scenario, truth={}))
    elif path.is_dir():
        raise InputError(
            f"{path}: this folder is neither a closed bag nor an MRCLAM recording; "
            "for a bag among other files, name its file"
        )
    else:
        recording = read_log(path, scenario)
    recording.scenario.require_landmarks()
    if not recording.measurements:
        why = "".join(f"; {warning}" for warning in recording.warnings)
        raise InputError(f"{path}: it has no usable measurements{why}")
    recording.measurements.sort(key=lambda measurement: measurement.time)
    if recording.scenario.document.get("replay_from_first_stamp"):
        _bring_forward_latched_poses(recording)
    recording = _set_start_time(_drop_stray_stamps(recording, path), path)
    if recording.scenario.open is not None:
        recording = with_running_times(recording)
    if truth is not None:
        recording.truth, warnings = read_truth(truth, recording.scenario)
        recording.warnings += warnings
    return recording


def _drop_stray_stamps(recording: Recording, path: Path) -> Recording:
    """Drop lone stamps far from the rest, such as one wall-clock stamp under simulated time."""
    rows, gap = recording.measurements, _STRAY_GAP * recording.scenario.dt
    cuts = [i for i, (a, b) in enumerate(pairwise(rows), 1) if b.time - a.time > gap]
    groups = [rows[begin:end] for begin, end in pairwise([0, *cuts, len(rows)])]
    bulk, few = max(groups, key=len), max(3, len(rows) // 100)
    kept, strays = [], []
    for group in groups:
        if group is bulk or len(group) > few:
            kept += group
        else:
            strays += [f"stamp {row.time:.3f}" for row in group]
    why = "stamped far in the future or past of all the others"
    warnings = recording.warnings + describe_skipped(path, strays, why)
    return replace(recording, measurements=kept, warnings=warnings)


def _bring_forward_latched_poses(recording: Recording) -> None:
    """Move a localizer's one stale pose to the start of the other readings.

    AMCL latches its pose, so a recorder is handed the last one, however long ago that was
    published. The robot has stood still since, or there would be a newer one.
    """
    sources, rows = recording.scenario.measuring, recording.measurements
    keys = [(row.robot, row.sensor, row.target) for row in rows]
    poses = {source.key for source in sources if source.is_localizer}
    start = next((row.time for row, key in zip(rows, keys, strict=True) if key not in poses), None)
    if start is not None:
        old = [key for row, key in zip(rows, keys, strict=True) if row.time < start - HOLD]
        if old and len(set(old)) == len(old):
            for row in rows[: len(old)]:
                row.time = start
            rows.sort(key=lambda row: row.time)


def _set_start_time(recording: Recording, path: Path) -> Recording:
    """Set step 0 to `start_time`, or else to 0, or on a calendar clock to the first stamp."""
    scenario, rows = recording.scenario, recording.measurements
    first, last = rows[0].time, rows[-1].time
    if max(-first, last) > _MAX_TIME:
        raise InputError(
            f"{path}: the time {max(-first, last):.0f} is too large to be in seconds; "
            "convert milliseconds or nanoseconds to seconds"
        )
    skips = scenario.document.get("replay_from_first_stamp")
    if scenario.start_time is None and (skips or not -scenario.dt / 2 < first <= CALENDAR_CLOCK):
        recording = replace(recording, scenario=with_overrides(scenario, start_time=first))
    if not 0 < recording.steps <= MAX_STEPS:
        if recording.clock_warning and last - first > MAX_STEPS * scenario.dt:
            raise InputError(recording.clock_warning)
        raise InputError(
            f"{path}: its stamps run from {first:.3f} to {last:.3f}, and step 0 is at "
            f"{recording.scenario.timeline.start:.3f}; the last stamp has to lie within "
            f"{MAX_STEPS} steps after that, so check start_time and dt"
        )
    return recording

"""Drafts a robot's own variable, and the sensors that drive and correct it."""

from typing import Any

import numpy as np

from ddf_fusion.recordings.drafting.entries import LONG_TIMEOUT, Entries
from ddf_fusion.recordings.drafting.odometry import Odometry
from ddf_fusion.recordings.drafting.placement import Placement, Start
from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.streams import TF_FRAME, Stream
from ddf_fusion.recordings.drafting.text import Entry, Inline

# The process noise of each state per second: with odometry, commands, or neither.
_MEASURED, _COMMANDED, _UNDRIVEN = 0.002, 0.02, 0.5
# Wheels slip more out of doors, where too little would pass their drift off as a receiver's error.
_OUTDOORS = 0.02
# With a localiser it is set low, since the filter can then raise it but never lower it.
_LOCALISED = 0.0002
# The seconds over which multipath changes a receiver's error.
_FIX_CORRELATION_TIME = 30


def add_own_pose(robot: Robot, placement: Placement, dt: float, entries: Entries) -> None:
    """Add the robot's variable and those sensors."""
    start, is_doubtful = placement.starts[robot], robot in placement.doubtful
    is_localised = robot.localizer is not None and not is_doubtful
    spec = _pose(robot, start, dt, is_localised) if robot.has_pose else _point(start)
    if robot.truth:
        spec["truth"] = truth_entry(robot.truth)
    entries.variables[robot.variable] = Entry(spec, f"Where {robot.name} is.")
    if robot.odometry:
        _add_odometry(robot, robot.odometry, entries)
    if robot.localizer:
        _add_localizer(robot, robot.localizer, placement.frame, is_doubtful, entries)
    if robot.fix:
        _add_fix(robot, robot.fix, entries)


def truth_entry(stream: Stream) -> Entry:
    """Return the value of a variable's `truth`."""
    stream.use()
    source = Inline(frame=stream.topic) if stream.type == TF_FRAME else stream.topic
    return Entry(source, "Replay scores against this. It is never fused.")


def _pose(robot: Robot, start: Start, dt: float, is_localised: bool) -> dict[str, Any]:
    rate = _LOCALISED if is_localised else _MEASURED
    if robot.fix and robot.fix.kind == "NavSatFix":
        rate = _OUTDOORS
    if robot.odometry is None or robot.odometry.is_commanded:
        rate = _COMMANDED if robot.odometry else _UNDRIVEN
    axes = 3 if robot.is_spatial else 2
    mean = [*start.pose[:axes], start.pose[3]]
    variance = [start.position_variance] * axes + [start.heading_variance]
    states = "x, y, z and heading" if robot.is_spatial else "x, y and heading"
    return {
        "model": "xyz_yaw" if robot.is_spatial else "unicycle",
        "process_variance": Entry([dt * rate] * len(mean), f"Added per step to {states}."),
        "prior": Entry(Inline(mean=mean, variance=variance), start.note),
    }


def _point(start: Start) -> dict[str, Any]:
    x, y = start.pose[:2]
    return {
        "model": Entry("constant_velocity", "With no odometry, nothing shows its heading."),
        "acceleration_density": 1,
        "prior": Inline(mean=[x, 0, y, 0], variance=100),
    }


def _add_odometry(robot: Robot, odometry: Odometry, entries: Entries) -> None:
    model = Entry(odometry.model, f"Its pose is read, as {odometry.fault}.")
    keys = {"model": model if odometry.fault else odometry.model, "targets": [robot.variable]}
    keys |= odometry.stream.wiring([robot.variable]) | robot.body_keys | odometry.keys
    if gyro := robot.gyro:
        gyro.stream.use()
        note = f"Its yaw rate, at {gyro.stream.rate:.3g} Hz, replaces that of the wheels."
        keys["gyro"] = Entry(gyro.stream.topic, note)
        if gyro.mount:
            keys["gyro_mount"] = Entry(gyro.mount, "tf lacks it, so this is from its readings.")
    label = "wheels" if odometry.model == "odometry" else "odometry"
    entries.add_sensor(robot, label, keys, odometry.stream)


def _add_localizer(
    robot: Robot, stream: Stream, frame: str, is_doubtful: bool, entries: Entries
) -> None:
    keys: dict[str, Any] = {"model": "localizer", "targets": [robot.variable]}
    if stream.type == TF_FRAME:
        keys["target_frames"] = Inline({robot.variable: robot.localised_frame})
        for link in robot.tf.ancestry(robot.localised_frame)[:-1]:
            robot.tf.edges[link].stream.is_used |= not is_doubtful
    else:
        keys |= stream.wiring([robot.variable])
    variance = [0.01] * (3 if robot.is_spatial else 2) + [0.003]
    keys["variance"] = Entry(variance, "A guess, for poses with no covariance.")
    if stream.kind not in ("Odometry", TF_FRAME):
        why = "A localiser may be silent while the robot stands still."
        keys["timeout"] = Entry(LONG_TIMEOUT, why)
    if not robot.tf.connects(stream.frame, frame):
        keys["frame"] = stream.frame
    edit = f"take it in if {robot.name}'s {stream.frame} is the same map as the team's {frame}"
    if is_doubtful and robot.odometry is None:  # Its changes are right in any frame.
        drifting = {"model": "pose_odometry", "targets": [robot.variable]}
        entries.add_sensor(robot, "odometry", drifting | stream.wiring([robot.variable]), stream)
    else:
        entries.add_sensor(robot, "localizer", keys, stream, edit if is_doubtful else "")


def _add_fix(robot: Robot, stream: Stream, entries: Entries) -> None:
    keys = {"model": "position", "targets": [robot.variable], **stream.wiring([robot.variable])}
    is_satellite = stream.kind == "NavSatFix"
    if is_satellite and robot.has_pose:
        keys |= robot.antenna_keys(stream.frame)
    is_coarse = is_satellite or stream.frame.endswith("utm")
    keys["variance"] = Entry(4 if is_coarse else 0.04, "A guess, for fixes with no covariance.")
    if is_coarse:
        slow = _reported_variance(stream, robot.is_spatial) or keys["variance"].value
        keys["persistent_variance"] = Entry(slow, "Most of a receiver's error changes slowly.")
        keys["correlation_time"] = _FIX_CORRELATION_TIME
    keys["outlier_threshold"] = 4
    entries.add_sensor(robot, "gnss" if is_coarse else "position", keys, stream)


def _reported_variance(stream: Stream, has_height: bool) -> float | list[float] | None:
    """Return a variance that few of the fixes exceed, if they give any."""
    if not len(rows := stream.rows("variance")):
        return None
    east, north, up = (float(f"{each:.3g}") for each in np.quantile(rows[:, 1:], 0.9, axis=0))
    return [max(east, north)] * 2 + [up] if has_height else max(east, north)

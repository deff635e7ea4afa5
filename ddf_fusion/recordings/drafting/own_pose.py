"""Drafts a robot's own pose: its initial value, and the sensors that drive and correct it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from statistics import median
from typing import Any

import numpy as np

from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors import ranges_and_fixes
from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.interfaces.tf.transform import IDENTITY
from ddf_fusion.interfaces.tf.tree import NoTransform, nanoseconds
from ddf_fusion.models.unicycle import Unicycle
from ddf_fusion.recordings.drafting.detectors import LONG_TIMEOUT
from ddf_fusion.recordings.drafting.own_sensors import Platform
from ddf_fusion.recordings.drafting.survey import Stream, speeds
from ddf_fusion.recordings.drafting.text import Entry, Inline

# The process noise of x, y and heading per second: with odometry, commands, or neither.
_MEASURED, _COMMANDED, _UNDRIVEN = 0.002, 0.02, 0.5
# With a localiser it is set low, since the filter can then raise it but never lower it.
_LOCALISED = 0.0002
_MOTION = Unicycle(3, 1.0, 0.0)
# The distance in metres that a robot has to drive before fixes show its heading, and beyond which
# odometry has drifted too far to improve the fit.
_MIN_DISTANCE, _MAX_DISTANCE = 1.0, 20.0


class OwnPose:
    """The scenario's entries for the pose `name`. What the user must check goes to `warnings`."""

    def __init__(self, robot: Platform, name: str, warnings: list[str]) -> None:
        self.name = name
        self._robot, self._warnings = robot, warnings

    def variable(self, start: list[float], dt: float, has_team: bool) -> Entry:
        """Return its entry in `variables`."""
        robot = self._robot
        rate = _COMMANDED if robot.is_commanded else _LOCALISED if robot.world else _MEASURED
        per_step = dt * (rate if robot.wheels else _UNDRIVEN)
        is_corrected = bool(robot.world or robot.fix)
        if is_corrected:
            note = "Where the bag begins, and wide enough for a start elsewhere."
        elif has_team:
            note = "EDIT: this is in the robot's own odometry frame, not the common one."
            self._warnings.append(
                f"nothing localises {robot.name} in the common frame; set its start pose"
            )
        else:
            note = "Where the bag begins. Nothing corrects it, so start there or change it."
        variance = [100, 100, 3] if is_corrected else [0.0001] * 3
        spec = {
            "model": "unicycle",
            "process_variance": Entry([per_step] * 3, "Added per step to x, y and heading."),
            "prior": Entry(Inline(mean=start, variance=variance), note),
        }
        return Entry(spec, f"Where {robot.name} is: x, y and heading.")

    def sensors(self, frame: str) -> dict[str, Entry]:
        """Return its entries in the robot's `sensors`, given the team's common frame."""
        robot, sensors = self._robot, {}
        if robot.wheels:
            sensors["wheels"] = self._wheels(robot.wheels)
        if robot.world:
            sensors["localizer"] = self._localizer(robot.world, frame)
        if robot.fix:
            sensors["gnss"] = self._gnss(robot.fix)
        return sensors

    def _wheels(self, wheels: Stream) -> Entry:
        robot = self._robot
        keys = self._reading("odometry", wheels) | robot.body_keys
        if robot.gyro:
            note = f"Its yaw rate, at {robot.gyro.rate:.3g} Hz, replaces that of the wheels."
            keys["gyro"] = Entry(robot.gyro.topic, note)
        seen = list(map(speeds, wheels.messages))
        tops = {
            "max_speed": _lasting_peak([math.hypot(x, y) for x, _, y in seen]),
            "max_turn_rate": _lasting_peak([abs(turn) for _, turn, _ in seen]),
        }
        keys |= {key: math.ceil(top) for key, top in tops.items() if top > 1}
        if robot.is_commanded:
            self._warnings.append(
                f"{robot.name} has no odometry, so the commands on {wheels.topic} stand in for it"
            )
        return Entry(keys, str(wheels))

    def _localizer(self, world: str, frame: str) -> Entry:
        robot = self._robot
        if robot.localizer:
            keys, note = self._reading("localizer", robot.localizer), str(robot.localizer)
        else:
            frames = Inline({self.name: robot.base})
            keys = {"model": "localizer", "targets": [self.name], "target_frames": frames}
            note = f"The localiser shows only on tf, as {world} to {robot.odom}."
        keys["variance"] = Entry([0.01, 0.01, 0.003], "A guess, for poses with no covariance.")
        if robot.localizer and robot.localizer.kind != "Odometry":
            why = "A localiser may be silent while the robot stands still."
            keys["timeout"] = Entry(LONG_TIMEOUT, why)
        if not robot.tf.connects(world, frame):
            keys["frame"] = Entry(world, f"EDIT: this is taken to be the same frame as {frame}.")
            self._warnings.append(
                f"tf does not connect {world} to {frame}, so they are taken to be the same frame; "
                "publish the transform if they are not"
            )
        return Entry(keys, note)

    def _gnss(self, fix: Stream) -> Entry:
        keys = self._reading("position", fix)
        arm = [round(each, 3) for each in (self._robot.mounting(fix.frame, fix) or [0, 0])[:2]]
        if any(arm):
            keys["antenna"] = Entry(arm, "Where tf has it on the robot.")
        keys["variance"] = Entry(4, "A guess, in m^2, for fixes with no covariance.")
        return Entry(keys | {"outlier_threshold": 4}, str(fix))

    def _reading(self, model: str, stream: Stream) -> dict[str, Any]:
        return {
            "model": model,
            "targets": [self.name],
            "message": stream.message_key,
            "topics": Inline({self.name: stream.topic}),
        }


def start_pose(robot: Platform, frame: str, datum: Mapping[str, float]) -> list[float]:
    """Return [x, y, heading] in `frame`, from the best source that the robot has."""
    times, path = _dead_reckoning(robot.wheels)
    pose = np.zeros(3)
    if robot.fix is not None:
        arm = complex(*(robot.mounting(robot.fix.frame, robot.fix) or [0, 0])[:2])
        antenna = path[:, 0] + 1j * path[:, 1] + arm * np.exp(1j * path[:, 2])
        pose = _align_to_fixes(robot.fix, datum, times, antenna)
    elif (first := _first_pose(robot, frame)) is not None:
        driven = np.array([np.interp(first[0], times, column) for column in path.T])
        heading = first[1][2] - driven[2]
        start = complex(*first[1][:2]) - complex(*driven[:2]) * np.exp(1j * heading)
        pose = np.array([start.real, start.imag, np.angle(np.exp(1j * heading))])
    return [round(float(value), 3) for value in pose]


def _first_pose(robot: Platform, frame: str) -> tuple[float, Array] | None:
    """Return the time and the value of the first valid pose."""
    if robot.localizer is None and robot.base and (robot.world or robot.odom == frame):
        for stamp in robot.tf.edges[robot.base].stamps:
            with suppress(NoTransform):
                transform = robot.tf.tree.lookup(frame, robot.base, stamp)
                origin = PoseReading(np.zeros(3), np.array([0, 0, 0, 1.0]))
                return stamp / 1e9, origin.read_as("pose", 3, transform)[0]
    stream = robot.localizer or robot.wheels
    if stream is None or not hasattr(stream.messages[0], "pose"):
        return None
    for message in stream.messages:
        transform = IDENTITY
        with suppress(NoTransform):
            transform = robot.tf.tree.lookup(frame, stream.frame, nanoseconds(message.header.stamp))
        pose = PoseReading.of(message.pose).read_as("pose", 3, transform)[0]
        if np.abs(pose).max() < 1e9:
            return seconds(message.header.stamp), pose
    return None


def _dead_reckoning(wheels: Stream | None) -> tuple[Array, Array]:
    """Integrate the odometry. Return its times, and the poses relative to the first."""
    if wheels is None:
        return np.zeros(1), np.zeros((1, 3))
    times, path = np.maximum.accumulate(wheels.times[: len(wheels.messages)]), [np.zeros(3)]
    for message, gap in zip(wheels.messages, np.diff(times), strict=False):
        path.append(_MOTION.move(path[-1], np.array(speeds(message)), min(gap, HOLD)))
    return times, np.array(path)


def _align_to_fixes(fix: Stream, datum: Mapping[str, float], times: Array, path: Array) -> Array:
    """Return the pose that aligns the antenna's dead-reckoned path d with the fixes f.

    This is the orthogonal Procrustes problem. With points as x + iy and their means removed, the
    least-squares heading is arg(sum(conj(d) f)).
    """
    fixes = np.array([complex(*ranges_and_fixes.fix(m, datum, 2)[0]) for m in fix.messages])
    stamps = np.array([seconds(message.header.stamp) for message in fix.messages])
    driven = np.interp(stamps, times, path)
    distance = np.maximum.accumulate(abs(driven))
    near = (stamps <= times[-1]) & (distance < _MAX_DISTANCE) & np.isfinite(fixes)
    if not near.any() or abs(driven[near] - driven[near][0]).max() < _MIN_DISTANCE:
        return np.array(np.nan_to_num([fixes[0].real, fixes[0].imag, 0.0]))
    fixes, driven = fixes[near], driven[near]
    heading = np.angle(np.vdot(driven - driven.mean(), fixes - fixes.mean()))
    start = fixes.mean() - driven.mean() * np.exp(1j * heading)
    return np.array([start.real, start.imag, heading])


def _lasting_peak(values: list[float]) -> float:
    """Return the highest median of five values in a row, which leaves out spikes."""
    return max(median(values[first : first + 5]) for first in range(max(1, len(values) - 4)))

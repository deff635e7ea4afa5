"""Works out where a robot stood when a bag began."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors import ranges_and_fixes
from ddf_fusion.interfaces.sensors.geometry import Sighting
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.interfaces.tf.transform import IDENTITY, Transform
from ddf_fusion.interfaces.tf.tree import NoTransform, nanoseconds
from ddf_fusion.models.unicycle import Unicycle
from ddf_fusion.recordings.drafting.own_sensors import Platform
from ddf_fusion.recordings.drafting.survey import Stream, speeds

_MOTION = Unicycle(3, 1.0, 0.0)
# Metres that a robot has to drive before fixes show its heading, and after which odometry has
# drifted too far to add to that.
_SHORTEST, _LONGEST = 1.0, 20.0


def start_pose(robot: Platform, frame: str, datum: Mapping[str, float]) -> list[float]:
    """Return [x, y, heading] in `frame`, from the best source that the robot has."""
    times, path = _dead_reckoning(robot.wheels)
    pose = np.zeros(3)
    if robot.fix is not None:
        arm = complex(*(robot.mounting(robot.fix.frame, robot.fix) or [0, 0])[:2])
        antenna = path[:, 0] + 1j * path[:, 1] + arm * np.exp(1j * path[:, 2])
        pose = _from_fixes(robot.fix, datum, times, antenna)
    elif (first := _first_pose(robot, frame)) is not None:
        driven = np.array([np.interp(first[0], times, column) for column in path.T])
        heading = first[1][2] - driven[2]
        place = complex(*first[1][:2]) - complex(*driven[:2]) * np.exp(1j * heading)
        pose = np.array([place.real, place.imag, np.angle(np.exp(1j * heading))])
    return [round(float(value), 3) for value in pose]


def _first_pose(robot: Platform, frame: str) -> tuple[float, Array] | None:
    """Return the first pose that is sound, and its time."""
    if robot.localizer is None and robot.base and (robot.world or robot.odom == frame):
        for stamp in robot.tf.edges[robot.base].stamps:
            with suppress(NoTransform):
                place = robot.tf.tree.lookup(frame, robot.base, stamp)
                return stamp / 1e9, _planar(Sighting(np.zeros(3), np.array([0, 0, 0, 1.0])), place)
    stream = robot.localizer or robot.wheels
    if stream is None or not hasattr(stream.messages[0], "pose"):
        return None
    for message in stream.messages:
        place = IDENTITY
        with suppress(NoTransform):
            place = robot.tf.tree.lookup(frame, stream.frame, nanoseconds(message.header.stamp))
        pose = _planar(Sighting.of(message.pose), place)
        if np.abs(pose).max() < 1e9:
            return seconds(message.header.stamp), pose
    return None


def _planar(sighting: Sighting, place: Transform) -> Array:
    return sighting.read_as("pose", 3, place)[0]


def _dead_reckoning(wheels: Stream | None) -> tuple[Array, Array]:
    """Return times, and the poses then as seen from the first."""
    if wheels is None:
        return np.zeros(1), np.zeros((1, 3))
    times, path = np.maximum.accumulate(wheels.times[: len(wheels.messages)]), [np.zeros(3)]
    for message, gap in zip(wheels.messages, np.diff(times), strict=False):
        path.append(_MOTION.move(path[-1], np.array(speeds(message)), min(gap, HOLD)))
    return times, np.array(path)


def _from_fixes(fix: Stream, datum: Mapping[str, float], times: Array, path: Array) -> Array:
    """Turn and shift the antenna's path, x + iy by odometry, until it lies on the fixes."""
    fixes = np.array(
        [complex(*ranges_and_fixes.fix(message, datum, 2)[0]) for message in fix.messages]
    )
    stamps = np.array([seconds(message.header.stamp) for message in fix.messages])
    driven = np.interp(stamps, times, path)
    near = (
        (stamps <= times[-1]) & (np.maximum.accumulate(abs(driven)) < _LONGEST) & np.isfinite(fixes)
    )
    if not near.any() or abs(driven[near] - driven[near][0]).max() < _SHORTEST:
        return np.array(np.nan_to_num([fixes[0].real, fixes[0].imag, 0.0]))
    fixes, driven = fixes[near], driven[near]
    heading = np.angle(np.vdot(driven - driven.mean(), fixes - fixes.mean()))
    place = fixes.mean() - driven.mean() * np.exp(1j * heading)
    return np.array([place.real, place.imag, heading])

"""Decides which robot a stream belongs to, or shows: by its name, and then by its data."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ddf_fusion.interfaces.sensors.ranges_and_fixes import geodesy
from ddf_fusion.recordings.drafting import names
from ddf_fusion.recordings.drafting.gyro import turn_mismatch
from ddf_fusion.recordings.drafting.robot import Robot
from ddf_fusion.recordings.drafting.streams import Stream
from ddf_fusion.recordings.drafting.trajectories import Trajectory, shape_mismatch

#: A mismatch below the first shows that two paths are one, and above the second that they are not.
SAME_PATH, OTHER_PATH = 0.3, 0.6
# The best candidate wins if the next one's misfit is this many times its own, plus a margin.
_RATIO, _MARGIN = 1.5, 0.03
# The noise of a satellite fix, in metres, against which a path's shape has to show.
_FIX_NOISE = 0.5
T = TypeVar("T")


def clear_best(misfits: Mapping[T, float | None], limit: float) -> T | None:
    """Return the candidate whose misfit is below the limit, and well below all the others."""
    ranked = sorted(((m, i) for i, m in enumerate(misfits.values()) if m is not None))
    if not ranked or ranked[0][0] > limit:
        return None
    if len(ranked) > 1 and ranked[1][0] < _RATIO * ranked[0][0] + _MARGIN:
        return None
    return list(misfits)[ranked[0][1]]


def named_in(text: str, robots: Sequence[Robot]) -> list[Robot]:
    """Return the robots that a text names most clearly."""
    scores = {r: names.mention(text, r.name) for r in robots if r.namespace}
    return [robot for robot, score in scores.items() if 0 < score == max(scores.values())]


def identify(
    text: str, robots: Sequence[Robot], mismatch: Callable[[Robot], float | None]
) -> Robot | None:
    """Return the robot that a text names, unless the data contradict that, or that they show."""
    misfits = {robot: mismatch(robot) for robot in robots}
    named = named_in(text, robots)
    if len(named) == 1 and (misfits[named[0]] or 0.0) < OTHER_PATH:
        return named[0]
    return clear_best(misfits, SAME_PATH)


def path_mismatch(stream: Stream, robot: Robot) -> float | None:
    """Return how far the motion in a stream of poses, fixes or turn rates is from a robot's."""
    if (path := robot.path) is None:
        return None
    if stream.kind == "Imu":
        return turn_mismatch(stream, path)
    if stream.kind == "NavSatFix":
        return shape_mismatch(path, local_fixes(stream, stream.rows("fix")[0, 1:]), _FIX_NOISE)
    return shape_mismatch(path, stream.trajectory)


def local_fixes(stream: Stream, datum: Sequence[float] | np.ndarray) -> Trajectory:
    """Return satellite fixes in east, north and up from a latitude, longitude and altitude."""
    rows = stream.rows("fix")
    local = geodesy().geodetic2enu(*rows[:, 1:].T, *datum)
    return Trajectory.of_rows(np.column_stack([rows[:, 0], *local]))

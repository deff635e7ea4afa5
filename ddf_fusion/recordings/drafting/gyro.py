"""Checks an Imu against the wheels, and finds its vertical axis if tf does not give that."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.tf.transform import OPTICAL, Transform
from ddf_fusion.recordings.drafting import names
from ddf_fusion.recordings.drafting.odometry import Odometry, Unusable, level_mount
from ddf_fusion.recordings.drafting.streams import Stream
from ddf_fusion.recordings.drafting.trajectories import Trajectory, relative_difference
from ddf_fusion.scenario.format.wiring import is_optical

# The least turn, in radians in a second, that tells anything about a gyro.
_MIN_TURN = 0.05
# The limits of a gyro's rate over that of the wheels, which slip.
_MIN_RATIO, _MAX_RATIO = 0.3, 2.0
# The largest bias, in rad/s, at which a gyro is better than the wheels.
_MAX_BIAS = 0.02


@dataclass(frozen=True)
class Gyro:
    """An Imu, and its `gyro_mount` if it needs one."""

    stream: Stream
    mount: list[float] | None


def examine_gyro(stream: Stream, odometry: Odometry | None, mounting: Transform | None) -> Gyro:
    """Return how to read an Imu, given its pose on the robot if tf has it, or raise `Unusable`."""
    if odometry is None:
        raise Unusable("a gyro needs odometry to go with it")
    if names.FILTERED.search(odometry.stream.topic):
        raise Unusable(f"{odometry.stream.topic} is filtered, and probably contains it")
    if odometry.model != "odometry":
        raise Unusable("a gyro replaces the turn rate of a twist, and the odometry is a pose")
    rows = stream.rows("imu")
    if stream.first.angular_velocity_covariance[0] == -1 or len(rows) < 2:
        raise Unusable("it has no angular velocity")
    measured, wheels, is_parked = _turn_rates(rows, odometry.path)
    turning = abs(wheels) > _MIN_TURN
    # The gyro's rates for each rad/s of the wheels, by least squares.
    slopes = wheels[turning] @ measured[turning] / (wheels[turning] @ wheels[turning] or 1.0)
    up = _vertical(rows, slopes) if mounting is None else mounting.rotation[2]
    if turning.any() and not _MIN_RATIO < slopes @ up < _MAX_RATIO:
        causes = "its units, which must be rad/s" if abs(slopes @ up) > 20 else "its frame in tf"
        raise Unusable(f"it turns {slopes @ up:.2g} times as fast as the wheels; check {causes}")
    if is_parked.sum() > 2 and abs(bias := np.median(measured[is_parked] @ up)) > _MAX_BIAS:
        raise Unusable(f"it reads {bias:.2g} rad/s while the robot stands still")
    if mounting is not None:
        return Gyro(stream, None)
    return Gyro(stream, level_mount(OPTICAL.rotation @ up if is_optical(stream.frame) else up))


def turn_mismatch(stream: Stream, path: Trajectory) -> float | None:
    """Return how far an Imu's rate of turn differs from a path's, about whichever axis."""
    rows = stream.rows("imu")
    if len(rows) < 2:
        return None
    measured, own, _ = _turn_rates(rows, path)
    return relative_difference(np.linalg.norm(measured, axis=1), abs(own), _MIN_TURN)


def _turn_rates(rows: Array, path: Trajectory) -> tuple[Array, Array, Array]:
    """Return, for each second, the gyro's mean rates, the path's, and whether the path rests."""
    times, angles = (
        path.seconds(),
        cumulative_trapezoid(rows[:, 1:4], rows[:, 0], axis=0, initial=0),
    )
    gyro = np.diff([np.interp(times, rows[:, 0], axis, np.nan, np.nan) for axis in angles.T]).T
    (steps, turns), gaps = path.increments(times), np.diff(times)
    both = np.isfinite(gyro[:, 0] + turns) & (gaps > 0)
    is_parked = (abs(steps) + abs(turns) < 1e-3)[both]
    return gyro[both] / gaps[both, None], turns[both] / gaps[both], is_parked


def _vertical(rows: Array, slopes: Array) -> Array:
    """Gravity gives the axis. The wheels give its sign, which some drivers have the other way."""
    force = np.median(rows[:, 4:], axis=0)
    axis: Array = force if np.linalg.norm(force) > 0.5 else slopes
    if not axis.any():
        raise Unusable("tf does not place it, and neither gravity nor a turn shows which way is up")
    return axis / float(np.linalg.norm(axis) * (-1 if axis @ slopes < 0 else 1))

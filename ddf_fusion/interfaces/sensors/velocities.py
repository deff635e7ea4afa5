"""Twists and gyro rates from standard messages, as odometry."""

from collections import deque
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.geometry import Value
from ddf_fusion.interfaces.tf.transform import IDENTITY, Transform, map_covariance, vector
from ddf_fusion.models.settings import noise_covariance

# In a twist: the forward speed, the turn rate and the sideways speed.
_AXES = np.array([0, 5, 1])
_BLOCK = (6 * _AXES[:, None] + _AXES).ravel()
_NO_COVARIANCE = np.zeros(36)
# Drivers give at least this variance to a speed that they do not measure.
_UNMEASURED = 1e3
# Seconds for which a gyro's last rate is reused if no newer one has come.
_MAX_GYRO_AGE = 0.25


def velocity(source: OdometrySource, twist: Any, transform: Transform) -> Value:
    """Return the part of `body_twist` that drives a planar pose."""
    speeds, given = body_twist(twist, transform)
    own = tuple(given.take(_BLOCK).tolist())
    return speeds.take(_AXES), _speed_covariance(own, source.top_speeds) if any(own) else None


def body_twist(twist: Any, transform: Transform) -> tuple[Array, Array]:
    """Return the body's twist and its covariance, from a message's in the frame `transform`.

    A frame fixed to the body at (R, t) reports its own twist, so w_body = R w and
    v_body = R v + t x w_body. Any other frame, such as `odom`, only rotates the axes.
    """
    plain = getattr(twist, "twist", twist)
    linear, angular = plain.linear, plain.angular
    speeds = np.array([linear.x, linear.y, linear.z, angular.x, angular.y, angular.z], float)
    given = np.asarray(getattr(twist, "covariance", _NO_COVARIANCE), float).reshape(6, 6)
    if transform is not IDENTITY:
        jacobian = block_diag(transform.rotation, transform.rotation)
        if transform.is_fixed:
            jacobian[:3, 3:] = np.cross(transform.origin, transform.rotation.T).T
            # A base that does not measure its roll and pitch rates is taken to have none.
            is_level = transform.rotation[2, 2] > 0.99
            still = [i for i in (3, 4) if is_level and not 0 <= given[i, i] < _UNMEASURED]
            given = given.copy()
            given[still] = given[:, still] = 0.0
        speeds, given = jacobian @ speeds, map_covariance(given, jacobian)
    return speeds, given


@lru_cache(maxsize=64)
def _speed_covariance(numbers: tuple[float, ...], top_speeds: tuple[float, float]) -> Array:
    """A speed that is not measured, or has no valid covariance, could be anything up to top speed.

    Most drivers send the same covariance with every message, so the result is shared.
    """
    own, (speed, turn_rate) = np.reshape(numbers, (3, 3)), top_speeds
    covariance = np.diag(np.square([speed, turn_rate, speed]))
    measured = (own.diagonal() >= 0) & (own.diagonal() < _UNMEASURED)
    with suppress(ValueError):
        own = np.where(np.outer(measured, measured), own, covariance)
        covariance = noise_covariance(own, 3, "the covariance")
    covariance.setflags(write=False)
    return covariance


class Gyro:
    """Replaces the turn rate of the wheels, which slip in turns, with a gyro's yaw rate.

    Each twist takes the mean of the rates since the twist before, so that none is left out.
    """

    def __init__(self) -> None:
        # Each sample's stamp, yaw rate and variance.
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=1000)
        self._latest: tuple[float, float, float] | None = None
        self._first_twist: float | None = None

    def is_overdue(self, time: float) -> bool:
        """Whether a silence is worth a warning. At the start, the wheels may simply come first."""
        self._first_twist = time if self._first_twist is None else self._first_twist
        return self._latest is not None or abs(time - self._first_twist) >= HOLD

    def add_sample(self, time: float, imu: Any, transform: Transform) -> None:
        """Store a sample from an Imu whose frame has the pose `transform`, or raise ValueError."""
        covariance, up = np.reshape(imu.angular_velocity_covariance, (3, 3)), transform.rotation[2]
        if covariance[0, 0] == -1:
            raise ValueError("its covariance says that it has no angular velocity")
        sample = time, float(up @ vector(imu.angular_velocity)), float(up @ covariance @ up)
        if not (np.isfinite(sample).all() and sample[2] >= 0):
            raise ValueError("its angular velocity is not finite, or has no valid variance")
        if self._latest is None or time != self._latest[0]:
            self._samples.append(sample)
            self._latest = sample

    def merge(self, time: float, wheels: Value) -> Value | None:
        """Return the wheels' reading with the gyro's rate, or None if the gyro is silent."""
        due = [sample for sample in self._samples if time - HOLD < sample[0] <= time]
        later = [sample for sample in self._samples if time < sample[0] < time + HOLD]
        self._samples.clear()
        self._samples.extend(later)
        if not due and self._latest is not None and abs(time - self._latest[0]) <= _MAX_GYRO_AGE:
            due = [self._latest]
        if not due:
            return None
        _, rate, variance = np.mean(due, axis=0)
        value, own = wheels[0].copy(), np.zeros((3, 3)) if wheels[1] is None else wheels[1].copy()
        own[1] = own[:, 1] = 0.0
        value[1], own[1, 1] = rate, variance / len(due)
        return value, own if own.any() else None

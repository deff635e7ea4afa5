"""The twist of the body, for odometry that is given as poses."""

import math
from collections.abc import Callable

import numpy as np

from ddf_fusion.fusion.types.sources import OdometrySource
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrap
from ddf_fusion.models.poses import Tilt, tilt_matrix

# Means are taken over about this many seconds, and tilts differenced over at least this many.
_AVERAGING, _MIN_INTERVAL = 0.5, 0.02
# A message's velocity may differ from that of its poses by this many m/s, and this fraction.
_TOLERANCE, _RELATIVE_TOLERANCE = 0.2, 0.3
# Wrong axes look right at some headings and speeds, so a twist is distrusted for so many seconds.
_DISTRUST = 30.0


class TwistEstimator:
    """Passes on a message's own twist while that agrees with its poses, and else differences those.

    Some drivers leave the twist at zero, and some give it in the axes of the world. `notify` is
    given the time of a message whose twist is wrong.
    """

    def __init__(self, source: OdometrySource, notify: Callable[[float], None]) -> None:
        variable, (speed, turn_rate) = source.operands[0], source.top_speeds
        self._notify, self._dimensions = notify, len(variable.motion.position)
        self._scales = np.array([*[source.scales[0]] * 3, 1.0, 1.0, source.scales[1]])
        noise = variable.motion.noise(variable.mean, 0 * variable.mean, 1.0).diagonal()
        self._noise_rates = np.repeat([noise[:-1].max(), noise[-1]], 3)
        self._last: tuple[float, Tilt] | None = None
        self._twist, self._variances = np.zeros(6), np.repeat([speed, turn_rate], 3) ** 2.0
        # The running means of the differenced twist's squared change, and of the given one's error.
        self._squared_change, self._error = np.zeros(6), np.zeros(3)
        self._disagreed, self._top_speed = -math.inf, speed

    def update(
        self, time: float, velocity: Array, tilt: Tilt, given: tuple[Array, Array] | None
    ) -> tuple[Array, Array]:
        """Return the twist and its covariance. `velocity` is the control that the poses give."""
        twist, own = given or (np.zeros(6), np.zeros((6, 6)))
        twist, has_covariance = twist * self._scales, bool(own.diagonal().min() > 0)
        is_given = (twist.any() or has_covariance) and np.abs([twist, *own]).max() < math.inf
        if self._last is None:
            self._last = time, tilt
        elif (elapsed := time - self._last[0]) >= _MIN_INTERVAL:
            weight = -math.expm1(-elapsed / _AVERAGING)
            differenced = _body_twist(
                velocity, tilt, wrap(np.subtract(tilt, self._last[1])) / elapsed
            )
            self._squared_change += weight * (
                (differenced - self._twist) ** 2 - self._squared_change
            )
            self._variances = self._squared_change + self._noise_rates / elapsed
            self._twist, self._last = differenced, (time, tilt)
            if is_given:
                self._compare(time, np.dot(tilt_matrix(tilt), (twist - differenced)[:3]), weight)
        if is_given and time - self._disagreed > _DISTRUST:
            return twist, own if has_covariance else np.diag(self._variances)
        covariance = np.diag(self._variances)
        if self._dimensions < 3:  # A planar pose's height is not differenced.
            up = self._top_speed * np.array(tilt_matrix(tilt)[2])
            covariance[:3, :3] += np.outer(up, up)
        return self._twist, covariance

    def _compare(self, time: float, error: Array, weight: float) -> None:
        """The error is clipped, so that one bad message is not enough."""
        limit = _TOLERANCE + _RELATIVE_TOLERANCE * math.hypot(*self._twist[:3])
        self._error += weight * (error.clip(-3 * limit, 3 * limit) - self._error)
        if math.hypot(*self._error[: self._dimensions]) > limit:
            self._disagreed = time
            self._notify(time)


def _body_twist(velocity: Array, tilt: Tilt, tilt_rates: Array) -> Array:
    """The rates of the yaw, the pitch and the roll are about z, the level y and the body's x."""
    (forward, turn_rate, left, up), to_body = velocity, np.transpose(tilt_matrix(tilt))
    angular = to_body @ (0.0, tilt_rates[1], turn_rate) + (tilt_rates[0], 0.0, 0.0)
    return np.concatenate([to_body @ (forward, left, up), angular])

"""A simulated localiser: an extended Kalman filter of one pose, on that pose's own odometry."""

import numpy as np

from ddf_fusion.fusion.types.sources import Source
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrapped


class SimulatedLocalizer:
    """Starts at the pose's prior, and is corrected by fixes that have the sensor's `variance`."""

    def __init__(self, source: Source) -> None:
        self.variable = source.operands[0]
        self._noise = source.covariance
        self._mean, self._covariance = self.variable.mean, np.array(self.variable.covariance)

    def predict(self, control: Array, dt: float) -> None:
        """Move on one step."""
        motion, mean = self.variable.motion, self._mean
        jacobian = motion.jacobian(mean, control, dt)
        self._covariance = jacobian @ self._covariance @ jacobian.T + motion.noise(
            mean, control, dt
        )
        self._mean = motion.move(mean, control, dt)

    def update(self, fix: Array) -> tuple[Array, Array]:
        """Update with a fix, and return the pose and the covariance to publish.

        With H = I, the gain is K = P (P + R)^-1, and the new covariance is (I - K) P = K R.
        """
        angles, innovation_covariance = self.variable.motion.angles, self._covariance + self._noise
        gain = np.linalg.solve(innovation_covariance, self._covariance).T
        self._mean = self._mean + gain @ wrapped(fix - self._mean[:, None], angles)[:, 0]
        covariance = gain @ self._noise
        self._covariance = (covariance + covariance.T) / 2
        return wrapped(self._mean[:, None], angles), self._covariance

"""Down-weights outliers, yet believes a target that really has jumped."""

import numpy as np

from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, solve

#: This many outliers in a row, from one sensor about one variable, are a jump.
JUMP_STREAK = 5


class OutlierGate:
    """Judges each reading by its Mahalanobis distance d from the forecast.

    Beyond the source's threshold g, the innovation's covariance is taken to be (d / g)^4 times
    as large, so a reading's pull falls off as d^-3. A streak of outliers instead widens the
    variable's next prediction until the readings fit, and lifts the guard until they do. The
    filter can therefore not be locked out.
    """

    def __init__(self) -> None:
        self._streaks: dict[tuple[str, str, str], int] = {}
        self._jumps: dict[str, Array] = {}

    def weigh(
        self, reading: LinearMeasurement, prediction: Moments, threshold: float
    ) -> float | None:
        """If the reading is an outlier, widen its covariance and return its distance."""
        source = reading.source
        innovation, spread = reading.innovation(prediction)
        distance = float(np.sqrt(innovation.dot(solve(spread, innovation))))
        # Blame the first variable that can move: the target, or else the pose that it is seen from.
        blamed = next((v for v in source.estimated if v.motion.moves), source.estimated[0]).name
        key = (*source.key[:2], blamed)
        is_outlier = distance > threshold
        streak = self._streaks[key] = self._streaks.get(key, 0) + 1 if is_outlier else 0
        is_lifted = streak > JUMP_STREAK and blamed not in self._jumps
        if is_lifted or not is_outlier:
            return None
        if streak == JUMP_STREAK:
            self._note_jump(blamed, reading, prediction.marginal(source.scope), innovation)
        excess = (distance / threshold) ** 4 - 1
        reading.covariance = reading.covariance + excess * spread
        return distance

    def copy(self) -> "OutlierGate":
        """Return a guard that goes on from here, and leaves this one as it is."""
        other = OutlierGate()
        other._streaks, other._jumps = self._streaks.copy(), self._jumps.copy()
        return other

    def take_jumps(self) -> dict[str, Array]:
        """Return the process noise that jumps have called for since the last call."""
        jumps, self._jumps = self._jumps, {}
        return jumps

    def _note_jump(
        self, blamed: str, reading: LinearMeasurement, expected: Moments, innovation: Array
    ) -> None:
        """Scale the variable's covariance up until it covers the miss."""
        span = expected.scope.slices[blamed]
        block, covariance = reading.jacobian[:, span], expected.matrix[span, span]
        reach = np.trace(solve(reading.covariance, block @ covariance @ block.T))
        if reach > 0:
            miss = innovation.dot(solve(reading.covariance, innovation))
            self._jumps[blamed] = covariance * min(len(innovation) * miss / reach, 1e9)

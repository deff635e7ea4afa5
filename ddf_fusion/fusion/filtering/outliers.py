"""Down-weights outliers, but still follows a target that really has jumped."""

import numpy as np

from ddf_fusion.fusion.linearisation.measurements import LinearMeasurement
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.linalg import Array, solve

# This many outliers in a row, from one sensor about one variable, are a jump.
_JUMP_STREAK = 5


class OutlierGate:
    """Gates each reading by the Mahalanobis distance d = sqrt(y' S^-1 y) of its innovation y.

    Beyond the source's threshold g, S is scaled by (d / g)^4, so a reading's influence falls off as
    d^-3. A streak of outliers instead adds process noise to the variable's next prediction, and
    opens the gate until the readings fit. The filter can therefore not be locked out.
    """

    def __init__(self) -> None:
        self._streaks: dict[tuple[str, str, str], int] = {}
        self._jumps: dict[str, Array] = {}

    def downweight(
        self, reading: LinearMeasurement, prediction: Moments, threshold: float
    ) -> float | None:
        """If the reading is an outlier, inflate its covariance and return its distance."""
        source = reading.source
        innovation, covariance = reading.innovation(prediction)
        distance = float(np.sqrt(innovation.dot(solve(covariance, innovation))))
        # A jump is ascribed to the first variable that can move: the target, or else the observer.
        name = next((v for v in source.estimated if v.motion.moves), source.estimated[0]).name
        key = (*source.key[:2], name)
        is_outlier = distance > threshold
        streak = self._streaks[key] = self._streaks.get(key, 0) + 1 if is_outlier else 0
        is_open = streak > _JUMP_STREAK and name not in self._jumps
        if is_open or not is_outlier:
            return None
        if streak == _JUMP_STREAK:
            self._add_jump(name, reading, prediction.marginal(source.scope), innovation)
        excess = (distance / threshold) ** 4 - 1
        reading.covariance = reading.covariance + excess * covariance
        return distance

    def copy(self) -> "OutlierGate":
        """Return an independent copy."""
        other = OutlierGate()
        other._streaks, other._jumps = self._streaks.copy(), self._jumps.copy()
        return other

    def pop_jumps(self) -> dict[str, Array]:
        """Return the process noise that jumps have called for since the last call."""
        jumps, self._jumps = self._jumps, {}
        return jumps

    def _add_jump(
        self, name: str, reading: LinearMeasurement, expected: Moments, innovation: Array
    ) -> None:
        """Scale the variable's covariance up until it explains the innovation."""
        span = expected.scope.slices[name]
        block, covariance = reading.jacobian[:, span], expected.matrix[span, span]
        expected_error = np.trace(solve(reading.covariance, block @ covariance @ block.T))
        if expected_error > 0:
            error = innovation.dot(solve(reading.covariance, innovation))
            self._jumps[name] = covariance * min(len(innovation) * error / expected_error, 1e9)

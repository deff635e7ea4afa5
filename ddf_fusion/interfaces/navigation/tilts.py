"""A robot's roll and pitch, which come from its odometry and are no part of the estimate."""

from collections import deque
from typing import NamedTuple

from ddf_fusion.fusion.linearisation.odometry import HOLD
from ddf_fusion.models.poses import Tilt

# Gravity shows odometry its tilt to about two degrees.
_VARIANCE = 0.035**2


class TiltEstimate(NamedTuple):
    """The roll and the pitch, and the variance of each."""

    angles: Tilt
    variance: float = _VARIANCE


class RecentTilts:
    """The tilts of the last messages of odometry, for a robot that turns at up to `top_rate`."""

    def __init__(self, top_rate: float) -> None:
        self._top_rate = top_rate
        self._samples: deque[tuple[float, Tilt]] = deque(maxlen=256)

    def add(self, time: float, tilt: Tilt) -> None:
        """Take one message's tilt."""
        self._samples.append((time, tilt))

    def at(self, time: float) -> TiltEstimate | None:
        """Return the tilt that is nearest in time, unless the odometry has been silent."""
        nearest = min(self._samples, key=lambda sample: abs(sample[0] - time), default=None)
        if nearest is None or (age := abs(nearest[0] - time)) > HOLD:
            return None
        return TiltEstimate(nearest[1], _VARIANCE + (self._top_rate * age) ** 2)

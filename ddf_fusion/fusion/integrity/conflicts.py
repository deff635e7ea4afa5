"""One source's run of readings that contradict the estimate, from its alarm to its end."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ddf_fusion.graph.linalg import Array

#: With fewer readings, a conflict is only an outlier.
MIN_READINGS = 3
# It ends when "no bias" leads "the same bias" by this log likelihood (Page's CUSUM),
_RELEASE = 6.0
# or when its bias has faded to this many standard deviations.
_MIN_BIAS = 0.5


@dataclass(frozen=True)
class Conflict:
    """Times are in seconds from step 0. An `entry` is a row in the table of `InnovationTests`."""

    since: float
    #: When its variable was last measured before that. It has had the time since to move.
    confirmed: float
    #: The whitened innovation that its readings have now.
    bias: Array
    #: Whether the source went straight from agreeing to failing the gate. The motion model is then
    #: a witness against it, which it is not against a slow drift.
    is_abrupt: bool
    readings: int
    #: How many of the latest readings were alike.
    steady: int
    #: The log likelihood ratio of "it agrees again".
    recovery: float = 0.0

    @property
    def is_lasting(self) -> bool:
        """Whether it is more than an outlier or two."""
        return self.readings >= MIN_READINGS

    def after(self, entry: np.void, gate: float) -> "Conflict | None":
        """Return the conflict after the source's next reading, or None if that ends it."""
        latest, bias = entry["latest"], self.bias
        is_alike = np.square(latest - bias).sum() < gate + np.square(bias).sum() / 4
        steady, readings = 1 + self.steady * is_alike, self.readings + 1
        if entry["is_outlier"]:
            return replace(self, bias=latest, readings=readings, steady=steady, recovery=0.0)
        recovery = max(0.0, self.recovery + bias.dot(bias / 2 - latest))
        bias = bias + (latest - bias) * max(0.1, 1 / (readings + 2))
        if recovery > _RELEASE or math.hypot(*bias) < _MIN_BIAS:
            return None
        return replace(self, bias=bias, readings=readings, steady=steady, recovery=recovery)

    def error(self, entry: np.void) -> float:
        """Return how many metres apart the source and the estimate are."""
        return math.hypot(*(self.bias * entry["resolution"]))

"""How the holders of a variable divide its prior and process-noise information."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.types.sources import MeasurementSource, Source

# The holders that cannot see a variable get this much between them, relative to those that can.
_BLIND_WEIGHT = 0.01
# No observer gets less than this, relative to the best.
_LEAST_WEIGHT = 0.05
_SMALLEST_SHARE = 1e-6


def divide(
    holders: Sequence[str], sources: Sequence[Source], by_hand: Mapping[str, float]
) -> dict[str, float]:
    """Return each holder's share. Those not set by hand divide what is left, by weight.

    `sources` are the ones whose readings involve the variable.
    """
    for robot, share in by_hand.items():
        if robot not in holders:
            raise ValueError(unknown("holder", robot, holders))
        if share < _SMALLEST_SHARE:
            raise ValueError(
                f"the share of {robot!r} is too small; give at least {_SMALLEST_SHARE:g}"
            )
    left = 1.0 - math.fsum(by_hand.values())
    others = [robot for robot in holders if robot not in by_hand]
    if left < -1e-12:
        raise ValueError(
            f"the shares total {1 - left:.12g}, so the same information would count twice; lower "
            "them to a total of 1 or less"
        )
    if others and left < _SMALLEST_SHARE:
        raise ValueError(f"the shares total 1, which leaves none for {others[0]!r}; lower them")
    weights = _weights(holders, sources)
    total = sum(weights[robot] for robot in others)
    return {r: float(by_hand[r]) if r in by_hand else left * weights[r] / total for r in holders}


def _weights(holders: Sequence[str], sources: Sequence[Source]) -> dict[str, float]:
    """Weigh observers by their sensors' precision.

    Filters whose process noise and measurement noise are in the same ratio have the same Kalman
    gain, and then the sum of their information is the centralized estimate. Sensors of different
    kinds cannot be compared that way, and get equal weights.
    """
    models = ((s.model if isinstance(s, MeasurementSource) else None, s.size) for s in sources)
    comparable = len({((model and model.quantity) or type(model), n) for model, n in models}) == 1
    seen: dict[str, float] = {}
    for source in sources:
        precision = math.exp(-np.linalg.slogdet(source.covariance)[1] / source.size)
        robot = source.key.robot
        seen[robot] = seen.get(robot, 0.0) + precision if comparable else 1.0
    if not seen:
        return dict.fromkeys(holders, 1.0)
    best = max(seen.values())
    # Rounded, so that computers whose maths libraries differ in the last digit agree.
    weights = {robot: round(max(value / best, _LEAST_WEIGHT), 4) for robot, value in seen.items()}
    blind = _BLIND_WEIGHT * sum(weights.values()) / max(1, len(holders) - len(seen))
    return {robot: weights.get(robot, blind) for robot in holders}

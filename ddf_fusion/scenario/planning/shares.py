"""Information sharing: how the holders of a variable divide its prior and process information.

Holder i uses P0 / b_i and Q / b_i, where the shares b_i total at most 1 (Carlson, "Federated square
root filter for decentralized parallel processes", 1990).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.types.sources import MeasurementSource, Source

# The total weight of the holders that do not measure a variable, relative to those that do.
_BLIND_WEIGHT = 0.01
# The minimum weight of an observer, relative to the most precise one.
_MIN_WEIGHT = 0.05
_MIN_SHARE = 1e-6


def divide_shares(
    holders: Sequence[str], sources: Sequence[Source], given: Mapping[str, float]
) -> dict[str, float]:
    """Return each holder's share. Holders with no `given` share divide the rest by weight.

    `sources` are the ones whose readings involve the variable.
    """
    for robot, share in given.items():
        if robot not in holders:
            raise ValueError(unknown("holder", robot, holders))
        if share < _MIN_SHARE:
            raise ValueError(f"the share of {robot!r} is too small; give at least {_MIN_SHARE:g}")
    left = 1.0 - math.fsum(given.values())
    others = [robot for robot in holders if robot not in given]
    if left < -1e-12:
        raise ValueError(
            f"the shares total {1 - left:.12g}, so the same information would count twice; lower "
            "them to a total of 1 or less"
        )
    if others and left < _MIN_SHARE:
        raise ValueError(f"the shares total 1, which leaves none for {others[0]!r}; lower them")
    weights = _weights(holders, sources)
    total = sum(weights[robot] for robot in others)
    return {r: float(given[r]) if r in given else left * weights[r] / total for r in holders}


def _weights(holders: Sequence[str], sources: Sequence[Source]) -> dict[str, float]:
    """Weight each observer by its sensors' precision, the sum of det(R)^(-1/n) for n x n R.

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
    weights = {robot: round(max(value / best, _MIN_WEIGHT), 4) for robot, value in seen.items()}
    blind = _BLIND_WEIGHT * sum(weights.values()) / max(1, len(holders) - len(seen))
    return {robot: weights.get(robot, blind) for robot in holders}

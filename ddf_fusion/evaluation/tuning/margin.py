"""Fits the margin on the learnt standard deviations to ground truth."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddf_fusion.evaluation.metrics import ellipse_nees, nees
from ddf_fusion.evaluation.tuning.parameters import nested
from ddf_fusion.evaluation.tuning.results import MARGIN, Result
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.simulation.team import step_alone

# The share of the errors that is to lie inside the 95 % ellipse. The rest is for other recordings.
_INSIDE = 0.97
_MAX_MARGIN, _TRIES, _MIN_ERRORS = 10.0, 4, 50
# A track is of a true member within this many metres.
_MATCH = 1.0


def fit_margin(recording: Recording, result: Result) -> tuple[float, float] | None:
    """Return a margin and the share inside the ellipse with it, or None if the truth is of no use.

    Multiplying every standard deviation by m divides each NEES by about m^2.
    """
    margin, tried = MARGIN, dict[float, float]()
    while margin not in tried and len(tried) < _TRIES:
        scenario = with_overrides(recording.scenario, **nested(result.values(margin)))
        ratios = np.array(list(_ratios(replace(recording, scenario=scenario))))
        if len(ratios) < _MIN_ERRORS:
            return None
        tried[margin] = float(np.mean(ratios <= 1))
        wanted = margin * math.sqrt(np.quantile(ratios, _INSIDE))
        margin = min(max(math.ceil(10 * wanted) / 10, 1.0), _MAX_MARGIN)
    enough = [margin for margin, inside in tried.items() if inside >= _INSIDE]
    best = min(enough) if enough else max(tried, key=tried.__getitem__)
    return best, tried[best]


def _ratios(recording: Recording) -> Iterator[float]:
    """Yield the NEES of each position that has a truth, over that of the 95 % ellipse."""
    scenario = recording.scenario
    agent, placed = make_central_agent(scenario), scenario.targets | scenario.poses
    for step, measurements in enumerate(recording.by_step()):
        estimate = step_alone(agent, step, measurements)
        truth = recording.true_positions(estimate.time)
        scored = placed.intersection(truth) - estimate.unknown
        pairs = [(truth[name], *scenario.position_of(estimate, name)) for name in scored]
        for track in estimate.tracks or ():
            mean, covariance = scenario.track_position(track)
            members = [at for name, at in truth.items() if scenario.group_of(name) == track.group]
            distances = [math.dist(at, mean) for at in members]
            if min(distances, default=_MATCH) < _MATCH:
                pairs.append((members[int(np.argmin(distances))], mean, covariance))
        for true, mean, covariance in pairs:
            yield nees(mean - true, covariance) / ellipse_nees(len(mean))

"""Which curves a report shows, and how to read each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.figure import Figure

from ddf_fusion.evaluation.metrics import nees_bounds
from ddf_fusion.evaluation.series import Series
from ddf_fusion.reporting.figures import curves
from ddf_fusion.scenario.scenario import Scenario


@dataclass(frozen=True)
class _Curve:
    heading: str
    caption: str
    #: The value to compare with.
    level: float | None = 1.0
    #: Whether a robot's value is a sum over its states, and has to be divided by their number.
    is_summed: bool = False


_NEES = "The normalised estimation error squared compares a robot's error with its covariance. "
_CURVES = {
    "nees": _Curve(
        "NEES per state",
        f"{_NEES}This is its mean over the runs, which is 1 for a consistent robot. Above the "
        "band, a robot is overconfident. The band is the 95 % chi-square interval for the robot "
        "with the fewest states, which is the widest.",
        is_summed=True,
    ),
    "expected_nees": _Curve(
        "Expected NEES per state",
        f"{_NEES}This is its exact mean, which is at most 1 for an honest robot.",
        is_summed=True,
    ),
    "sample_nees": _Curve(
        "NEES per state",
        f"{_NEES}This is one run, over the states whose truth is known, so it scatters. An honest "
        "robot averages 1 or less.",
    ),
    "overconfidence": _Curve(
        "Overconfidence",
        "This is the true variance of the error over the reported variance, in the worst "
        "direction. It is at most 1 for an honest robot.",
    ),
    "rmse_ratio": _Curve(
        "Error / centralized",
        "This is a robot's error in the targets' positions, over that of a central server which "
        "has every measurement.",
    ),
    "min_eigenvalue": _Curve(
        "Minimum eigenvalue",
        "This is the smallest eigenvalue of a robot's covariance minus the centralized one. Below "
        "zero, the robot claims to know more than all the team's measurements can tell it.",
        level=0.0,
    ),
    "deflation": _Curve(
        "Deflation",
        "This is the fraction of its information that a robot keeps per step. Only the rule "
        "channel_filter gives some up, to stay conservative.",
        level=None,
    ),
}


def curve_figures(
    scenario: Scenario, all_series: Sequence[Series], runs: int
) -> Iterator[tuple[str, str, Figure]]:
    """Yield a heading, a caption and a figure for each quantity that the series have."""
    states = np.array([robot.scope.size or np.nan for robot in scenario.robots.values()])
    for key, curve in _CURVES.items():
        shown = [s.only(key) for s in all_series if key in s.values]
        if curve.is_summed:
            shown = [replace(s, values={key: s.values[key] / states}) for s in shown]
        if shown := [s for s in shown if np.isfinite(s.values[key]).any()]:
            band = None
            if key == "nees":
                fewest = int(np.nanmin(states))
                low, high = nees_bounds(fewest, runs)
                band = low / fewest, high / fewest
            figure = curves(scenario, shown, key, curve.heading, curve.level, band)
            yield curve.heading, curve.caption, figure

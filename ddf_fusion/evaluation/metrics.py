"""Error and consistency metrics of one estimate."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from ddf_fusion.graph.linalg import Array, solve
from ddf_fusion.graph.scope import Scope
from ddf_fusion.scenario.scenario import Scenario


def nees(error: Array, covariance: Array) -> float:
    """Return the normalised estimation error squared, e' P^-1 e, summed over the columns."""
    if not error.size:
        return 0.0
    if error.ndim == 2 and error.shape[1] > 1:
        return float(np.trace(solve(covariance, error.dot(error.T))))
    return float(np.vdot(error, solve(covariance, error)))


def nees_bounds(states: int, runs: int) -> tuple[float, float]:
    """Return the two-sided 95 % bounds on the mean NEES of a consistent estimator.

    The sum over the runs is chi-square with states * runs degrees of freedom (Bar-Shalom, Li and
    Kirubarajan, Estimation with Applications to Tracking and Navigation, 2001).
    """
    return float(chdtri(states * runs, 0.975)) / runs, float(chdtri(states * runs, 0.025)) / runs


@lru_cache
def ellipse_nees(dimensions: int) -> float:
    """Return the NEES on the edge of the 95 % ellipse."""
    return float(chdtri(dimensions, 0.05))


def ellipse_axes(covariance: Array) -> tuple[float, float, float]:
    """Return the 95 % ellipse in x and y: its long axis's direction, and its two half axes."""
    (xx, xy), (_, yy) = covariance[:2, :2].tolist()
    middle, radius = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    eigenvalues = middle + radius, middle - radius
    long, short = (math.sqrt(ellipse_nees(2) * max(v, 0.0)) for v in eigenvalues)
    return math.atan2(2 * xy, xx - yy) / 2, long, short


def min_eigenvalue(covariance: Array, centralized: Array) -> float:
    """Return the smallest eigenvalue of P - P_centralized. P is conservative if that is >= 0."""
    return float(np.linalg.eigvalsh(covariance - centralized)[0]) if covariance.size else np.nan


def scored_rows(scenario: Scenario, scope: Scope) -> tuple[list[int], int]:
    """Return the rows that position error is taken over, and how many variables they cover.

    They are the targets' positions; failing those, the pose's; failing that, all the states.
    """
    for among in (scenario.targets, scenario.poses):
        if rows := scenario.position_rows(scope, among):
            return rows, len(among.intersection(scope.names))
    return list(range(scope.size)), max(1, len(scope.names))

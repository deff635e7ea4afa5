"""Exact analysis as arrays, with a row a step and a column a robot."""

from types import SimpleNamespace

import numpy as np

from ddf_fusion.evaluation.analysis import analyze


def exact(scenario, steps, faults=None, restarts=None):
    rows = list(analyze(scenario, steps, faults, restarts))
    keys = ("deflation", "min_eigenvalue", "overconfidence", "expected_nees", "rmse_ratio")
    return SimpleNamespace(
        **{k: np.array([[getattr(r, k) for r in team] for team in rows]) for k in keys}
    )

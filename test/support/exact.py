"""Exact analysis as arrays, with a row a step and a column a robot."""

from types import SimpleNamespace

import numpy as np

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.analysis import analyze
from ddf_fusion.simulation.network import Faults
from support.teams import random_team


def exact(scenario, steps, faults=None, restarts=None):
    rows = list(analyze(scenario, steps, faults, restarts))
    keys = ("deflation", "min_eigenvalue", "overconfidence", "expected_nees", "rmse_ratio")
    return SimpleNamespace(
        **{k: np.array([[getattr(r, k) for r in team] for team in rows]) for k in keys}
    )


def worst_overconfidence(seed, rule, extra_links, steps=30, **overrides):
    """Lose, delay, repeat and reorder messages, cut links for a while, and restart robots."""
    rng = np.random.default_rng(seed)
    team = random_team(seed, extra_links, connected_holders=seed % 3 > 0)
    scenario = load_scenario(
        team, fusion=rule, send_period=0.2 if seed % 5 == 4 else 0.1, **overrides
    )
    cut = set(team["links"][0])
    faults = Faults(
        loss=rng.uniform(0, 0.4),
        repeat=0.3,
        delay=rng.uniform(0, 0.6),
        is_down=lambda sender, receiver, step: {sender, receiver} == cut and 8 <= step < 20,
        seed=seed,
    )

    def restarts(step):
        return [robot for robot in scenario.robots if step and rng.random() < 0.03]

    return exact(scenario, steps, faults, restarts).overconfidence.max()

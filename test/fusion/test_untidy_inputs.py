"""Readings and messages that are dropped, repeated, delayed and reordered at random."""

from collections import defaultdict

import numpy as np
import pytest
from scipy.linalg import eigh

from ddf_fusion import load_scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.fast import fast_team, unit_world

STEPS = 22


def worst_overconfidence(seed, rule):
    """Exact, since each unit of noise has a column. Sensors run at 3 to 60 Hz, off the steps."""
    rng = np.random.default_rng(seed)
    count, deviation, biased = rng.integers(2, 5), 10 ** rng.uniform(-3, 0), rng.random() < 0.5
    rates = 10 ** rng.uniform(0.5, 1.8, count) / np.sqrt(count)
    stamps = {
        name: np.unique(rng.uniform(0.001, STEPS / 10 - 0.06, int(rate * STEPS / 10)).round(4))
        for name, rate in zip("abcd", rates, strict=False)
    }
    truths, log = unit_world(stamps, STEPS, deviation, biased)
    drop, repeat, delay, loss = rng.uniform(0, 0.5, 4)
    arrivals = defaultdict(list)
    for step, readings in enumerate(log):
        for reading in (reading for reading in readings if rng.random() > drop):
            for _ in range(rng.geometric(1 - repeat)):
                arrivals[step + rng.integers(-3, 14) * (rng.random() < delay)].append(reading)
    team = fast_team(count, deviation, biased)
    team["links"] += [["a", "c"]] * int(count > 2 and seed % 2)
    faults = Faults(loss=loss, repeat=repeat, delay=delay, seed=seed)
    team, worst = Team(load_scenario(team, fusion=rule), faults, truths[0].shape[1]), 0
    for step, truth in enumerate(truths):
        for estimate in team.step(step, rng.permutation(arrivals[step])):
            mean, covariance = estimate.of("t")
            worst = max(worst, eigh((mean - truth) @ (mean - truth).T, covariance)[0][-1])
    return worst


@pytest.mark.parametrize("rule", ["federated", "pooled"])
@pytest.mark.parametrize("seed", range(20))
def test_a_proven_rule_stays_consistent(seed, rule):
    assert worst_overconfidence(seed, rule) <= 1 + 1e-6


def test_the_same_test_catches_a_rule_that_is_not():
    assert (
        sum(worst_overconfidence(seed, "channel_filter_plain") > 1.01 for seed in (0, 2, 4, 6)) > 1
    )

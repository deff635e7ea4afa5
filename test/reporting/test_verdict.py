"""The verdict's figures, against errors that are known."""

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.evaluation.scoring import Scoreboard
from ddf_fusion.reporting.verdict import verdict

SCENARIO = load_scenario("two_robots", fusion="pooled")


def board(misses, std=1.0, unknown=0):
    """Score estimates that miss the person by so many metres. The first few are `unknown`."""
    scores, prior = Scoreboard(SCENARIO), make_agent(SCENARIO, "left").estimate()
    for step, miss in enumerate(misses):
        estimate = type(prior)(0.0, step, "left", prior.scope, np.zeros(4), std**2 * np.eye(4))
        estimate.unknown = frozenset(["person"] * (step < unknown))
        scores.add(estimate, {"person": np.array([miss, 0.0])})
    return scores


def test_it_gives_the_root_mean_square_beside_both_baselines():
    accuracy, _ = verdict(board([0.3, 0.4]), board([2, 2]), board([0.05, 0.05]))
    assert "the targets' positions to 0.35 m" in accuracy
    assert accuracy.endswith("Each robot alone gets 2.00 m; a central server gets 0.050 m.")


@pytest.mark.parametrize(
    ("unknown", "words"), [(3, "gets 0.10 m, and has none for 75 % of"), (4, "never finds them")]
)
def test_a_baseline_gains_nothing_by_having_no_estimate(unknown, words):
    assert words in verdict(board([1] * 4), board([0.1] * 4, unknown=unknown), None)[0]


@pytest.mark.parametrize(
    ("outside", "words"), [(0, "on the cautious side"), (5, "was honest:"), (30, "OVERCONFIDENT")]
)
def test_it_says_whether_the_covariance_was_honest(outside, words):
    honesty = verdict(board([2.5] * outside + [2.4] * (100 - outside)), None, None)[-1]
    assert words in honesty
    assert f"{100 - outside} % of the time" in honesty


def test_with_no_truth_it_says_nothing():
    assert verdict(Scoreboard(SCENARIO), None, None) == []

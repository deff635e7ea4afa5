"""The federated rule's accuracy and consistency, all by exact analysis."""

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.cost import measure_cost
from ddf_fusion.fusion.filtering.covariance_intersection import best_weight
from ddf_fusion.simulation.network import Faults
from support.exact import exact, worst_overconfidence
from support.teams import (
    assert_same_estimate,
    ring_with_one_observer,
    run_team,
    simulated_log,
    watchers,
)

CONSISTENT = 1 + 1e-9


def federated(scenario, steps=100, faults=None, **overrides):
    result = exact(load_scenario(scenario, fusion="federated", **overrides), steps, faults)
    assert result.overconfidence.max() <= CONSISTENT
    return result.rmse_ratio


def test_chain4_is_within_two_percent_of_centralized():
    assert federated("chain4", 200)[20:].max() <= 1.02


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_chain4_with_30_percent_loss(seed):
    assert (
        1.02 < federated("chain4", 200, Faults(loss=0.3, seed=seed))[20:].mean(axis=0).max() <= 1.08
    )


@pytest.mark.parametrize("name", ["ring4", "star6", "chain6"])
def test_other_topologies_are_within_ten_percent(name):
    assert federated(name)[20:].max() <= 1.10


def test_a_target_is_handed_over():
    assert federated("handover", 300)[20:].mean(axis=0).max() <= 1.10


@pytest.mark.parametrize("extra_links", [0, 1, 3])
@pytest.mark.parametrize("seed", range(12))
def test_never_overconfident_whatever_the_links_do(seed, extra_links):
    assert worst_overconfidence(seed, "federated", extra_links) <= CONSISTENT


@pytest.mark.slow
def test_the_same_test_catches_the_plain_channel_filter():
    caught = [worst_overconfidence(seed, "channel_filter_plain", 0) > 1.01 for seed in range(12)]
    assert sum(caught) > 6


@pytest.mark.parametrize(
    ("holders", "cut"), [("bcde", "ab"), ("b", "ab"), ("bc", "bc"), ("bce", "bc")]
)
def test_news_takes_another_route_when_a_link_dies(holders, cut):
    faults = Faults(
        is_down=lambda sender, receiver, step: {sender, receiver} == set(cut) and step > 10
    )
    scenario = load_scenario(ring_with_one_observer(holders), fusion="federated")
    last = run_team(scenario, simulated_log(scenario, 80), faults)[-1]
    # Cut off, the variance would be in the tens by now.
    assert max(e.of("t")[1][0, 0] for e in last if "t" in e.scope) < 0.25
    federated(ring_with_one_observer(holders), 40, faults)


def test_on_a_cycle_news_reaches_a_holder_that_no_holder_is_linked_to():
    scenario = load_scenario(ring_with_one_observer("c"), fusion="federated")
    assert run_team(scenario, simulated_log(scenario, 30))[-1][2].of("t")[1][0, 0] < 0.25


def test_with_all_links_up_strangers_hear_nothing():
    costs = measure_cost(load_scenario(ring_with_one_observer("b"), fusion="federated"))
    assert [cost.numbers for cost in costs.values()] == [14, 14, 0, 0, 0]


def test_equal_observers_reach_the_centralized_answer_within_the_step():
    log = simulated_log(load_scenario(watchers(6)), 20)
    central = run_team(load_scenario(watchers(6), fusion="centralized"), log)[-1][0]
    for more in ([], [["f", "a"], ["b", "e"]]):
        links = watchers(6)["links"] + more
        for estimate in run_team(load_scenario(watchers(6), fusion="federated", links=links), log)[
            -1
        ]:
            assert_same_estimate(estimate, central)


def test_messages_on_a_tree_do_not_grow_with_the_team():
    costs = measure_cost(load_scenario(watchers(6), fusion="federated"))
    assert [cost.numbers for cost in costs.values()] == [14, 28, 28, 28, 28, 14]


def test_a_longer_send_period_saves_bytes_and_still_beats_silence():
    often, seldom = (
        measure_cost(load_scenario("chain4", fusion="federated", send_period=p)) for p in (0.1, 0.5)
    )
    assert seldom["robot3"].bytes == pytest.approx(often["robot3"].bytes / 5)
    alone = exact(load_scenario("chain4", fusion="none"), 100).rmse_ratio
    assert (federated("chain4", send_period=0.5)[20:].mean(axis=0) < alone[20:].mean(axis=0)).all()


@pytest.mark.parametrize("seed", range(10))
def test_covariance_intersection_takes_the_best_weight(seed):
    ratios, grid = np.exp(np.random.default_rng(seed).normal(size=3)), np.linspace(0, 1, 10_001)
    best = grid[np.log(1 - grid[:, None] + grid[:, None] * ratios).sum(axis=1).argmax()]
    assert best_weight(ratios) == pytest.approx(best, abs=1e-4)


def test_covariance_intersection_is_consistent_only_when_robots_hold_the_same_variables():
    team = watchers(2)
    for robot, variance in (("a", [0.1, 9]), ("b", [9, 0.1])):
        team["robots"][robot]["sensors"] = {
            "eye": {"model": "position", "targets": ["t"], "variance": variance}
        }
    alike, alone = (
        exact(load_scenario(team, fusion=r), 40) for r in ("covariance_intersection", "none")
    )
    assert alike.overconfidence.max() <= CONSISTENT
    assert (alike.rmse_ratio[5:] < alone.rmse_ratio[5:] / 2).all()
    assert (
        exact(load_scenario("chain4", fusion="covariance_intersection"), 40).overconfidence.max()
        > 1.1
    )

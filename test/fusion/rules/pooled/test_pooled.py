"""The pooled rule's accuracy, consistency and cost."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario, make_agent, marginals
from ddf_fusion.evaluation.cost import homogeneous_cost, measure_cost
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.exact import exact, worst_overconfidence
from support.teams import (
    assert_same_estimate,
    random_team,
    ring_with_one_observer,
    run_team,
    simulated_log,
    watchers,
)

CONSISTENT = 1 + 1e-6


def assert_equals_centralized(team, log, tolerance=1e-6, first=0, faults=None):
    pooled = run_team(load_scenario(team, fusion="pooled", summary_period=0.1), log, faults)
    central = run_team(load_scenario(team, fusion="centralized"), log)
    for found, expected in zip(pooled[first:], central[first:], strict=True):
        for one, other in zip(found, expected, strict=True):
            for name in one.scope.names:  # Before the joint covariance has been formed.
                np.testing.assert_allclose(one.of(name)[1], other.of(name)[1], atol=tolerance)
            assert_same_estimate(one, other, tolerance)


def untidied(log, seed):
    """Drop some readings, and move others between the steps or give them a covariance."""
    rng = np.random.default_rng(seed)

    def changed(reading):
        shift = rng.choice([0, 0, -0.03, 0.02, 0.04]) if reading.time else 0
        own = np.diag(rng.uniform(0.1, 3, 2)) if rng.random() < 0.2 else None
        return replace(reading, time=reading.time + shift, covariance=own)

    return [[changed(reading) for reading in step if rng.random() < 0.8] for step in log]


@pytest.mark.parametrize("extra_links", [0, 2])
@pytest.mark.parametrize("seed", range(24))
def test_random_teams_equal_centralized(seed, extra_links):
    team = random_team(seed, extra_links, connected_holders=seed % 2 == 0)
    log = simulated_log(load_scenario(team, fusion="none"), 8, seed)
    assert_equals_centralized(team, untidied(log, seed) if seed % 4 < 2 else log)


def test_those_teams_include_holders_that_are_not_neighbours():
    teams = (random_team(seed, connected_holders=False) for seed in range(1, 24, 2))
    assert sum(bool(load_scenario(team).topology.gaps()) for team in teams) >= 3


def crowd(count, **changes):
    """Two robots with biased sensors, and targets that differ in their priors alone."""
    rng, names = np.random.default_rng(0), [f"t{n}" for n in range(count)]
    target = watchers()["variables"]["t"] | {"acceleration": [0.3, -0.1], **changes}
    variables = {
        n: target | {"prior": {"mean": rng.normal(0, 9, 4), "variance": rng.uniform(1, 9)}}
        for n in names
    }
    robots = {}
    for robot in "ab":
        variables[robot] = {"model": "constant", "prior": {"mean": [1, 2], "variance": 1}}
        eye = {"model": "biased_position", "targets": names, "bias": robot, "variance": 0.01}
        robots[robot] = {"variables": [*names, robot], "sensors": {"eye": eye}}
    return {"dt": 0.1, "variables": variables, "robots": robots, "links": [["a", "b"]]}


def test_a_stack_of_targets_equals_centralized():
    team = crowd(9, velocity_decay=2, acceleration=[{"time": 0.33, "value": [5, 1]}])
    log = simulated_log(load_scenario(team), 8)
    twice = [
        a + [replace(m, value=m.value + 0.1) for m in b]
        for a, b in zip(untidied(log, 1), untidied(log, 2), strict=True)
    ]
    assert_equals_centralized(team, twice)


def test_a_moving_bias_ties_targets_into_one_cluster():
    team = crowd(2)
    team["variables"]["a"] = {
        "model": "unicycle",
        "process_variance": 1e-3,
        "prior": {"mean": [0] * 3, "variance": 0.01},
    }
    eye = {"model": "range_bearing", "targets": ["t0", "t1"], "pose": "a", "variance": 1e-3}
    team["robots"]["a"]["sensors"]["eye"] = eye
    log = untidied(simulated_log(load_scenario(team), 12), 0)
    assert_equals_centralized(team, [[], *log[1:]])


@pytest.mark.parametrize("name", ["chain4", "hand_down", "handover", "star6"])
@pytest.mark.slow
def test_default_settings_are_within_one_percent_at_every_step(name):
    result = exact(load_scenario(name, fusion="pooled", lag=0.2), 110)
    assert result.rmse_ratio.max() <= 1.01
    assert result.overconfidence.max() <= CONSISTENT


@pytest.mark.parametrize("name", ["chain4", "hand_down"])
@pytest.mark.slow
def test_with_30_percent_loss(name):
    result = exact(load_scenario(name, fusion="pooled"), 100, Faults(loss=0.3))
    assert 1.01 < result.rmse_ratio.mean(axis=0).max() <= 1.06
    assert result.overconfidence.max() <= CONSISTENT


@pytest.mark.parametrize("extra_links", [0, 2])
@pytest.mark.parametrize("seed", range(10))
def test_never_overconfident_whatever_the_links_do(seed, extra_links):
    """The lag is short, so that readings are missed for good and checkpoints come often."""
    assert worst_overconfidence(seed, "pooled", extra_links, 26, lag=0.2) <= CONSISTENT


@pytest.mark.parametrize(("name", "robot"), [("hand_down", "r2"), ("chain4", "robot2")])
@pytest.mark.slow
def test_a_restarted_robot_gets_its_clusters_back(name, robot):
    scenario = load_scenario(name, fusion="pooled", lag=0.3)
    result = exact(
        scenario,
        260 if name == "hand_down" else 110,
        None,
        lambda step: [robot] * (step == (220 if name == "hand_down" else 60)),
    )
    assert result.rmse_ratio[-20:].max() <= 1.02
    assert result.overconfidence.max() <= CONSISTENT


def test_after_a_partition_replicas_agree_again_and_checkpoints_stop():
    scenario = load_scenario(crowd(12), fusion="pooled")
    team = Team(scenario, Faults(is_down=lambda sender, receiver, step: 20 <= step < 60))
    for step, readings in enumerate(simulated_log(scenario, 110)):
        # While they are apart, each sees only half of the targets.
        seen = (m for m in readings if not 20 <= step < 60 or (m.robot == "a") == (m.target < "t4"))
        a, b = team.step(step, seen)
    for name in scenario.targets:
        np.testing.assert_allclose(a.of(name)[0], b.of(name)[0], atol=1e-9)
    team.agents["a"].advance(110)
    assert not team.agents["a"].outbox()[0].bundle.checkpoints


@pytest.mark.parametrize(("holders", "cut"), [("b", "ab"), ("c", "bc"), ("bce", "ea")])
def test_a_ring_with_a_dead_link_loses_nothing(holders, cut):
    team = ring_with_one_observer(holders)
    faults = Faults(is_down=lambda sender, receiver, step: {sender, receiver} == set(cut))
    log = simulated_log(load_scenario(team, fusion="none"), 12)
    # The last readings may still be going round, so let a few steps pass with none.
    assert_equals_centralized(team, log + [[]] * 4, first=15, faults=faults)


@pytest.mark.parametrize("overrides", [{"send_period": 2}, {"lag": 0}, {"summary_period": 0.01}])
def test_other_timings_lose_no_reading(overrides):
    log = simulated_log(load_scenario(watchers(3)), 41)
    found = run_team(load_scenario(watchers(3), fusion="pooled", **overrides), log)[-1]
    assert_same_estimate(
        found[2], run_team(load_scenario(watchers(3), fusion="centralized"), log)[-1][2]
    )


def test_chain4_sends_fewer_bytes_than_federated_and_97_percent_fewer_numbers_than_homogeneous():
    scenario = load_scenario("chain4", fusion="pooled")
    federated = measure_cost(load_scenario("chain4", fusion="federated"))
    homogeneous = homogeneous_cost(scenario)
    for robot, cost in measure_cost(scenario).items():
        assert cost.bytes < federated[robot].bytes
        assert cost.numbers <= 0.03 * homogeneous[robot].numbers


@pytest.mark.slow
def test_radio_is_linear_in_the_targets_and_repeats_are_counted():
    few, many = (load_scenario(crowd(n), fusion="pooled", summary_period=0.1) for n in (10, 40))
    clean = measure_cost(few)["a"]
    assert measure_cost(many)["a"].numbers <= 4 * clean.numbers
    assert measure_cost(few, Faults(loss=0.3))["a"].bytes > 1.2 * clean.bytes


def test_thousands_of_states_need_this_rule():
    estimate = make_agent(load_scenario(crowd(600), fusion="pooled"), "a").estimate()
    assert estimate.of("t599")[1].shape == (4, 4)
    with pytest.raises(
        InputError, match="2402 states; the limit is 2000, except under the rule pooled"
    ):
        load_scenario(crowd(600), fusion="federated")


def test_an_estimate_and_a_graph_behave_as_under_any_rule():
    scenario = load_scenario("hand_down")
    team = Team(scenario)
    for step, readings in enumerate(simulated_log(scenario, 3)):
        estimate = team.step(step, readings)[2]
    later = team.step(3, [])[2]
    assert_same_estimate(pickle.loads(pickle.dumps(estimate)), replace(estimate, robot="x"), 0)
    assert later.covariance[0, 0] > estimate.covariance[0, 0]
    found = marginals(team.agents["r3"].graph())
    assert set(found) == {"b", "c", "o2", "o3"}
    np.testing.assert_allclose(found["c"].matrix, later.of("c")[1], atol=1e-9)
    np.testing.assert_allclose(found["c"].vector[:, 0], later.of("c")[0], atol=1e-9)

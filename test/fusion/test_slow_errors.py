"""Slow errors and latency, against least squares with the errors' joint covariance."""

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.evaluation.graph_stages import filtering_stages
from ddf_fusion.simulation.network import Faults
from support.exact import exact
from support.kalman import NOISE, H, assert_is_kalman, motion
from support.teams import run_team, sighting, simulated_log, watchers
from support.tuning import rover, simulated

SLOW = {"persistent_variance": [4.0, 1.0], "correlation_time": 2.0}


def least_squares(log, persistent_variance, correlation_time=np.inf):
    """The last state given all sightings, from their joint Gaussian. There is no state of error."""
    seen = [(step, each) for step, sightings in enumerate(log) for each in sightings]
    variances = [100 * np.eye(4)]
    for _ in log[1:]:
        variances.append(motion(0.1) @ variances[-1] @ motion(0.1).T + NOISE)

    def states(a, b):
        return motion(0.1 * (a - b)) @ variances[b] if a >= b else states(b, a).T

    def errors(a, one, b, other):
        slow = np.diag(persistent_variance) * np.exp(-0.1 * abs(a - b) / correlation_time)
        return (one.robot == other.robot) * slow + (one is other) * 0.25 * np.eye(2)

    joint = np.block(
        [[H @ states(a, b) @ H.T + errors(a, x, b, y) for b, y in seen] for a, x in seen]
    )
    cross = np.hstack([states(len(log) - 1, step) @ H.T for step, _ in seen])
    gain = cross @ np.linalg.inv(joint)
    return gain @ np.ravel([each.value for _, each in seen]), variances[-1] - gain @ cross.T


@pytest.mark.parametrize("slow", [SLOW, {"persistent_variance": [4.0, 0.0]}])
@pytest.mark.parametrize("rule, count", [("pooled", 3), ("centralized", 3), ("none", 1)])
def test_an_exact_rule_gives_the_least_squares_estimate(rule, count, slow):
    scenario = load_scenario(watchers(count, **slow), fusion=rule)
    log = [each[: 1 + step % 3] for step, each in enumerate(simulated_log(scenario, 25))]
    mean, covariance = least_squares(log, **slow)
    for estimate in run_team(scenario, log)[-1]:
        assert estimate.scope.names == ("t",)
        np.testing.assert_allclose(estimate.mean, mean, atol=1e-6)
        np.testing.assert_allclose(estimate.covariance, covariance, atol=1e-6)


def test_lost_messages_are_made_up_for():
    scenario = load_scenario(watchers(3, **SLOW), fusion="pooled")
    log = simulated_log(scenario, 25) + [[]] * 12
    mean, covariance = least_squares(log, **SLOW)
    for estimate in run_team(scenario, log, Faults(loss=0.3))[-1]:
        np.testing.assert_allclose(estimate.mean, mean, atol=1e-6)
        np.testing.assert_allclose(estimate.covariance, covariance, atol=1e-6)


def test_federated_claims_no_more_than_least_squares():
    scenario = load_scenario(watchers(3, **SLOW), fusion="federated")
    log = simulated_log(scenario, 40)
    _, best = least_squares(log, **SLOW)
    for estimate in run_team(scenario, log)[-1]:
        assert np.linalg.eigvalsh(estimate.covariance - best).min() > -1e-8


@pytest.mark.parametrize("rule", ["pooled", "federated"])
def test_the_exact_analysis_finds_no_overconfidence(rule):
    scenario = load_scenario(watchers(3, **SLOW), fusion=rule)
    found = exact(scenario, 40, Faults(loss=0.2))
    assert found.overconfidence.max() < 1 + 1e-6
    if rule == "pooled":
        np.testing.assert_allclose(exact(scenario, 40).expected_nees, 4, atol=1e-6)


@pytest.mark.parametrize(
    "rule", ["channel_filter", "channel_filter_plain", "covariance_intersection"]
)
def test_any_other_rule_refuses_them_unless_the_robot_is_alone(rule):
    with pytest.raises(InputError, match="overconfident with an error that persists"):
        load_scenario(watchers(2, **SLOW), fusion=rule)
    alone = exact(load_scenario(watchers(1, **SLOW), fusion=rule), 20)
    assert alone.overconfidence.max() < 1 + 1e-6


@pytest.mark.parametrize("rule", ["pooled", "federated"])
def test_the_factor_graph_shows_them(rule):
    scenario = load_scenario(watchers(2, **SLOW), fusion=rule)
    for graph in filtering_stages(scenario, "a", 1).values():
        assert any("slow error of a/eye/t" in name for name in graph.scope.names)


def test_the_simulator_draws_an_error_with_that_variance_and_time_constant():
    document = rover(variance=1e-8, persistent_variance=4, correlation_time=0.5)
    measurements, states = simulated(document, 4000)
    fixes = np.array([each.value for each in measurements if each.sensor == "gps"])
    errors = fixes - np.array([state["pose"][:2] for state in states])
    assert errors.var() == pytest.approx(4, rel=0.15)
    assert np.mean(errors[5:] * errors[:-5]) / errors.var() == pytest.approx(np.exp(-1), abs=0.07)


def test_a_rover_is_honest_only_if_it_knows_of_its_receivers_slow_error():
    true, nees = rover(variance=0.04, persistent_variance=4, correlation_time=30), {}
    for name, document in (("known", true), ("ignored", rover(variance=0.04))):
        document["variables"]["pose"]["prior"]["variance"] = [25, 25, 0.01]
        scenario, nees[name] = load_scenario(document), []
        for seed in range(12):
            measurements, states = simulated(true, 100, seed)
            log = [[m for m in measurements if round(m.time * 10) == k] for k in range(100)]
            (last,) = run_team(scenario, log)[-1]
            miss = last.mean[:2] - states[-1]["pose"][:2]
            nees[name].append(miss @ np.linalg.solve(last.covariance[:2, :2], miss))
    assert 0.8 < np.mean(nees["known"]) < 3.8  # The 99 % interval of 12 runs.
    assert np.mean(nees["ignored"]) > 20


def test_a_reading_counts_at_its_stamp_less_the_latency():
    scenario = load_scenario(watchers(latency=0.3))
    log = [[sighting(step / 10, step, -step)] if step >= 3 else [] for step in range(12)]
    (last,) = run_team(scenario, log)[-1]
    assert_is_kalman(last, [sighting((step - 3) / 10, step, -step) for step in range(3, 12)])


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"latency": 30}, "raise the lag"),
        ({"persistent_variance": [1, 2, 3]}, "persistent variance"),
        ({"persistent_variance": -1}, "persistent_variance"),
        ({"persistent_variance": 1, "correlation_time": 0}, "correlation_time"),
    ],
)
def test_a_bad_value_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        load_scenario(watchers(**keys))

"""Process noise that is zero in some directions, under every rule."""

import json

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.fusion.rules import RULES
from support.commands import run
from support.exact import exact
from support.kalman import kalman
from support.teams import run_team, simulated_log, watchers

GAIN = np.kron(np.eye(2), [[0.005], [0.1]])
NOISES = {
    "G G' q": 3 * GAIN @ GAIN.T,
    "one axis only": np.diag([0.01, 0.02, 0, 0]),
    "none": np.zeros((4, 4)),
}


def team(count, noise, **more):
    document = watchers(count)
    document["variables"]["t"] |= {"process_variance": np.array(noise).tolist(), **more}
    return document


@pytest.mark.parametrize("rule", sorted(set(RULES) - {"covariance_intersection", "none"}))
@pytest.mark.parametrize("name", NOISES)
def test_two_equal_robots_reach_the_kalman_filter(name, rule):
    scenario = load_scenario(team(2, NOISES[name]), fusion=rule)
    log = simulated_log(scenario, 30)
    for measurement in (sightings := [m for step in log for m in step]):
        measurement.value = measurement.value.ravel()
    mean, covariance = kalman(sightings, 29, NOISES[name])
    estimate = run_team(scenario, log)[-1][1]
    np.testing.assert_allclose(estimate.mean, mean, atol=1e-7)
    np.testing.assert_allclose(estimate.covariance, covariance, atol=1e-7)


def test_a_matrix_typed_to_three_digits_is_accepted_and_consistent():
    axis = [[1.11e-5, 2.23e-4], [2.23e-4, 4.44e-3]]
    assert np.linalg.eigvalsh(axis)[0] < 0
    scenario = load_scenario(team(2, np.kron(np.eye(2), axis)), fusion="federated")
    assert exact(scenario, 20).overconfidence.max() < 1 + 1e-6


@pytest.mark.parametrize("rule", ["channel_filter", "federated"])
def test_a_target_that_coasts_to_a_halt_stays_finite(rule):
    scenario = load_scenario(team(2, 0, velocity_decay=0.05), fusion=rule)
    log = simulated_log(scenario, 400)
    estimate = run_team(scenario, log)[-1][0]
    average = np.mean([m.value.ravel() for step in log[5:] for m in step], axis=0)
    np.testing.assert_allclose(estimate.mean[::2], average, atol=0.01)
    assert estimate.covariance[0, 0] == pytest.approx(0.25 / 800, rel=0.02)


def test_its_graph_can_be_drawn(tmp_path):
    (tmp_path / "team.yaml").write_text(json.dumps(team(2, NOISES["G G' q"])))
    assert "t\N{PRIME}" in run("graph", tmp_path / "team.yaml", "a").stdout

"""A step's sightings between robots are linearised together, with the result of one at a time."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.fusion.linearisation import sightings
from support.convoy import READS, convoy
from support.teams import run_team, simulated_log


def both_ways(scenario, log, monkeypatch):
    """Return the last estimates together and one at a time, and how many stacks were fused."""
    stacks, fuse = [], sightings.SightingStack.measurements
    monkeypatch.setattr(
        sightings.SightingStack, "measurements", lambda *given: stacks.append(1) or fuse(*given)
    )
    together = run_team(scenario, log)[-1][0]
    monkeypatch.setattr(sightings, "MIN_READINGS", math.inf)
    return together, run_team(scenario, log)[-1][0], len(stacks)


def assert_close(found, expected):
    """To a twentieth of a standard deviation, and 2 % of a variance."""
    deviations = np.sqrt(expected.covariance.diagonal())
    assert np.abs((found.mean - expected.mean) / deviations).max() < 0.05
    scaled = (found.covariance - expected.covariance) / np.outer(deviations, deviations)
    assert np.abs(scaled).max() < 0.02


@pytest.mark.parametrize("gps", [True, False], ids=["with GPS", "first estimates"])
@pytest.mark.parametrize("model", ["range_bearing", "body_position", "relative_pose"])
def test_healthy_sightings(model, gps, monkeypatch):
    assert model in READS
    scenario = load_scenario(convoy(model, gps))
    together, singly, stacks = both_ways(scenario, simulated_log(scenario, 40), monkeypatch)
    assert stacks >= 100
    assert_close(together, singly)


@pytest.mark.parametrize("threshold", [None, 3])
def test_one_that_lies_is_left_out_and_blamed_alike(threshold, monkeypatch):
    team = convoy()
    for robot in team["robots"].values() if threshold else ():
        robot["sensors"]["eye"]["outlier_threshold"] = threshold
    scenario = load_scenario(team)
    healthy = simulated_log(scenario, 50)
    lie = np.array([[3.0], [0.0]])
    log = [
        [
            replace(m, value=m.value + lie.reshape(m.value.shape))
            if step > 20 and (m.robot, m.target) == ("b", "c")
            else m
            for m in given
        ]
        for step, given in enumerate(healthy)
    ]
    together, singly, stacks = both_ways(scenario, log, monkeypatch)
    assert stacks >= 100
    assert together.suspect == singly.suspect
    np.testing.assert_allclose(together.mean, singly.mean, atol=0.01)
    np.testing.assert_allclose(together.mean, run_team(scenario, healthy)[-1][0].mean, atol=0.1)


def test_a_vague_prediction_takes_them_one_at_a_time(monkeypatch):
    team = convoy()
    team["variables"]["c"]["process_variance"] = [0.3, 0.3, 1e-4]
    scenario = load_scenario(team)
    together, singly, stacks = both_ways(scenario, simulated_log(scenario, 10), monkeypatch)
    assert not stacks
    np.testing.assert_array_equal(together.mean, singly.mean)

"""Odometry that is faster than its robot can be, and fast robots whose odometry is right."""

from contextlib import suppress

import numpy as np
import pytest

from ddf_fusion import RejectedInput, load_scenario, make_agent
from ddf_fusion.simulation.team import Team
from support.driving import POSE, WHEELS, driver, nees, reading

LIMITS = {"max_speed": 1, "max_turn_rate": 1}


def drive(velocities, limits, rule="pooled", pose=POSE):
    """Yield the agent after each step. A velocity of None is not sent."""
    team = driver({"pose": pose}, wheels=WHEELS | limits)
    agent = make_agent(load_scenario(team, fusion=rule), "a")
    for step, velocity in enumerate(velocities):
        agent.advance(step)
        with suppress(RejectedInput):
            if velocity is not None:
                agent.observe(reading(step / 10, "wheels", "pose", *velocity))
        yield agent


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize(
    ("spike", "limits", "rule"),
    [
        ((290, 0), LIMITS, "pooled"),
        ((-6, 0), LIMITS, "federated"),
        ((0.5, 5), LIMITS, "none"),
        ((0.5, 0, 8), LIMITS, "pooled"),
        ((30, 0), {}, "centralized"),
        ((0.5, -115), {}, "pooled"),
    ],
)
def test_spikes_are_refused_and_the_pose_stays_right(spike, limits, rule, count):
    good, silence = [(0.5, 0)] * 10, [None] * 5
    *_, agent = drive(good + [spike] * count + good + silence, limits, rule)
    *_, healthy = drive(good + good[:count] + good + silence, limits, rule)
    assert agent.ledger.counts == {("sensor a/wheels", "spike"): count}
    np.testing.assert_allclose(agent.estimate().mean, [0.05 * (24 + count), 0, 0], atol=1e-9)
    added = (agent.estimate().covariance - healthy.estimate().covariance).diagonal()
    assert -1e-9 < added.min() <= added.max() < (0.3 if count > 1 else 1e-9)  # A run is a dropout.


@pytest.mark.parametrize(
    ("speeds", "planned"),
    [([30] * 9, 0), ([0] * 4 + [12] * 5, 0), (range(0, 90, 10), 0), ([0] * 4 + [40] * 5, 40)],
)
def test_a_fast_robot_needs_no_declared_limit(speeds, planned):
    pose = POSE | {"velocity": [{"time": 0.4, "value": [planned, 0]}]}
    *_, agent = drive([(speed, 0) for speed in speeds], {}, pose=pose)
    assert not agent.ledger.summary()
    assert agent.estimate().mean[0] == pytest.approx(sum(speeds[:-1]) / 10)


@pytest.mark.parametrize("rule", ["pooled", "federated"])
@pytest.mark.parametrize(
    ("speeds", "cause"),
    [([0.5] * 5 + [12] * 45, "spike"), ([12] * 50, "spike"), (np.arange(50) / 4, "too_fast")],
)
def test_a_limit_that_is_too_low_gives_a_warning_and_an_honest_covariance(speeds, cause, rule):
    agents = drive([(speed, 0) for speed in speeds], LIMITS, rule)
    scores = [nees(a.estimate(), [sum(speeds[: a.step]) / 10, 0, 0]) for a in agents]
    assert np.count_nonzero(np.array(scores) > 9) <= 3  # Until the last reading is overdue.
    *_, agent = drive([(speed, 0) for speed in speeds[:10]], LIMITS, rule)
    assert any("max_speed" in line and cause in line for line in agent.ledger.summary())


@pytest.mark.parametrize(
    ("limits", "readings", "later", "assumed"),
    [(LIMITS, 9, 10, 2.5), (LIMITS, 9, 70, 1), ({}, 1, 70, 1), ({}, 9, 70, 2.5)],
)
def test_only_lasting_speeds_replace_a_default_for_good(limits, readings, later, assumed):
    velocities = [(2.5, 0)] * readings + [(0, 0)] * 10 * later
    *_, agent = drive(velocities, limits)
    agent.advance(agent.step + 100)
    assert agent.estimate().covariance[0, 0] ** 0.5 == pytest.approx(10 * assumed, rel=0.01)


@pytest.mark.parametrize("speed", [290, 12])
def test_a_teammate_agrees_throughout_a_stuck_run(speed):
    document = driver(wheels=WHEELS | LIMITS) | {"fusion": "pooled", "links": [["a", "b"]]}
    document["robots"]["b"] = {"variables": ["pose"]}
    team = Team(load_scenario(document))
    for step in range(60):
        value = speed if 10 <= step < 45 else 0.5
        own, other = team.step(step, [reading(step / 10, "wheels", "pose", value, 0)])
        np.testing.assert_allclose(own.mean, other.mean, atol=1e-9)
        np.testing.assert_allclose(own.covariance, other.covariance, atol=1e-9)
        assert nees(own, [0.05 * step, 0, 0]) < 1

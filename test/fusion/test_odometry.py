"""Odometry that stops, stutters, goes sideways or declares its own error."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ddf_fusion import Measurement, load_scenario, make_agent
from ddf_fusion.fusion.rules import RULES
from support.driving import WHEELS, driver, nees, reading
from support.teams import assert_same_estimate

every_rule = pytest.mark.parametrize("rule", RULES)


def agent_of(rule="federated", start=0, **wheels):
    return make_agent(load_scenario(driver(wheels=WHEELS | wheels), fusion=rule), "a", start=start)


def drive(agent, steps, *velocity):
    for step in steps:
        agent.advance(step)
        agent.observe(reading(step / 10, "wheels", "pose", *velocity))


@every_rule
@pytest.mark.parametrize("speed", [0, 3, -3], ids=["stops", "drives on", "reverses"])
def test_whatever_the_robot_does_in_a_silence_lies_within_its_covariance(rule, speed):
    agent = agent_of(rule)
    drive(agent, range(21), 3, 0)
    for step in range(24, 100):
        agent.advance(step)
        assert nees(agent.estimate(), [6 + speed * (step - 20) / 10, 0, 0]) < 14
    assert list(agent.ledger.notices) == [("variable pose", "lost"), ("sensor a/wheels", "quiet")]


def test_the_uncertainty_is_the_top_speed_times_the_silence_in_steps_or_in_one_stride():
    stepped, strode = (agent_of(max_speed=0.2, max_turn_rate=0.01) for _ in range(2))
    for agent in (stepped, strode):
        drive(agent, range(11), 0, 0)
    for step in range(11, 311):
        stepped.advance(step)
    strode.advance(310)
    expected = np.square([0.2, 0.2, 0.01]) * (30**2 - 0.25**2) + 310e-5 + 1e-6
    np.testing.assert_allclose(stepped.estimate().covariance, np.diag(expected), atol=1e-9)
    assert_same_estimate(strode.estimate(), stepped.estimate())


@every_rule
def test_a_short_gap_costs_nothing_once_odometry_is_back_unchanged(rule):
    steady, gapped = agent_of(rule), agent_of(rule)
    drive(steady, range(30), 1, 0.2)
    drive(gapped, range(10), 1, 0.2)
    gapped.advance(14)
    assert gapped.estimate().covariance[0, 0] > 0.1
    drive(gapped, range(14, 30), 1, 0.2)
    assert_same_estimate(gapped.estimate(), steady.estimate())


def test_a_gap_that_hid_a_stop_covers_it():
    agent = agent_of()
    drive(agent, range(11), 1, 0)
    drive(agent, range(19, 30), 0, 0)
    assert agent.estimate().mean[0] == pytest.approx(1.9)
    assert nees(agent.estimate(), [1, 0, 0]) < 2


def test_slow_odometry_is_not_a_silence():
    agent = agent_of()
    drive(agent, range(0, 100, 10), 0, 0)
    agent.advance(99)
    assert agent.estimate().covariance[0, 0] == pytest.approx(1e-6 + 99e-5)


@every_rule
def test_a_robot_that_starts_long_after_its_prior_held_admits_that_it_is_lost(rule):
    agent = agent_of(rule, start=600)
    drive(agent, range(600, 700), 1, 0)
    for heading in np.linspace(-3, 3, 7):
        assert (
            nees(agent.estimate(), [50 + 10 * np.cos(heading), 10 * np.sin(heading), heading]) < 5
        )
    assert agent.lost == {"pose"}


def test_odometry_that_is_never_heard_is_reported():
    agent = agent_of()
    agent.advance(60)
    assert list(agent.ledger.notices) == [("sensor a/wheels", "never_heard")]


@every_rule
def test_a_sideways_speed_is_followed_while_turning(rule):
    def rates(time, state):
        cos, sin = np.cos(state[2]), np.sin(state[2])
        return [0.3 * cos + 0.7 * sin, 0.3 * sin - 0.7 * cos, 0.4]

    agent = agent_of(rule)
    drive(agent, range(51), 0.3, 0.4, -0.7)
    truth = solve_ivp(rates, (0, 5), [0, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(agent.estimate().mean, truth, atol=1e-8)


@pytest.mark.parametrize("period", [0.02, 0.1, 0.2])
def test_a_declared_covariance_gives_the_spread_of_sampled_drives(period):
    rng, own = np.random.default_rng(0), np.diag([0.04, 0.01, 0.09])
    scenario = load_scenario(driver(), variables={"pose": {"process_variance": 0}})
    agent, poses = make_agent(scenario, "a"), np.zeros((20_000, 3))
    for number in range(round(2 / period)):
        agent.advance(int(number * period * 10))
        agent.observe(Measurement(number * period, "a", "wheels", "pose", np.array([1, 0, 0]), own))
        forward, turn, left = rng.multivariate_normal([1, 0, 0], own, len(poses)).T * period
        cos, sin = np.cos(poses[:, 2] + turn / 2), np.sin(poses[:, 2] + turn / 2)
        poses += np.column_stack([forward * cos - left * sin, forward * sin + left * cos, turn])
    agent.advance(20)
    found = agent.estimate().covariance.diagonal()
    np.testing.assert_allclose(found, poses.var(axis=0), rtol=0.04)

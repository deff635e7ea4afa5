"""Measurements that are late, early, odd or wrong, each with its right answer."""

import numpy as np
import pytest

from ddf_fusion import Measurement, RejectedInput, load_scenario, make_agent
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.fusion.types.context import QUEUE_LIMIT
from support.kalman import assert_is_kalman
from support.teams import assert_same_estimate, run_team, sighting, simulated_log, watchers

every_rule = pytest.mark.parametrize("rule", RULES)


def agent_of(team=None, **overrides):
    return make_agent(load_scenario(team or watchers(), **overrides), "a")


def feed(agent, sightings):
    for seen in sightings:
        agent.advance(agent.role.timeline.nearest(seen.time))
        agent.observe(seen)
    return agent.estimate()


@every_rule
def test_stamps_out_of_order_give_the_sorted_answer(rule):
    sightings = [sighting(1.0, 1), sighting(1.2, 3), sighting(1.1, 2.5), sighting(0.3, 0)]
    assert_is_kalman(feed(agent_of(fusion=rule), sightings), sightings)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (sighting(0.9, 5), "late"),
        (sighting(1.7e9, 5), "future"),
        (sighting(2.0, np.nan), "not_finite"),
        (sighting(2.0, 1e308), "not_finite"),
        (sighting(np.nan, 5), "not_finite"),
        (sighting(2.0, 5, covariance=np.diag([1, -1])), "covariance"),
        (sighting(2.0, 5, covariance=np.diag([1, np.nan])), "covariance"),
        (sighting(2.0, 5, covariance=np.array([[1, 0.5], [0, 1]])), "covariance"),
        (sighting(2.0, 5, covariance=np.array([[1e-9, 1e308], [1e308, 1]])), "covariance"),
        (sighting(2.0, 5, covariance=np.eye(3)), "covariance"),
        (Measurement(2.0, "a", "eye", "t", np.zeros(3)), "size"),
        (Measurement(2.0, "a", "ear", "t", np.zeros(2)), "unknown"),
    ],
)
def test_a_bad_measurement_is_named_counted_and_changes_nothing(bad, cause):
    agent, good = agent_of(), [sighting(2.0, 1), sighting(2.1, 1.2)]
    feed(agent, good[:1])
    with pytest.raises(RejectedInput, match=f"sensor.*stamp.*{cause}"):
        agent.observe(bad)
    assert [kind[1] for kind in agent.ledger.counts.elements()] == [cause]
    assert_is_kalman(feed(agent, good[1:]), good)


def test_the_lag_is_configurable():
    sightings = [sighting(5.0, 1), sighting(1.0, 2)]
    assert_is_kalman(feed(agent_of(lag=4), sightings), sightings)


def test_an_all_zero_covariance_means_the_sensors_own():
    estimate = feed(agent_of(), [sighting(0.1, 3, covariance=np.zeros((2, 2)))])
    assert_is_kalman(estimate, [sighting(0.1, 3)])


def test_a_variance_of_1e308_means_that_axis_is_not_measured():
    estimate = feed(agent_of(), [sighting(0.1, 3, 1e6, covariance=np.diag([2, 1e308]))])
    assert_is_kalman(estimate, [sighting(0.1, 3, 0, covariance=np.diag([2, 1e20]))])


@pytest.mark.parametrize("offset", [-0.04, 0.04])
def test_a_measurement_between_steps_is_taken_at_its_own_stamp(offset):
    estimate = feed(
        agent_of(), [sighting(k / 10 + offset, 30 * (k / 10 + offset)) for k in range(1, 101)]
    )
    # Taken at the step, it would be 30 m/s * 0.04 s = 1.2 m off.
    np.testing.assert_allclose(estimate.mean, [300, 30, 0, 0], atol=1e-3)


@every_rule
def test_a_long_gap_is_crossed_in_one_stride(rule):
    sightings = [sighting(0.0, 1), sighting(0.1, 1.1), sighting(300.0, 250), sighting(300.1, 251)]
    agent = agent_of(fusion=rule)
    assert_is_kalman(feed(agent, sightings), sightings, 1e-6)
    after_a_year = feed(agent, [sighting(3e7 + k / 10, 7) for k in range(50)])
    np.testing.assert_allclose(after_a_year.mean, [7, 0, 0, 0], atol=1e-3)


def test_a_stride_follows_a_timetabled_control():
    stepped, strode = (make_agent(load_scenario("handover", lag=0), "robot1") for _ in range(2))
    for step in range(301):
        stepped.advance(step)
    strode.advance(300)
    assert_same_estimate(strode.estimate(), stepped.estimate(), 1e-7)
    assert strode.estimate().of("eastbound")[0] == pytest.approx([45, 3, -4 + 0.2 * 4**2, 0])


@every_rule
def test_utm_coordinates_and_unix_stamps_lose_nothing(rule):
    near = load_scenario("chain4", fusion=rule)
    moved = {name: {"prior": {"mean": [5e5, 0, 5e6, 0]}} for name in near.targets}
    far = load_scenario("chain4", fusion=rule, variables=moved, start_time=1.7e9)
    log = simulated_log(near, 50)
    far_log = [
        [
            Measurement(
                m.time + 1.7e9,
                m.robot,
                m.sensor,
                m.target,
                m.value.ravel() + np.array([5e5, 5e6]) * (m.target in moved),
            )
            for m in step
        ]
        for step in log
    ]
    for here, there in zip(run_team(near, log)[-1], run_team(far, far_log)[-1], strict=True):
        there.mean -= np.concatenate([far.variables[name].mean for name in there.scope.names])
        assert there.time == 1.7e9 + 4.9
        assert_same_estimate(there, here, 1e-8)


@every_rule
def test_a_prior_that_says_anywhere_on_earth_still_converges(rule):
    anywhere = {"t": {"prior": {"variance": [1e14, 100, 1e14, 100]}}}
    log = [[sighting(k / 10, 5e5 + k, 5e6, robot) for robot in "ab"] for k in range(60)]
    estimate = run_team(load_scenario(watchers(2), fusion=rule, variables=anywhere), log)[-1][0]
    np.testing.assert_allclose(estimate.mean, [5e5 + 59, 10, 5e6, 0], rtol=0, atol=1e-3)


@every_rule
@pytest.mark.parametrize(("moves", "followed_by"), [(True, 90), (False, 130)])
def test_one_outlier_is_ignored_and_then_a_true_jump_is_followed(rule, moves, followed_by):
    """The target needs 2.5 s for 50 m. A constant is outweighed once it has as many readings."""
    team = watchers(2, outlier_threshold=4)
    if not moves:
        team["variables"]["t"] = {"model": "constant", "prior": {"mean": [0, 0], "variance": 100}}
    true = [0.0] * 60 + [50.0] * (followed_by - 40)
    log = [
        [sighting(k / 10, 50 if k == 40 else x), sighting(k / 10, x, robot="b")]
        for k, x in enumerate(true)
    ]
    estimates = [step[0] for step in run_team(load_scenario(team, fusion=rule), log)]
    found = np.array([estimate.mean[0] for estimate in estimates])
    assert np.abs(found[:60]).max() < 0.01
    assert np.abs(found[followed_by:] - 50).max() < 0.5
    assert not any(estimate.suspect for estimate in estimates[:60])
    for estimate in estimates[61:followed_by]:
        assert estimate.suspect == {"t"}
        assert abs(estimate.mean[0] - 50) < 2 * estimate.covariance[0, 0] ** 0.5


def test_queues_are_bounded():
    agent = agent_of()
    for number in range(QUEUE_LIMIT):
        agent.observe(sighting(1.0, 1 + number))
    with pytest.raises(RejectedInput, match="overflow"):
        agent.observe(sighting(1.0, 0))
    agent.advance(10)
    agent.observe(sighting(1.1, 0))

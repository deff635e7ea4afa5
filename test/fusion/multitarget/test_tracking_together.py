"""Robots that agree on a group's tracks."""

from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import RejectedInput, load_scenario
from ddf_fusion.evaluation.monte_carlo import simulate
from ddf_fusion.fusion.rules.pooled.posterior import Posterior
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.crowds import assert_same_tracks, posts, scan
from support.teams import assert_same_estimate, run_team, simulated_log, watchers


def names(estimate):
    return [track.id for track in estimate.tracks]


@pytest.mark.parametrize("shape", ["chain", "ring", "relay"])
def test_with_no_loss_every_robot_has_the_servers_tracks(shape):
    team = posts(4, biased=True)
    team["links"] += [["d", "a"]] * (shape == "ring")
    if shape == "relay":
        team["robots"]["b"] = {"variables": ["bias_b"]}
    scenario = load_scenario(team)
    log = simulated_log(scenario, 40)
    server = run_team(with_overrides(scenario, fusion="centralized"), log)
    assert sum(len(step[0].tracks) for step in server) > 40
    for ours, best in zip(run_team(scenario, log), server, strict=True):
        for found, expected in zip(ours, best, strict=True):
            assert_same_tracks(found, expected)
            assert_same_estimate(found, expected)


def test_lost_repeated_and_delayed_messages_are_made_good():
    scenario = load_scenario(posts(biased=True))
    log = simulated_log(scenario, 60, seed=1)
    faults = Faults(loss=0.3, repeat=0.2, delay=0.2, longest_delay=2, seed=1)
    whole, lossy = run_team(scenario, log), run_team(scenario, log, faults)
    shared = [len({*names(a)} & {*names(b)} & {*names(c)}) for a, b, c in lossy]
    counts = np.array([[len(estimate.tracks) for estimate in step] for step in lossy])
    assert counts.sum(axis=0).min() > 0.9 * sum(len(step[0].tracks) for step in whole) > 60
    # A new track can have two names until the scan that came first has got through.
    assert np.mean(shared == counts.min(axis=1)) > 0.95


def people_and_a_named_target():
    team = posts(2, biased=True)
    team["variables"] |= watchers()["variables"]
    for robot in team["robots"].values():
        robot["variables"].append("t")
        robot["sensors"]["eye"]["targets"] = ["people", "t"]
    return load_scenario(team)


def test_a_bias_is_learned_from_people_and_from_a_named_target_together():
    scenario = people_and_a_named_target()
    log = simulated_log(scenario, 40, seed=2)
    variances = {}
    for kept in (("people",), ("t",), ("people", "t")):
        last = run_team(scenario, [[m for m in step if m.target in kept] for step in log])[-1][1]
        variances[kept] = last.of("bias_b")[1][0, 0]
    both = 1 / variances["people",] + 1 / variances["t",] - 1 / 0.04
    assert 1 / variances["people", "t"] == pytest.approx(both, rel=0.02)


def test_what_people_teach_of_a_bias_reaches_named_targets_without_a_joint_covariance(monkeypatch):
    monkeypatch.delattr(Posterior, "joint")
    scenario = people_and_a_named_target()
    team = Team(scenario)
    for step, measurements in enumerate(simulated_log(scenario, 25, seed=2)):
        estimate = team.step(step, measurements)[1]
    dense = team.agents["b"].graph().moments()
    assert estimate.tracks
    for name in estimate.scope.names:
        expected, (mean, covariance) = (
            dense.marginal(dense.scope.keeping({name})),
            estimate.of(name),
        )
        np.testing.assert_allclose(mean, expected.vector[:, 0], atol=1e-8)
        np.testing.assert_allclose(covariance, expected.matrix, atol=1e-8)


def test_a_member_of_a_constant_group_is_at_the_average_of_all_its_detections():
    cones = np.array([(2, 3), (7, 6)])
    seen = cones + np.random.default_rng(0).normal(0, 0.1, (12, 2, *cones.shape))
    log = [[scan(k / 5, *seen[k, n], robot=r) for n, r in enumerate("ab")] for k in range(12)]
    scenario = load_scenario(posts(2) | {"groups": {"people": {"model": "constant"}}})
    for estimate in run_team(scenario, log)[-1]:
        for track, average in zip(estimate.tracks, seen.mean(axis=(0, 1)), strict=True):
            np.testing.assert_allclose(track.mean, average, atol=1e-9)
            np.testing.assert_allclose(track.covariance, 0.01 / 24 * np.eye(2), atol=1e-12)


def walker(step, robots="abc"):
    """One person walks along the row at 1.5 m/s, and each post sees it on its own square."""
    x = 1 + 0.3 * step
    squares = {"a": 0, "b": 8, "c": 16}
    return [scan(step / 5, *[(x, 5)] * (0 < x - squares[r] < 10), robot=r) for r in robots]


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_name_is_handed_from_post_to_post(loss):
    steps = run_team(load_scenario(posts(local=True)), map(walker, range(75)), Faults(loss=loss))
    (first,) = names(steps[10][0])
    assert [names(steps[38][1]), names(steps[-1][2])] == [[first], [first]]
    assert not steps[-1][0].tracks
    assert not steps[10][2].tracks


def test_a_scan_goes_no_further_than_the_interest_in_it():
    scenario = load_scenario(posts(5, biased=True, local=True))
    plan = Team(scenario).agents["c"].role.tracking
    assert {detector.key[0] for detector in plan.heard} == {"b", "c", "d"}
    assert {detector.key[0] for detector in plan.links["d"].detectors.values()} == {"c", "d"}
    assert plan.scope.names == ("bias_b", "bias_c", "bias_d")


@pytest.mark.parametrize("robot", ["a", "b"])
def test_a_restarted_robot_learns_the_names_again(robot):
    team = Team(load_scenario(posts()))
    for step in range(45):
        if step == 31:
            team.restart(robot, step)
        people = (2 + step / 10, 2), (8, 8 - step / 10)
        estimates = team.step(step, [scan(step / 5, *people, robot=r) for r in "abc"])
        if step == 30:
            before = names(estimates[0])
    assert len(before) == 2
    assert list(map(names, estimates)) == [before] * 3


def test_after_a_partition_the_older_name_wins():
    scenario = load_scenario(posts(2))
    log = [
        [scan(k / 5, *[(5, 5)] * (k >= 4 or r == "b"), robot=r) for r in "ab"] for k in range(40)
    ]
    steps = run_team(scenario, log, Faults(is_down=lambda a, b, step: step < 20))
    assert names(steps[19][0]) != names(steps[19][1])
    assert names(steps[-1][0]) == names(steps[-1][1]) == names(steps[19][1])


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.slow
def test_simulated_tracks_and_biases_are_honest(local):
    result = simulate(load_scenario(posts(biased=True, local=local)), 1, 250, seed=3)
    for score in result.groups[0].values():
        assert score.matches > 100
        assert score.coverage > 0.9
        assert score.mota > 0.75
    assert result.series.values["nees"].mean() < 6


def spoilt_scan(**changes):
    return lambda news: replace(news, scans=(replace(news.scans[0], **changes),))


def spoilt_roster(**changes):
    return lambda news: replace(news, rosters=(replace(news.rosters[0], **changes),))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda news: None, "variables"),
        (spoilt_scan(detector=99), "variables"),
        (spoilt_scan(values=np.ones(3)), "size"),
        (spoilt_scan(values=np.array([1, np.inf])), "not_finite"),
        (spoilt_scan(time=9.0), "step"),
        (spoilt_scan(covariances=-np.eye(2).ravel()), "covariance"),
        (spoilt_roster(group="cats"), "variables"),
        (spoilt_roster(existence=np.array([2.0])), "not_finite"),
        (spoilt_roster(means=np.ones((1, 2))), "size"),
        (spoilt_roster(time=-1e9), "step"),
        (spoilt_roster(covariances=np.zeros((1, 4, 4))), "covariance"),
        (lambda news: replace(news, biases=-news.biases), "indefinite"),
    ],
)
def test_a_bad_message_is_refused_whole(spoil, cause):
    team = Team(load_scenario(posts(2, biased=True)))
    for step in range(10):
        team.step(step, [scan(step / 5, (5, 5))])
    a, b = team.agents.values()
    a.observe(scan(2.0, (5, 5)))
    for agent in (a, b):
        agent.advance(10)
    (message,), before = a.outbox(deadline=True), b.estimate()
    with pytest.raises(RejectedInput, match=rf"\[{cause}\]"):
        b.receive(replace(message, sightings=spoil(message.sightings)))
    assert_same_tracks(b.estimate(), before)
    b.receive(message)
    assert b.estimate().tracks[0].covariance[0, 0] < before.tracks[0].covariance[0, 0]


def test_a_member_is_found_however_many_false_alarms_are_expected():
    scenario = load_scenario(posts(1, variance=0.25, false_alarms=5))
    log = [[scan(0.2 * step, [3 + 0.1 * step, 5])] for step in range(25)]
    ((track,),) = (estimate.tracks for estimate in run_team(scenario, log)[-1])
    np.testing.assert_allclose(track.mean[::2], [5.4, 5], atol=0.2)

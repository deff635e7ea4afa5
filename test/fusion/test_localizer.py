"""A localiser's poses, against filters that are written out in the benchmark."""

import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ddf_fusion import Measurement, load_scenario, make_agent
from ddf_fusion.errors import InputError
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise
from support.commands import ROOT
from support.driving import nees

bench = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "localizer.py")))
ONE_OF_EACH = ["pooled", "channel_filter"]


def assert_same(found, expected, tolerance=0.02):
    """The means differ by this share of a deviation, and the covariances by this share."""
    miss = found[0] - expected[0]
    miss[2] = (miss[2] + np.pi) % (2 * np.pi) - np.pi
    assert miss @ np.linalg.solve(expected[1], miss) < tolerance**2
    ratios = np.linalg.eigvals(np.linalg.solve(expected[1], found[1])).real
    np.testing.assert_allclose(ratios, 1, atol=tolerance)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("rate", "delay"), [(2, 0), (30, 0), (2, 0.4)])
def test_pose_and_target_are_those_of_one_filter_of_the_raw_data(rule, rate, delay):
    run = bench.drive(1, rate, 24)  # The heading passes pi.
    *_, last = bench.fused(bench.scenario("localizer"), run, rule, delay)
    assert_same((last.mean, last.covariance), run.central[-1], 0.1)  # They linearise differently.


@pytest.mark.parametrize("rate", [2, 30])
def test_direct_is_overconfident_and_localizer_is_not(rate):
    found = {"direct": [], "localizer": [], "exact": []}
    for seed in range(8):
        run = bench.drive(seed, rate, 40 if rate == 2 else 15)
        found["exact"].append(bench.scores(*run.central[-1], run.poses[-1]))
        for model in ("direct", "localizer"):
            *_, last = bench.fused(bench.scenario(model), run, "none")
            found[model].append(bench.scores(last.mean, last.covariance, run.poses[-1]))
    direct, ours, exact = (np.mean(scores, axis=0)[:2] for scores in found.values())
    np.testing.assert_allclose(ours, exact, rtol=0.03)
    assert (ours < 2.15).all()  # Chi-square with 16 degrees of freedom, at 99.5%.
    assert (direct > 3).all()


@pytest.mark.parametrize("rule", ONE_OF_EACH)
@pytest.mark.parametrize("odometry", [True, False])
def test_alone_the_pose_is_the_localisers_whatever_that_does(rule, odometry):
    """Its covariance shrinks, grows and turns, and its mean jumps about."""
    agent = make_agent(
        load_scenario(bench.scenario("localizer", odometry, False), fusion=rule), "a"
    )
    random = np.random.default_rng(0)
    for step in range(1, 30):
        agent.advance(step)
        root = random.normal(size=(3, 3)) * 10 ** random.uniform(-2, 0)
        pose = random.normal(size=3) * 10 ** random.uniform(-2, 1), root @ root.T
        if odometry:
            agent.observe(
                Measurement(step / 10 - 0.13 * (step > 1), "a", "wheels", "pose", [1, 0.5])
            )
        agent.observe(Measurement(step / 10, "a", "amcl", "pose", *pose))
        assert_same(agent.estimate().of("pose"), pose, 1e-3)


@pytest.mark.parametrize("rule", ONE_OF_EACH)
def test_a_pose_that_is_published_over_and_over_adds_nothing(rule):
    document = bench.scenario("localizer")
    document["variables"]["pose"]["process_variance"] = 0
    agent = make_agent(load_scenario(document, fusion=rule), "a")
    for step in range(50):
        agent.advance(step)
        agent.observe(
            Measurement(step / 10, "a", "amcl", "pose", bench.START, np.diag(bench.PRIOR))
        )
        agent.observe(Measurement(step / 10, "a", "camera", "box", [1, 0]))
    assert (agent.estimate().of("box")[1].diagonal() > 0.99 * bench.PRIOR[:2]).all()


@pytest.mark.parametrize("rule", ONE_OF_EACH)
@pytest.mark.parametrize("delay", [0, 0.4])
def test_a_relocalisation_moves_the_pose_and_leaves_the_target(rule, delay):
    """At 1 s the robot is put down elsewhere, turned by 2 rad, and its localiser knows at once."""
    found, turn = [], np.array([[np.cos(2), -np.sin(2)], [np.sin(2), np.cos(2)]])

    def moved(pose):
        return np.r_[turn @ pose[:2] + [4, 1], pose[2] + 2]

    def changed(each, run):
        if each.time < 0.99 or each.sensor == "wheels":
            return each
        if each.sensor == "amcl":
            return replace(each, value=moved(each.value))
        return replace(
            each, value=bench.in_body(moved(run.poses[round(each.time * 10)]), bench.TARGET)
        )

    for seed in range(6):
        run = bench.drive(seed, 2, 16)
        run.measurements = [changed(each, run) for each in run.measurements]
        *_, last = bench.fused(bench.scenario("localizer"), run, rule, delay)
        found.append(bench.scores(last.mean, last.covariance, moved(run.poses[-1])))
    pose, target, square = np.mean(found, axis=0)
    assert max(pose, target) < 2.36  # Chi-square with 12 degrees of freedom, at 99.5%.
    assert square < 0.2**2


@pytest.mark.parametrize("rule", ONE_OF_EACH)
def test_a_target_that_was_seen_from_a_wrong_pose_follows_the_relocalisation(rule):
    """At 3 s the localiser finds that the robot has been 4 m further east all along."""
    agent = make_agent(load_scenario(bench.scenario("localizer"), fusion=rule), "a")
    for step in range(1, 140):
        agent.advance(step)
        pose = bench.START + np.array([4 * (step > 30), 0, 0])
        agent.observe(Measurement(step / 10, "a", "wheels", "pose", [0, 0]))
        agent.observe(Measurement(step / 10, "a", "amcl", "pose", pose, np.eye(3) / 100))
        agent.observe(Measurement(step / 10, "a", "camera", "box", [2, 0]))
        estimate, box = agent.estimate(), pose[:2] + 2 * np.r_[np.cos(pose[2]), np.sin(pose[2])]
        mean, covariance = estimate.of("box")
        assert step in (31, 32) or (mean - box) @ np.linalg.solve(covariance, mean - box) < 9
    assert not estimate.suspect
    np.testing.assert_allclose(mean, box, atol=0.1)


def team(**second):
    document = bench.scenario("localizer")
    document["variables"]["pose"]["velocity"] = [0.4, 0.15]
    document["variables"]["box"]["prior"] = {"mean": [3, 3], "variance": 0.1}
    document["robots"]["a"]["sensors"]["amcl"]["variance"] = 0.05
    eye = {"model": "position", "targets": ["box"], "variance": 1}
    document["robots"]["b"] = {"variables": ["box"], "sensors": {"eye": eye}, **second}
    return document | {"links": [["a", "b"]]}


@pytest.mark.parametrize("rule", ["pooled", "channel_filter", "federated"])
def test_a_simulated_team_is_consistent(rule):
    scenario, found = load_scenario(team(), fusion=rule), []
    for seed in range(8):
        world, robots = World(scenario, gaussian_noise(seed)), Team(scenario)
        for step in range(15):
            if step:
                world.advance()
            a, b = robots.step(step, world.measure())
        found.append(
            [nees(a, world.states["pose"][:, 0]) / 3, nees(b, world.states["box"][:, 0], "box") / 2]
        )
    assert (np.mean(found, axis=0) < 2.15).all()


def test_what_would_count_twice_is_refused():
    def refusal(document, **sensors):
        with pytest.raises(InputError) as error:
            load_scenario(document, robots={"a": {"sensors": sensors}})
        return str(error.value)

    second = {"model": "localizer", "targets": ["pose"], "variance": 1}
    assert "has a localizer already" in refusal(team(), ekf=second)
    assert "has no outliers" in refusal(team(), amcl={"outlier_threshold": 3})
    assert "a target that moves" in refusal(team(), amcl={"targets": ["box"]})
    assert "use the rule pooled" in refusal(team(variables=["box", "pose"]), wheels=None)

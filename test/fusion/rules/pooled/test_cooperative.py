"""Robots that find themselves by seeing each other."""

import numpy as np
import pytest
from scipy.stats import chi2

from ddf_fusion import InputError, RejectedInput, load_scenario
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.scenario.loading import with_overrides
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise
from support.convoy import READS, STARTS, convoy
from support.driving import nees
from support.teams import assert_same_estimate, run_team, simulated_log

RARE = chi2.ppf(0.9999, 3)
# A repair leaves robots with slightly different points to linearise at.
AFTER_REPAIR = 0.005


def drive(team, world, steps, keep=lambda measurement: True):
    """Take some steps, and return the last one's estimates and true poses."""
    for _ in range(steps):
        estimates = team.step(world.step, filter(keep, world.measure()))
        truth = {name: state[:, 0] for name, state in world.states.items()}
        world.advance()
    return estimates, truth


def spread(estimate, name):
    return np.sqrt(estimate.of(name)[1][:2, :2].trace())


@pytest.mark.parametrize("model", READS)
def test_every_robot_has_the_servers_estimate(model):
    scenario = load_scenario(convoy(model))
    log = simulated_log(scenario, 30)
    server = run_team(with_overrides(scenario, fusion="centralized"), log)[-1]
    for found, expected in zip(run_team(scenario, log)[-1], server, strict=True):
        assert_same_estimate(found, expected)


@pytest.mark.slow
def test_one_gps_localises_the_team():
    ends = {}
    for rule in ("pooled", "none"):
        scenario = load_scenario(convoy(fusion=rule))
        estimates, truth = drive(Team(scenario), World(scenario, gaussian_noise(1)), 200)
        assert nees(estimates[2], truth["c"], "c") < RARE
        ends[rule] = spread(estimates[2], "c")
    assert ends["pooled"] < 0.4 * ends["none"]


@pytest.mark.parametrize("model", READS)
def test_sightings_of_each_other_say_nothing_of_where_the_team_is(model):
    """Shifting or turning the whole team changes no reading, so only the priors can tell."""
    scenario = load_scenario(convoy(model, gps=False, fusion="centralized"))
    estimate = run_team(scenario, simulated_log(scenario, 150))[-1][0]
    prior = np.diag([100, 100, 1000] * 3)
    ways = np.vstack([[[1, 0, -y], [0, 1, x], [0, 0, 1]] for x, y, _ in STARTS.values()])
    least = np.linalg.inv(ways.T @ prior @ ways)[2, 2]
    assert all(estimate.of(name)[1][2, 2] >= least for name in STARTS)


def test_lost_messages_cost_almost_nothing():
    scenario = load_scenario(convoy())
    log = simulated_log(scenario, 100)
    whole = run_team(scenario, log)[-1][2]
    lossy = run_team(scenario, log, Faults(loss=0.3, seed=2))[-1][2]
    assert spread(whole, "c") <= spread(lossy, "c") < 1.15 * spread(whole, "c")


@pytest.mark.parametrize("silence", [5, 60])
def test_a_silent_neighbour_grows_uncertain_and_is_found_again(silence):
    scenario = load_scenario(convoy())
    cut = Faults(is_down=lambda a, b, step: "c" in (a, b) and 30 <= step < 30 + silence)
    team, world = Team(scenario, cut), World(scenario, gaussian_noise(3))
    before = spread(drive(team, world, 30)[0][0], "c")
    for _ in range(silence):
        estimates, truth = drive(team, world, 1, lambda m: m.robot == "c" or m.target != "c")
        assert nees(estimates[0], truth["c"], "c") < RARE
    assert spread(estimates[0], "c") > (1.1 if silence == 5 else 5) * before
    estimates, truth = drive(team, world, 60)
    assert all(nees(estimate, truth["c"], "c") < RARE for estimate in estimates)
    assert all(spread(estimate, "c") < 0.2 and not estimate.unknown for estimate in estimates)
    assert_same_estimate(estimates[0], estimates[2], AFTER_REPAIR)


@pytest.mark.parametrize("robot", ["b", "c"])
def test_a_restarted_robot_gets_its_pose_back_without_a_sighting(robot):
    scenario = load_scenario(convoy())
    team, world = Team(scenario), World(scenario, gaussian_noise(4))
    drive(team, world, 80)
    team.restart(robot, world.step)
    for _ in range(40):
        estimates, truth = drive(team, world, 1, lambda m: m.sensor != "eye")
        assert all(nees(estimate, truth[robot], robot) < RARE for estimate in estimates)
    assert all(spread(estimate, robot) < 0.6 and not estimate.unknown for estimate in estimates)
    assert_same_estimate(estimates[0], estimates[2], AFTER_REPAIR)


def test_a_placed_pose_moves_for_every_holder():
    scenario = load_scenario(convoy())
    team, world = Team(scenario), World(scenario, gaussian_noise(5))
    drive(team, world, 20)
    world.states["c"] = np.array([[-9.0], [4.0], [1.0]])  # It is carried off.
    drive(team, world, 1, lambda m: m.sensor != "eye")
    team.agents["c"].place("c", [-9, 4, 1], 0.04 * np.eye(3))
    estimates, truth = drive(team, world, 3, lambda m: m.sensor != "eye")
    for estimate in estimates:
        assert nees(estimate, truth["c"], "c") < 3
        assert 0.28 < spread(estimate, "c") < 0.32
        assert nees(estimate, truth["a"], "a") < RARE


@pytest.mark.parametrize(
    ("pose", "mean", "covariance"),
    [
        ("b", [0, 0, 0], np.eye(3)),
        ("nowhere", [0, 0, 0], np.eye(3)),
        ("a", [0, 0], np.eye(3)),
        ("a", [0, np.nan, 0], np.eye(3)),
        ("a", [0, 0, 0], -np.eye(3)),
    ],
)
def test_a_bad_placement_is_refused(pose, mean, covariance):
    with pytest.raises(RejectedInput, match=pose):
        Team(load_scenario(convoy())).agents["a"].place(pose, mean, covariance)


@pytest.mark.parametrize("model", ["range_bearing", "body_position", "relative_pose"])
def test_a_robot_that_does_not_know_its_start_is_found(model):
    scenario = load_scenario(convoy(model))
    vague = {"prior": {"mean": [0, 0, 0], "variance": [100, 100, 10]}}
    team = Team(with_overrides(scenario, variables={"c": vague}))
    world = World(scenario, gaussian_noise(6))
    estimates, _ = drive(team, world, 5, lambda m: m.sensor != "eye")
    assert all(estimate.unknown == {"c"} for estimate in estimates)
    for _ in range(60):
        estimates, truth = drive(team, world, 1)
        assert all(nees(estimate, truth["c"], "c") < RARE for estimate in estimates)
    assert all(not estimate.unknown and spread(estimate, "c") < 0.5 for estimate in estimates)


def test_a_radios_bias_is_learned():
    team = convoy("range")
    team["variables"]["delay"] = {"model": "constant", "prior": {"mean": [0], "variance": 0.04}}
    team["robots"]["a"]["sensors"]["eye"]["bias"] = "delay"
    for robot in team["robots"].values():
        robot["variables"].append("delay")
    scenario = load_scenario(team)
    world = World(scenario, gaussian_noise(7))
    world.states["delay"] = np.array([[0.3]])
    mean, variance = drive(Team(scenario), world, 100)[0][2].of("delay")
    assert abs(mean[0] - 0.3) < 3 * np.sqrt(variance[0, 0]) < 0.04


@pytest.mark.parametrize("rule", sorted(set(RULES) - {"pooled", "centralized", "none"}))
def test_other_rules_refuse_and_name_the_one_that_works(rule):
    with pytest.raises(InputError, match="pooled"):
        load_scenario(convoy(fusion=rule))

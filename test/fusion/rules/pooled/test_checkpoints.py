"""Beyond `history`, and for robots that start at different times, checkpoints take over."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.stats import chi2

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise
from support.convoy import convoy
from support.driving import nees
from support.teams import assert_same_estimate

RARE = chi2.ppf(0.99999, 3)


def side_by_side(scenario, faults, steps, keep=lambda step, m: True, seed=0, **options):
    """Yield each step's estimates of a team and of its robots alone, with the true poses."""
    deaf = Faults(is_down=lambda *_: True)
    teams = Team(scenario, faults, **options), Team(scenario, deaf, **options)
    world = World(scenario, gaussian_noise(seed))
    for step in range(steps):
        measurements = [m for m in world.measure() if keep(step, m)]
        truth = {name: state[:, 0] for name, state in world.states.items()}
        yield teams, [team.step(step, measurements) for team in teams], truth
        world.advance()


def assert_honest_and_no_worse(together, alone, truth, tolerance):
    for ours, lone in zip(together, alone, strict=True):
        name = ours.robot
        assert name not in ours.unknown - lone.unknown
        assert eigvalsh(ours.of(name)[1], lone.of(name)[1]).max() <= tolerance, (name, ours.step)
        assert all(nees(ours, truth[n], n) < RARE for n in truth if n not in ours.unknown)


@pytest.mark.slow
def test_robots_that_never_saw_each_other_learn_each_others_poses_at_no_cost():
    scenario = load_scenario(convoy(gps=False), history=1, links="all")
    faults = Faults(is_down=lambda a, b, step: step % 160 < 70)
    for _, (together, alone), truth in side_by_side(
        scenario, faults, 320, lambda _, m: m.sensor != "eye"
    ):
        assert_honest_and_no_worse(together, alone, truth, 1 + 1e-6)
    for estimate in together:
        assert not estimate.unknown
        assert_same_estimate(estimate, together[0], 1e-6)


@pytest.mark.parametrize("gps", [False, True])
@pytest.mark.slow
def test_robots_that_did_see_each_other_never_know_less_than_alone(gps):
    scenario = load_scenario(convoy(gps=gps), history=1)
    faults = Faults(is_down=lambda a, b, step: 20 <= step < 120)

    def keep(step, measurement):
        return measurement.sensor != "eye" or (not 15 <= step < 170 and step % 3 == 0)

    for _, (together, alone), truth in side_by_side(scenario, faults, 300, keep):
        assert_honest_and_no_worse(together, alone, truth, 1.05)
    for estimate in together:
        assert not estimate.unknown
        apart = [np.hypot(*(e.of("a")[0] - e.of("c")[0])[:2]) for e in (estimate, together[0])]
        assert apart[0] == pytest.approx(apart[1], abs=0.02)
        if gps:
            assert_same_estimate(estimate, together[0], 0.05)


def test_a_restart_with_a_saved_pose_never_loses_it_to_neighbours_that_know_less():
    scenario, saved = load_scenario(convoy(gps=False)), {}
    faults = Faults(is_down=lambda a, b, step: "c" in (a, b) and 20 <= step < 90)

    def build(scenario, robot, **options):
        return make_agent(scenario, robot, **options, poses=saved or None)

    def keep(step, measurement):
        return measurement.sensor != "eye" or step < 20

    for teams, (together, alone), truth in side_by_side(scenario, faults, 200, keep, build=build):
        if together[2].step == 80:
            mean, covariance = together[2].of("c")
            saved["c"] = mean, covariance + 0.01 * np.eye(3)
            for team in teams:
                team.restart("c", 81)
        assert_honest_and_no_worse(together, alone, truth, 1.05)
    assert "c" not in together[2].unknown


@pytest.mark.parametrize(("starts", "meets"), [((0, 4, 25), 0), ((30, 0, 12), 70)])
def test_robots_that_start_one_by_one_on_a_calendar_clock_come_to_agree(starts, meets):
    """Each knows only its own start pose, and they see each other before any checkpoint comes."""
    scenario = load_scenario(convoy(gps=False), variables={n: {"velocity": [0, 0]} for n in "abc"})
    world, agents = World(scenario, gaussian_noise(1)), {}
    for step in range(200):
        for name, start in zip("abc", starts, strict=True):
            if step == start:
                agents[name] = make_agent(scenario, name, start=step, prior_step=None, poses={})
        for agent in agents.values():
            agent.advance(step)
        for m in world.measure():
            if m.robot in agents and (m.sensor == "wheels" or step % 4 == 0):
                agents[m.robot].observe(m)
        for message in [m for agent in agents.values() for m in agent.outbox(deadline=True)]:
            if message.receiver in agents and step >= meets:
                agents[message.receiver].receive(message)
        world.advance()
    assert not any(
        m.bundle.checkpoints for m in agents["b"].advance(200) or agents["b"].outbox(True)
    )
    for estimate in (agents[name].estimate() for name in "ac"):
        assert not estimate.unknown
        assert all(nees(estimate, world.states[n][:, 0], n) < RARE for n in "abc")
    assert_same_estimate(agents["a"].estimate(), agents["c"].estimate(), 0.02)


def test_a_teammate_that_restarts_with_no_saved_pose_is_not_put_back_at_its_start():
    scenario = load_scenario(convoy(gps=False))

    def build(scenario, robot, **options):
        return make_agent(scenario, robot, **options, prior_step=None, poses={})

    team, world = Team(scenario, build=build), World(scenario, gaussian_noise(2))
    for step in range(130):
        if step == 60:
            team.restart("c", step)
        estimates = team.step(step, [m for m in world.measure() if m.sensor != "eye"])
        for estimate in estimates[:2] if step > 15 else ():
            assert nees(estimate, world.states["c"][:, 0], "c") < RARE
        world.advance()
    assert all(not estimate.unknown for estimate in estimates)

"""Under `pooled`, every holder reaches the same verdict on a sensor, whichever robot it is on."""

from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from ddf_fusion.simulation.world import World, gaussian_noise
from support.teams import assert_same_estimate, run_team, watchers


def spoilt_log(scenario, steps, sensor, start, stop, error):
    """Return each step's measurements and true states. One sensor has an error for some seconds."""
    world, log, truth = World(scenario, gaussian_noise(4)), [], []
    for _ in range(steps):
        log.append(
            [
                replace(m, value=m.value + np.c_[error])
                if (m.robot, m.sensor) == sensor and start <= m.time < stop
                else m
                for m in world.measure()
            ]
        )
        truth.append(world.truth(scenario.scope)[:, 0])
        world.advance()
    return log, np.array(truth)


CASES = {
    "linear": (watchers(3), ("c", "eye"), [8, 0], [0, 2]),
    "a camera": ("convoy4", ("robot2", "camera"), [1.5, 0], [0, 1, 3, 4, 6, 7, 9, 10]),
    "the only GPS": ("convoy4", ("robot1", "gps"), [0, 8], [0, 1, 3, 4, 6, 7, 9, 10]),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_every_robot_leaves_it_out_as_a_central_server_does(case):
    source, sensor, error, positions = CASES[case]
    scenario = load_scenario(source, fusion="pooled")
    log, truth = spoilt_log(scenario, 70, sensor, 3, 6.5, error)
    pooled = run_team(scenario, log)
    central = run_team(load_scenario(source, fusion="centralized"), log)
    assert all(estimate.suspect for estimate in pooled[45])
    for ours, best, true in zip(pooled, central, truth, strict=True):
        for estimate in ours:
            assert_same_estimate(estimate, best[0], 1e-6)
            assert estimate.suspect == best[0].suspect
        assert np.abs(ours[0].mean - true)[positions].max() < 0.8


def test_late_and_lost_messages_change_no_verdict_in_the_end():
    scenario = load_scenario(watchers(3), fusion="pooled")
    log, _ = spoilt_log(scenario, 60, ("c", "eye"), 1.5, 9, [3, 0])
    log += [[]] * 9
    lossy = run_team(scenario, log, Faults(loss=0.2, delay=0.3, longest_delay=2))[-1]
    for found, expected in zip(lossy, run_team(scenario, log)[-1], strict=True):
        assert_same_estimate(found, expected, 1e-6)
        assert found.suspect == expected.suspect == {"t"}


def test_each_robot_names_the_sensor_and_only_its_owner_warns():
    scenario = load_scenario(watchers(3), fusion="pooled")
    team = Team(scenario)
    for step, readings in enumerate(spoilt_log(scenario, 40, ("c", "eye"), 1.5, 9, [8, 0])[0]):
        team.step(step, readings)
    assert [agent.suspects for agent in team.distinct] == [{"t": ["c/eye"]}] * 3
    assert team.ledger.notices == {("sensor c/eye", "disagrees"): 1}


def test_of_many_targets_in_one_array_only_the_contradicted_one_is_suspect():
    team = watchers(2, targets=["t", "u", "v"])
    team["variables"] |= dict.fromkeys("uv", team["variables"]["t"])
    for robot in team["robots"].values():
        robot["variables"] = ["t", "u", "v"]
    scenario = load_scenario(team, fusion="pooled")
    log, truth = spoilt_log(scenario, 40, ("b", "eye"), 2, 9, [9, 0])
    healthy, _ = spoilt_log(scenario, 40, None, 0, 0, [0, 0])
    mixed = [
        [bad if bad.target == "u" else good for bad, good in zip(*pair, strict=True)]
        for pair in zip(log, healthy, strict=True)
    ]
    found, expected = (run_team(scenario, each)[-1][0] for each in (mixed, healthy))
    assert found.suspect == {"u"}
    assert abs(found.of("u")[0][0] - truth[-1, 4]) < 1
    assert found.of("u")[1][0, 0] == found.covariance[4, 4] > 49
    for name in "tv":
        np.testing.assert_allclose(found.of(name)[0], expected.of(name)[0], atol=1e-9)
        np.testing.assert_allclose(found.of(name)[1], expected.of(name)[1], atol=1e-9)

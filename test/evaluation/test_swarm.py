"""The simulator's drones, and the ready scenario `swarm`."""

import runpy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.campaign import plan
from ddf_fusion.evaluation.stress import Verdict, stress
from ddf_fusion.simulation.faults import Kind
from ddf_fusion.simulation.odometry import multirotor_tilt
from ddf_fusion.simulation.team import Team
from support.commands import ROOT
from support.teams import assert_same_estimate, simulated_log

fly = runpy.run_path(str(ROOT / "benchmarks" / "swarm.py"))["fly"]
DRONES = runpy.run_path(str(ROOT / "benchmarks" / "single_robots.py"))["SINGLE_DRONES"]


def test_a_simulated_drone_leans_into_its_turn_and_against_drag():
    thrust = Rotation.from_euler("xyz", [*multirotor_tilt([4.0, 0.5, 0.0, 0.0]), 0]).apply(
        [0, 0, 1]
    )
    np.testing.assert_allclose(thrust * 9.81 / thrust[2], [0.5 * 4, 4 * 0.5, 9.81])


@pytest.mark.slow
def test_every_drone_is_found_and_the_covariance_is_honest():
    scenario = load_scenario("swarm", steps=80)
    scores, unknown = np.transpose([fly(scenario, number) for number in range(4)], (2, 0, 1))
    assert (unknown[:, 0] == 4).all()
    assert not unknown[:, -1].any()
    assert 14 < scores[:, 40:].mean() < 26


@pytest.mark.slow
def test_a_drone_that_restarts_in_flight_gets_the_teams_estimate_back():
    scenario = load_scenario("swarm")
    team = Team(scenario)
    for step, measurements in enumerate(simulated_log(scenario, 70)):
        if step == 30:
            team.restart("drone3", step)
        estimates = team.step(step, measurements)
    assert not estimates[2].unknown
    assert_same_estimate(estimates[2], estimates[0], 1e-6)


@pytest.mark.parametrize("kind", [Kind.CARRIED, Kind.SPIKE, Kind.FROZEN])
@pytest.mark.slow
def test_the_worst_faults_of_a_drone_neither_mislead_nor_last(kind):
    scenario = load_scenario(DRONES["drone_uwb"], fusion="centralized")
    of_pose = (t for t in plan(scenario, 0) if t.fault.subject in ("pose", "r/vio"))
    *_, trial = (t for t in of_pose if t.fault.kind is kind and t.thinning.every == 1)
    (outcome,) = stress(scenario, [trial]).outcomes
    assert outcome.verdict is Verdict.PASSED
    assert outcome.time_to_recover <= 15

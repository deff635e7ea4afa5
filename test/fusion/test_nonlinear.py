"""Poses, headings and sensors in the body frame."""

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.evaluation.monte_carlo import simulate
from support.driving import POSE, driver, reading
from support.teams import assert_same_estimate, run_team, simulated_log


@pytest.mark.parametrize(
    "rule", ["channel_filter", "federated", "covariance_intersection", "centralized", "pooled"]
)
def test_a_heading_fused_across_pi_is_pi(rule):
    boat = POSE | {"prior": {"mean": [0, 0, 0], "variance": 100}}
    robots = {
        name: {
            "variables": ["boat"],
            "sensors": {"eye": {"model": "direct", "targets": ["boat"], "variance": noise}},
        }
        for name, noise in (("a", [0.01, 0.04, 0.01]), ("b", [0.04, 0.01, 0.01]))
    }
    scenario = load_scenario(
        {"dt": 0.1, "variables": {"boat": boat}, "robots": robots, "links": [["a", "b"]]},
        fusion=rule,
    )
    log = [
        [
            reading(k / 10, "eye", "boat", 1, 2, 3.1),
            reading(k / 10, "eye", "boat", 1, 2, -3.1, robot="b"),
        ]
        for k in range(20)
    ]
    for step in run_team(scenario, log):
        for estimate in step:
            assert np.pi - 0.01 < abs(estimate.mean[2]) <= np.pi


@pytest.mark.parametrize("rule", ["channel_filter", "federated"])
@pytest.mark.slow
def test_a_long_run_with_heading_unobserved_gains_no_heading(rule):
    """It turns on the spot, so position fixes say nothing of its heading."""
    agent = make_agent(
        load_scenario(
            driver(gps={"model": "position", "targets": ["pose"], "variance": 1}), fusion=rule
        ),
        "a",
    )
    rng = np.random.default_rng(0)
    for step in range(5001):
        agent.observe(reading(step / 10, "wheels", "pose", 0, 1))
        agent.observe(reading(step / 10, "gps", "pose", *rng.normal(size=2)))
        agent.advance(step)
    estimate = agent.estimate()
    assert estimate.covariance[2, 2] == pytest.approx(1e-6 + 5000 * 1e-5)
    assert estimate.mean[2] == pytest.approx(500 - 80 * 2 * np.pi)
    assert np.linalg.eigvalsh(estimate.covariance).min() > 0


def test_odometry_drives_an_arc_even_when_it_comes_late():
    prompt, late = (make_agent(load_scenario(driver()), "a") for _ in range(2))
    for step in range(21):
        for agent, delay in ((prompt, 0), (late, 5)):
            agent.advance(step + delay)
            agent.observe(reading(step / 10, "wheels", "pose", 2 * (step < 20), 0.5 * (step < 20)))
    prompt.advance(25)
    np.testing.assert_allclose(prompt.estimate().mean, [4 * np.sin(1), 4 * (1 - np.cos(1)), 1])
    np.testing.assert_allclose(late.estimate().mean, prompt.estimate().mean, atol=1e-9)


def test_a_pose_stops_when_its_odometry_does():
    agent = make_agent(load_scenario(driver()), "a")
    agent.observe(reading(0, "wheels", "pose", 1, 0))
    agent.advance(1_000_000)
    np.testing.assert_allclose(agent.estimate().mean, [2, 0, 0], atol=1e-9)


@pytest.mark.parametrize("model", ["range_bearing", "body_position"])
def test_a_first_sighting_and_one_after_a_long_gap_land_on_the_target(model):
    rover = {
        "model": "constant_velocity",
        "acceleration_density": 0.01,
        "prior": {"mean": [0] * 4, "variance": 25},
    }
    eye = {
        "model": model,
        "targets": ["rover"],
        "pose": "pose",
        "variance": 1e-4,
        "outlier_threshold": 3,
    }
    agent = make_agent(load_scenario(driver({"rover": rover}, eye=eye)), "a")
    for step, (x, y) in ((0, (3, 4)), (1700, (-6, -1))):
        agent.advance(step)
        value = (x, y) if model == "body_position" else (np.hypot(x, y), np.arctan2(y, x))
        agent.observe(reading(step / 10, "eye", "rover", *value))
        np.testing.assert_allclose(agent.estimate().of("rover")[0][::2], [x, y], atol=0.01)


@pytest.mark.parametrize("model", ["range", "bearing"])
def test_three_stations_find_a_target_from_range_alone_or_bearing_alone(model):
    prior = {"mean": [0] * 4, "variance": [25, 0.1, 25, 0.1]}
    rover = {"model": "constant_velocity", "acceleration_density": 0.01, "prior": prior}
    stations = {"s0": [-10, -8, 0], "s1": [10, -8, 1], "s2": [0, 12, 2]}
    eyes = {
        name: {"model": model, "targets": ["rover"], "pose": name, "variance": 1e-3}
        for name in stations
    }
    robots = {"a": {"variables": ["rover"], "sensors": eyes}}
    scenario = load_scenario(
        {"dt": 0.1, "variables": {"rover": rover}, "landmarks": stations, "robots": robots}
    )
    for seed in range(5):
        values = simulate(scenario, 1, 60, seed).series.values
        assert np.sqrt(values["squared_error"][-1, 0]) < 0.5
        assert values["nees"][-1, 0] < 18.5  # The 99.9 % point for four states.


def test_a_target_that_passes_through_the_sensor_gives_no_false_certainty():
    rover = {"model": "constant", "prior": {"mean": [0.2, 0], "variance": 0.04}}
    eye = {"model": "range_bearing", "targets": ["rover"], "pose": "pose", "variance": [0.04, 4e-4]}
    agent = make_agent(load_scenario(driver({"rover": rover}, eye=eye)), "a")
    agent.observe(reading(0, "eye", "rover", -0.1, 0))
    assert agent.estimate().of("rover")[1][1, 1] > 0.2**2 * 4e-4


def test_one_mislabelled_landmark_among_good_ones_does_not_move_the_pose():
    posts = {"good": [4, 0], "wrong": [0, 4]}
    eye = {
        "model": "body_position",
        "targets": list(posts),
        "pose": "pose",
        "variance": 0.01,
        "outlier_threshold": 3,
    }
    agent = make_agent(load_scenario(driver(eye=eye), landmarks=posts), "a")
    for step in range(50):
        agent.observe(reading(step / 10, "eye", "good", 4, 0))
        agent.observe(reading(step / 10, "eye", "wrong", -3, 1))
        agent.advance(step)
    assert np.abs(agent.estimate().mean).max() < 0.01


def test_the_shipped_nonlinear_team_is_consistent_and_near_centralized():
    values = simulate(load_scenario("patrol3"), 6, 150).series.values
    assert 7 < values["nees"][50:].mean() < 13  # Of 11 states.
    assert (
        np.sqrt(values["squared_error"][50:].mean() / values["central_squared_error"][50:].mean())
        < 1.15
    )


def test_a_nonlinear_team_at_utm_coordinates_loses_nothing():
    near, shift = load_scenario("patrol3"), np.array([5e5, 5e6])
    offsets = {name: np.zeros(v.motion.size) for name, v in near.variables.items()}
    for name, offset in offsets.items():
        offset[list(near.variables[name].motion.position)] = shift
    far = load_scenario(
        "patrol3",
        variables={
            name: {"prior": {"mean": v.mean + offsets[name]}} for name, v in near.variables.items()
        },
        landmarks={name: landmark.mean + shift for name, landmark in near.landmarks.items()},
    )
    log = simulated_log(near, 60)
    for here, there in zip(run_team(near, log)[-1], run_team(far, log)[-1], strict=True):
        there.mean -= np.concatenate([offsets[name] for name in there.scope.names])
        assert_same_estimate(there, here, 1e-6)


def test_the_simulator_gives_no_range_beyond_a_sensors_limit():
    scenario = load_scenario("patrol3")
    readings = (m for step in simulated_log(scenario, 400) for m in step if m.sensor == "lidar")
    assert 8.9 < max(float(np.ravel(m.value)[0]) for m in readings) < 9

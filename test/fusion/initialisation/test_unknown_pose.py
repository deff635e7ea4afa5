"""A robot that could start anywhere, and has only its odometry and ranges to known anchors."""

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from support.driving import POSE, driver, nees, reading

ANCHORS = {"p": [4, 0], "q": [-3, 6], "r": [-5, -7]}
ANYWHERE = POSE | {"prior": {"mean": [0, 0, 0], "variance": [400, 400, 10]}}


def drive(anchors, speed, seed, rule="pooled"):
    """Drive straight for 1.2 s, and never be sure of a wrong pose. Return the last estimate."""
    radio = {"model": "range", "pose": "pose", "targets": list(anchors), "variance": 0.05**2}
    team = driver({"pose": ANYWHERE}, radio=radio)
    agent = make_agent(load_scenario(team, landmarks=ANCHORS, fusion=rule), "a")
    rng = np.random.default_rng(seed)
    start = np.array([*rng.uniform(-8, 8, 2), rng.uniform(-3, 3)])
    for step in range(13):
        pose = start + speed * step / 10 * np.array([np.cos(start[2]), np.sin(start[2]), 0])
        agent.advance(step)
        agent.observe(reading(step / 10, "wheels", "pose", speed, 0))
        for name in anchors:
            distance = np.hypot(*(pose[:2] - ANCHORS[name])) + rng.normal(0, 0.05)
            agent.observe(reading(step / 10, "radio", name, distance))
        estimate = agent.estimate()
        assert nees(estimate, pose) < 21  # The 99.99 % point.
    return estimate


@pytest.mark.parametrize(("seed", "rule"), list(enumerate(["pooled", "federated"])))
def test_ranges_to_three_anchors_find_a_robot_that_drives(seed, rule):
    estimate = drive("pqr", 1, seed, rule)
    assert not estimate.unknown
    assert np.sqrt(estimate.covariance.diagonal()).max() < 0.2


def test_two_anchors_cannot_tell_a_straight_drive_from_its_mirror_image():
    assert drive("pq", 1, 0).unknown == {"pose"}


def test_no_ranges_show_the_heading_of_a_parked_robot():
    assert drive("pqr", 0, 0).unknown == {"pose"}

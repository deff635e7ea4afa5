"""A robot that has lost its pose finds it again, or stays unsure. It is never sure and wrong."""

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.fusion.rules import RULES
from support.driving import driver, nees, reading

POSTS = {"p": [4, 0], "q": [-3, 6], "r": [-5, -7]}
NOISES = {
    "range_bearing": [0.1, 0.02],
    "body_position": [0.1, 0.1],
    "range": [0.05],
    "position": [0.2] * 2,
}


def sensed(model, pose, post):
    dx, dy = np.subtract(post, pose[:2])
    distance, bearing = np.hypot(dx, dy), np.arctan2(dy, dx) - pose[2]
    body = distance * np.array([np.cos(bearing), np.sin(bearing)])
    values = {"range_bearing": [distance, bearing], "range": [distance], "position": pose[:2]}
    return values.get(model, body)


def wander(model, seen, seed, rule="federated", odometry_until=np.inf, steps=60):
    """Restart somewhere, and drive an arc. `seen` names the posts in view at a step."""
    rng = np.random.default_rng(seed)
    eye = {"model": model, "targets": ["pose"], "variance": np.square(NOISES[model])}
    if model != "position":
        eye |= {"targets": list(POSTS), "pose": "pose", "outlier_threshold": 4}
    agent = make_agent(load_scenario(driver(eye=eye), landmarks=POSTS, fusion=rule), "a", start=100)
    pose, worst = np.array([*rng.uniform(-2, 2, 2) + np.array([0, -3]), rng.uniform(-3, 3)]), 0
    for step in range(100, 100 + steps):
        agent.advance(step)
        if step < odometry_until:
            agent.observe(reading(step / 10, "wheels", "pose", 0.5, 0.1))
        for name in seen(step):
            value = sensed(model, pose, POSTS.get(name, [0, 0])) + rng.normal(0, NOISES[model])
            agent.observe(reading(step / 10, "eye", name, *value))
        worst, miss = max(worst, nees(agent.estimate(), pose)), agent.estimate().mean - pose
        pose += [0.05 * np.cos(pose[2] + 0.005), 0.05 * np.sin(pose[2] + 0.005), 0.01]
    assert worst < 21  # The 99.99 % point.
    return agent.lost, np.hypot(*miss[:2])


@pytest.mark.parametrize(("seed", "rule"), list(enumerate(RULES)))
@pytest.mark.parametrize("model", ["range_bearing", "body_position"])
def test_two_posts_seen_seconds_apart_give_the_pose(model, seed, rule):
    lost, miss = wander(model, lambda step: "p" * (step < 110) + "q" * (step > 130), seed, rule)
    assert not lost
    assert miss < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_one_post_does_not(seed):
    assert wander("range_bearing", lambda step: "p", seed)[0] == {"pose"}


@pytest.mark.parametrize(("model", "seen"), [("range", "pqr"), ("position", ["pose"])])
@pytest.mark.parametrize("seed", range(2))
def test_driving_shows_the_heading_to_ranges_or_to_position_fixes(model, seen, seed):
    lost, miss = wander(model, lambda step: seen, seed)
    assert not lost
    assert miss < 0.2


def test_with_no_odometry_at_all_posts_keep_the_robot_placed():
    assert wander("range_bearing", lambda step: "pq", 0, odometry_until=105)[1] < 0.4

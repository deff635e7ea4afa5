"""Range anchors in a row give the same ranges on both sides of it."""

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from support.driving import POSE, driver, nees, reading

ROW = {"p": [0, 0], "q": [5, 0], "r": [10, 0]}
TRIANGLE = ROW | {"q": [5, 8]}


def drive(anchors, std, mean, start, heard=None, how="prior", rule="pooled", turn=-0.5, seed=0):
    """Drive straight for 2 s, and then turn. Return whether it was unknown, and each NEES."""
    variances, rng = [std**2, std**2, 0.3], np.random.default_rng(seed)
    prior = {"mean": mean, "variance": variances} if how == "prior" else POSE["prior"]
    radio = {"model": "range", "pose": "pose", "targets": list(anchors), "variance": 0.0025}
    team = driver({"pose": POSE | {"prior": prior}}, radio=radio)
    poses = {"pose": (np.array(mean, float), np.diag(variances))} if how == "restart" else None
    scenario = load_scenario(team, landmarks=anchors, fusion=rule)
    agent = make_agent(scenario, "a", poses=poses)
    if how == "place":
        agent.place("pose", mean, variances)
    pose, unknown, scores = np.array(start, float), [], []
    for step in range(1, 51):
        agent.advance(step)
        rate = turn * (step > 20)
        agent.observe(reading(step / 10, "wheels", "pose", 0.8, rate))
        for name in heard or anchors:
            distance = np.hypot(*(pose[:2] - anchors[name])) + rng.normal(0, 0.05)
            agent.observe(reading(step / 10, "radio", name, distance))
        unknown.append(bool(agent.estimate().unknown))
        scores.append(nees(agent.estimate(), pose))
        middle = pose[2] + rate / 20
        pose += [0.08 * np.cos(middle), 0.08 * np.sin(middle), rate / 10]
    return unknown, scores


@pytest.mark.parametrize(
    ("anchors", "std", "side", "how", "rule"),
    [
        (ROW, 0.5, 0.7, "prior", "federated"),
        (ROW | {"q": [5, 0.03]}, 1.0, 1.5, "restart", "pooled"),
        ({"p": [0, 0], "r": [10, 0]}, 0.9, 1.5, "place", "pooled"),
    ],
)
def test_a_belief_across_the_row_is_unknown_until_the_robot_turns(anchors, std, side, how, rule):
    unknown, scores = drive(anchors, std, [2, side / 3, 0], [2, -side, 0], how=how, rule=rule)
    assert all(unknown[:20])
    assert not unknown[-1]
    assert max(scores) < 21  # The 99.99 % point.


def test_the_same_holds_after_a_second_if_the_anchor_off_the_row_is_silent():
    unknown, scores = drive(TRIANGLE, 1.2, [2, 0.5, 0], [2, -1.5, 0], heard="pr")
    assert all(unknown[11:20])
    assert not unknown[-1]
    assert max(scores[12:]) < 21


@pytest.mark.parametrize(
    ("anchors", "std", "start"),
    [(TRIANGLE, 1.5, [4, 2, 0]), (ROW, 0.1, [2, -0.2, 1]), (ROW, 0.5, [2, 4, 0])],
    ids=["triangle", "crosses the row", "far from the row"],
)
def test_a_pose_with_one_solution_is_never_unknown(anchors, std, start):
    unknown, scores = drive(anchors, std, start, start, turn=0)
    assert not any(unknown)
    assert max(scores) < 21

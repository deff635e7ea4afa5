"""Landmarks, cameras and tags that do not move, and whose places are estimated."""

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.evaluation.beliefs import marginal_of
from ddf_fusion.recordings.logs import read_truth
from support.driving import POSE, driver, nees, reading

MARKS = {"p": [4, 0, 1], "q": [0, 6, -2], "r": [-4, 1, 3]}
STDS = {"range_bearing": [0.1, 0.03], "body_position": [0.1] * 2, "relative_pose": [0.1, 0.1, 0.05]}


def constant(mean, variance):
    return {"model": "constant", "prior": {"mean": mean, "variance": variance}}


def sensor(model, pose, targets):
    variance = np.square(STDS.get(model, [0.1])).tolist()
    return {"model": model, "pose": pose, "targets": list(targets), "variance": variance}


def sensed(model, pose, target, rng):
    x, y, turn = np.subtract(target, pose)
    distance, bearing = np.hypot(x, y), np.arctan2(y, x) - pose[2]
    body = [
        distance * np.cos(bearing),
        distance * np.sin(bearing),
        (turn + np.pi) % (2 * np.pi) - np.pi,
    ]
    stds = STDS.get(model, [0.1])
    return rng.normal(([distance, bearing] if "range" in model else body)[: len(stds)], stds)


def circle(agent, rng, observe, steps=30):
    pose = np.zeros(3)
    for step in range(steps):
        agent.advance(step)
        agent.observe(reading(step / 10, "wheels", "pose", 1, 0.6))
        for name, value in observe(pose).items():
            agent.observe(reading(step / 10, "eye", name, *value))
        pose = pose + np.array([0.1 * np.cos(pose[2] + 0.03), 0.1 * np.sin(pose[2] + 0.03), 0.06])
    return agent.estimate()


@pytest.mark.parametrize(
    ("model", "rule"), list(zip(STDS, ["pooled", "federated", "pooled"], strict=True))
)
def test_mapping_learns_nothing_of_how_the_whole_map_is_turned(model, rule):
    pose = POSE | {"prior": {"mean": [0, 0, 0], "variance": [0.01, 0.01, 0.09]}}
    marks = {name: constant([0] * len(STDS[model]), 1e4) for name in MARKS}
    team = driver({"pose": pose} | marks, eye=sensor(model, "pose", MARKS))
    agent, rng = make_agent(load_scenario(team, fusion=rule), "a"), np.random.default_rng(0)
    estimate = circle(
        agent, rng, lambda at: {n: sensed(model, at, m, rng) for n, m in MARKS.items()}
    )
    assert not estimate.unknown
    assert estimate.of("pose")[1][2, 2] == pytest.approx(0.09, rel=0.05)


@pytest.mark.parametrize(
    ("model", "rule"),
    [("range_bearing", "pooled"), ("relative_pose", "federated"), ("range", "pooled")],
)
def test_a_fixed_sensor_that_could_be_anywhere_is_found_from_a_passing_robot(model, rule):
    true, rng = np.array([3, -2, 3.0]), np.random.default_rng(1)
    variables = {"post": constant([0, 0, -2], [100, 100, 10])}
    scenario = load_scenario(driver(variables, eye=sensor(model, "post", ["pose"])), fusion=rule)
    agent = make_agent(scenario, "a")
    assert agent.estimate().unknown == {"post"}
    estimate = circle(agent, rng, lambda at: {"pose": sensed(model, true, at, rng)}, 50)
    drawn = marginal_of(scenario, estimate, "post")
    np.testing.assert_allclose(drawn.position, true[:2], atol=0.3)
    assert nees(estimate, true, "post") < 16
    assert model == "range" or drawn.heading == pytest.approx(3.0, abs=0.1)


def test_a_constant_is_a_pose_only_where_a_sensor_takes_it_for_one(tmp_path):
    variables = {name: constant([1, 2, 3], 1) for name in ("tag", "point")}
    eyes = {"a": sensor("relative_pose", "pose", ["tag"]), "b": sensor("range", "pose", ["point"])}
    scenario = load_scenario(driver(variables, **eyes))
    (tmp_path / "truth.csv").write_text("time,variable,p1,p2,p3\n0,tag,1,2,3\n0,point,1,2,3\n")
    truth, _ = read_truth(tmp_path / "truth.csv", scenario)
    estimate = make_agent(scenario, "a").estimate()
    assert truth.keys() == {"tag", "point"}
    assert scenario.position_of(estimate, "tag")[0].tolist() == [1, 2]
    assert scenario.position_of(estimate, "point")[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("rule", "joint"),
    [("federated", {"p"}), ("pooled", {"p"}), ("none", set()), ("centralized", set())],
)
def test_only_filters_that_are_fused_count_as_mapping_together(rule, joint):
    variables = {"other": POSE, "p": constant([0, 0], 100), "q": constant([0, 0], 100)}
    team = driver(variables, eye=sensor("range_bearing", "pose", "pq")) | {"links": [["a", "b"]]}
    team["robots"]["a"]["variables"].remove("other")
    eye = sensor("range_bearing", "other", "p")
    team["robots"]["b"] = {"variables": ["other", "p"], "sensors": {"eye": eye}}
    assert make_agent(load_scenario(team, fusion=rule), "a").role.jointly_mapped == joint

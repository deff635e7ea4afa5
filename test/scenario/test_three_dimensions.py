"""Landmarks with a height, and tags."""

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario, make_agent
from support.driving import POSE, driver, reading
from support.flying import Flight, drone

RADIO = {"model": "range", "pose": "pose", "targets": ["p"], "variance": 1e-4}
TAG = {"pose": "pose", "position": [0.1, 0, 0]}


@pytest.mark.parametrize(
    ("landmark", "antenna", "distance"),
    [
        ({"position": [4, 0, 3]}, None, 5.0),
        ({"position": [4, 0, 3.5]}, [0, 0, 0.5], 5.0),
        ([4, 0], [0, 0, 3], 5.0),
        ([4, 0, 3], None, 4.0),
    ],
)
def test_a_planar_robot_ranges_an_anchor_at_another_height(landmark, antenna, distance):
    pose = POSE | {"prior": {"mean": [0.05, 0, 0], "variance": 0.01}}
    team = driver({"pose": pose}, radio=RADIO | ({"antenna": antenna} if antenna else {}))
    agent = make_agent(load_scenario(team, landmarks={"p": landmark}), "a")
    agent.observe(reading(0, "radio", "p", distance))
    assert abs(agent.estimate().mean[0]) < 2e-3


@pytest.mark.parametrize(
    ("sensor", "landmark", "warns"),
    [
        (RADIO, [4, 0, 2.5], True),
        (RADIO | {"model": "range_bearing"}, [4, 0, 2.5], True),
        (RADIO | {"pose": "p", "targets": ["pose"]}, [4, 0, 2.5], True),
        (RADIO | {"model": "relative_pose"}, [4, 0, 2.5], False),
        (RADIO | {"model": "bearing", "pose": "p", "targets": ["pose"]}, [4, 0, 2.5], False),
        (RADIO, {"position": [4, 0, 2.5]}, False),
        (RADIO, [4, 0], False),
    ],
)
def test_a_third_number_that_no_sensor_uses_draws_a_warning(sensor, landmark, warns):
    warnings = load_scenario(driver(eye=sensor), landmarks={"p": landmark}).warnings()
    assert any("{position: [4, 0, 2.5]}" in warning for warning in warnings) == warns


@pytest.mark.parametrize(
    ("keys", "sensor", "words"),
    [
        ({"tags": {"p": TAG | {"pose": "nobody"}}}, RADIO, "tags.p.pose: unknown variable"),
        ({"tags": {"pose": TAG}}, RADIO, "is the name of a variable"),
        ({"tags": {"p": TAG}}, RADIO, "plays two parts"),
        ({"tags": {"p": TAG}}, RADIO | {"pose": "p", "targets": ["pose"]}, "only be measured"),
        ({"tags": {"p": TAG}}, {"model": "direct", "targets": ["p"], "variance": 1}, "a tag"),
        ({"tags": {"p": {"pose": "pose", "position": [1]}}}, RADIO, "at least 2 entries"),
        ({"landmarks": {"p": {"heading": 1}}}, RADIO, "'position' is missing"),
        (
            {"landmarks": {"p": {"position": [1, 2, 3]}}},
            RADIO | {"model": "relative_pose"},
            "give that landmark one",
        ),
        (
            {"landmarks": {"p": {"position": [1, 2, 3]}}},
            RADIO | {"model": "body_position", "variance": [1, 1]},
            "3 numbers",
        ),
    ],
)
def test_a_mistake_is_named(keys, sensor, words):
    with pytest.raises(InputError, match=words):
        load_scenario(drone(Flight(0), eye=sensor), **keys)


def test_a_planar_pose_has_no_height_to_measure():
    with pytest.raises(InputError, match="has no height"):
        load_scenario(driver(up={"model": "height", "targets": ["pose"], "variance": 1}))


def test_robots_have_to_agree_on_the_tags():
    teams = (drone(Flight(0)) | {"tags": {"p": TAG | {"position": [x, 0]}}} for x in np.arange(2))
    assert len({load_scenario(team).fingerprint for team in teams}) == 2

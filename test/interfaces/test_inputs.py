"""Twists and stamps in standard messages, from a bag to the estimate."""

import json

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.interfaces.wire.cdr import serialise
from ddf_fusion.recordings.opening import open_recording
from support.bags import BATCH, POINT, batch, point, sightings, stamp, write_bag
from support.commands import read_lines, run
from support.driving import WHEELS, driver
from support.frames import vector
from support.teams import watchers

ODOMETRY = "nav_msgs/msg/Odometry"


def odometry(time, covariance):
    pose = {"position": vector(9, 9, 9), "orientation": vector(0, 0, 0, 1)}
    twist = {"linear": vector(1, 2, 3), "angular": vector(4, 5, 6)}
    fields = {
        "header": {"stamp": stamp(time), "frame_id": "odom"},
        "child_frame_id": "base_link",
        "pose": {"pose": pose, "covariance": np.zeros(36)},
        "twist": {"twist": twist, "covariance": np.ravel(covariance).astype(float)},
    }
    return bytes(serialise(fields, ODOMETRY))


COUPLED = np.diag([0.1, 0.2, 9, 9, 9, 0.3])
COUPLED[1, 5] = COUPLED[5, 1] = 0.05


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (np.zeros((6, 6)), None),
        (COUPLED, [[0.1, 0, 0], [0, 0.3, 0.05], [0, 0.05, 0.2]]),
        (np.diag([0.1, 0, 0, 0, 0, 0.3]), np.diag([0.1, 0.3, 0])),
        (np.diag([0.1, 1e6, 1e6, 1e6, 1e6, -1]), np.diag([0.1, 1, 4])),
        (np.diag([np.nan, 0.2, 0, 0, 0, np.inf]), np.diag([4, 1, 0.2])),
        (np.ones((6, 6)) - 0.9 * np.eye(6), np.diag([4, 1, 4])),
    ],
    ids=["none", "coupled", "no slip", "unmeasured", "not finite", "no covariance"],
)
def test_a_twist_gives_three_speeds_and_their_covariance(given, expected, tmp_path):
    wheels = WHEELS | {"message": "Odometry", "topics": {"pose": "/odom"}, "max_speed": 2}
    bag = write_bag(tmp_path / "bag", [("/odom", ODOMETRY, 1, odometry(1, given))])
    (found,) = open_recording(bag, load_scenario(driver(wheels=wheels))).measurements
    assert found.value.tolist() == [1, 6, 2]
    assert found.covariance is None if expected is None else np.allclose(found.covariance, expected)


def test_a_log_may_give_a_sideways_speed_in_some_rows(tmp_path):
    (tmp_path / "team.yaml").write_text(json.dumps(driver()))
    rows = ["0,a,wheels,pose,1,0,", "1,a,wheels,pose,0,0,-2", "2,a,wheels,pose,0,0,"]
    (tmp_path / "log.csv").write_text("\n".join(["time,robot,sensor,target,z1,z2,z3", *rows]))
    said = run("replay", tmp_path / "team.yaml", tmp_path / "log.csv", "--out", tmp_path / "out")
    assert read_lines(tmp_path / "out")[2.0, "a"]["mean"] == pytest.approx([1, -2, 0])
    assert ["a/wheels", "3"] in map(str.split, said.stdout.splitlines())


def opened(tmp_path, rows):
    scenario = load_scenario(watchers(message="PointStamped", topics={"t": "/seen"}))
    return open_recording(write_bag(tmp_path / "bag", rows), scenario)


@pytest.mark.parametrize(
    ("topic", "kind", "make"), [("/seen", POINT, point), ("/a/measurements", BATCH, batch)]
)
def test_a_zero_stamp_becomes_the_time_of_arrival(topic, kind, make, tmp_path):
    recording = opened(tmp_path, [(topic, kind, 50 + n, make(0, n)) for n in range(3)])
    assert sightings(recording) == [(50, 0), (51, 1), (52, 2)]
    assert "sensor a/eye, stamp 52.000: its stamp is zero" in recording.warnings[0]


def test_under_simulated_time_that_is_on_the_clock_of_the_other_stamps(tmp_path):
    stamps = [0, 0.5, 1, 1.5, 0, 2.5]
    rows = [("/seen", POINT, 1.7e9 + n / 2, point(time, n)) for n, time in enumerate(stamps)]
    recording = opened(tmp_path, rows)
    assert sightings(recording) == [(n / 2, n) for n in range(6)]
    assert recording.warnings[0].endswith("(1 in all)")

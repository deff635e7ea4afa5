"""Restarts, missing stamps, quiet sensors and clock offsets, on real nodes."""

import json
import time

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, TwistStamped
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from ddf_fusion.ros.common.conversion import stamp
from support.driving import WHEELS, driver, nees
from support.kalman import assert_is_kalman
from support.robot import NODE, position
from support.teams import sighting, watchers


@pytest.mark.slow
def test_a_killed_robot_does_not_claim_its_start_pose_until_it_is_told_to(robot, probe):
    team = driver(wheels=WHEELS | {"message": "TwistStamped", "topics": {"pose": "/odom"}})
    first = robot(team)
    publisher, twist = first.connect(TwistStamped, "/odom"), TwistStamped()
    first.estimate_at(20.0)
    twist.header.stamp, twist.twist.linear.y = stamp(20.0), 3.0
    publisher.publish(twist)
    first.flush(publisher)
    np.testing.assert_allclose(first.estimate_at(22.0).mean, [0, 6, 0], atol=1e-9)
    first.process.kill()
    first.process.wait()

    second = robot(team)
    estimate = second.estimate_at(23.0)
    np.testing.assert_allclose(estimate.mean, [0, 6, 0], atol=1e-9)
    assert nees(estimate, [0, 9, 0]) < 1
    assert "[resumed]" in second.process.log.read_text()
    assert probe.call(Trigger, "/a/reset_to_start").success
    estimate = second.estimate_at(23.1)
    np.testing.assert_allclose(estimate.mean, [0, 0, 0], atol=1e-9)
    assert estimate.covariance[1, 1] < 0.01


@pytest.mark.slow
def test_a_zero_stamp_is_the_time_of_arrival_and_silence_is_reported(robot, probe):
    a = robot(watchers(message="PointStamped", topics={"t": "seen"}))
    publisher = a.connect(PointStamped, "/a/seen")
    a.estimate_at(30.01)  # The clock then reads 30.1.
    publisher.publish(position(PointStamped, 0, 4))
    a.flush(publisher)
    assert_is_kalman(a.estimate_at(30.2), [sighting(30.1, 4)], 1e-6)
    assert probe.status("a")["noticed, no_stamp (sensor a/eye)"] == "1"
    assert probe.status("a: sensor a/eye")["message"] == "fusing"
    a.estimate_at(36.0)
    probe.until(lambda: "quiet for over 6 s" in probe.status("a: sensor a/eye")["message"])


@pytest.mark.slow
def test_both_ends_of_a_link_measure_an_offset_below_one_step(start, probe, tmp_path):
    """With dt = 1 s the steps of the messages could not show it. b's clock is 0.4 s ahead."""
    moving = {"t": {**watchers()["variables"]["t"], "process_variance": 1e-6}}
    moving["t"]["prior"] = {"mean": [0, 5, 0, 0], "variance": 1e-4}
    team = watchers(2) | {"dt": 1, "fusion": "federated", "variables": moving}
    (tmp_path / "team.yaml").write_text(json.dumps(team))
    clocks, begun = {}, time.monotonic()
    for name, offset in (("a", 0), ("b", 0.4)):
        settings = (
            f"-p scenario:={tmp_path}/team.yaml -p use_sim_time:=true -r /clock:=/{name}/clock"
        )
        start(*NODE, f"--robot={name}", "--ros-args", *settings.split())
        clocks[probe.node.create_publisher(Clock, f"/{name}/clock", 1)] = offset

    def tick():
        now = time.monotonic() - begun
        for publisher, offset in clocks.items():
            publisher.publish(Clock(clock=stamp(now + offset)))

    for name, side, offset in (
        ("a: link from b", "ahead", 0.4),
        ("b: link from a", "behind", -0.4),
    ):
        probe.until(lambda n=name, s=side: s in probe.status(n).get("message", ""), tick)
        assert float(probe.status(name)["clock offset (s)"]) == pytest.approx(offset, abs=0.1)

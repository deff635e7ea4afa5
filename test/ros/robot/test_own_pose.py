"""A deployed robot in AMCL's place."""

import json
import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.conversion import stamp
from support.driving import POSE, driver
from support.robot import NODE, position
from support.teams import watchers

ANYWHERE = {"pose": POSE | {"prior": {"mean": [0, 0, 0], "variance": [100, 100, 10]}}}


def click(x, y, heading, variances=(0.0,) * 6):
    message = position(PoseWithCovarianceStamped, 0.0, x, y, variances)
    turn = message.pose.pose.orientation
    turn.z, turn.w = math.sin(heading / 2), math.cos(heading / 2)
    return message


def place(a, message, step):
    """Click, and return the estimate of the step after this one."""
    publisher = a.connect(PoseWithCovarianceStamped, "/a/initialpose")
    publisher.publish(message)
    a.flush(publisher)
    return a.estimate_at((step + 1) / 10)


@pytest.mark.parametrize(
    ("rule", "given", "taken"),
    [
        ("pooled", (0.04, 0.09, 0, 0, 0, 0.01), (0.04, 0.09, 0.01)),
        ("channel_filter", (0.0,) * 6, (0.25, 0.25, 0.0685)),
    ],
)
@pytest.mark.slow
def test_a_click_in_rviz_places_a_robot_that_did_not_know_its_start(
    rule, given, taken, robot, probe
):
    a = robot(driver(ANYWHERE) | {"fusion": rule})
    tracks = probe.listen(Odometry, "/a/tracks/pose")
    poses = []
    probe.node.create_subscription(
        PoseWithCovarianceStamped, "/a/fused_pose", poses.append, qos.LATEST
    )
    steps = iter(range(10, 1000))
    probe.until(lambda: tracks and poses, lambda: a.estimate_at(next(steps) / 10))
    assert min(tracks[-1].pose.covariance[0], poses[-1].pose.covariance[0]) >= 1e6
    a.estimate_at((step := next(steps)) / 10)
    estimate = place(a, click(3, -2, 1.0, given), step)
    np.testing.assert_allclose(estimate.mean, [3, -2, 1], atol=1e-9)
    np.testing.assert_allclose(estimate.covariance, np.diag(taken), atol=1e-4)
    probe.until(lambda: poses[-1].header.stamp == stamp(estimate.time))
    assert poses[-1].header.frame_id == "map"
    assert poses[-1].pose.pose.position.x == pytest.approx(3)
    np.testing.assert_allclose(poses[-1].pose.covariance[[0, 7, 35]], taken, atol=1e-4)


@pytest.mark.slow
def test_a_click_that_is_not_a_number_changes_nothing(robot):
    a = robot(driver())
    a.estimate_at(1.0)
    assert not place(a, click(math.nan, 0, 0), 10).mean.any()
    assert "variable pose" in a.process.log.read_text()


def test_map_to_odom_needs_a_driven_pose(start, tmp_path):
    (tmp_path / "team.yaml").write_text(json.dumps(watchers()))
    words = "-p", f"scenario:={tmp_path}/team.yaml", "-p", "odom_frame:=odom"
    node = start(*NODE, "--robot=a", "--ros-args", *words)
    assert node.wait(60) == 2
    assert "a needs exactly one pose that its odometry drives" in node.log.read_text()


def test_map_to_odom_is_broadcast_once_the_pose_is_known(robot, probe):
    tf = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed; it has no wheel")
    heard = probe.listen(tf.TFMessage, "/tf")
    a = robot(driver(ANYWHERE), "-p", "odom_frame:=odom")
    publisher = probe.node.create_publisher(tf.TFMessage, "/tf", 10)
    probe.until(lambda: publisher.get_subscription_count() > 1)
    time.sleep(0.3)  # A best-effort reader drops what comes before it has matched as well.
    for seconds in (0.5, 3.0):
        wheels = TransformStamped(child_frame_id="base_link")
        wheels.header.stamp, wheels.header.frame_id = stamp(seconds), "odom"
        wheels.transform.translation.x, wheels.transform.rotation.w = 2.0, 1.0
        publisher.publish(tf.TFMessage(transforms=[wheels]))
    a.estimate_at(1.0)
    place(a, click(3, -2, math.pi / 2), 10)

    def ours():
        return [t for message in heard for t in message.transforms if t.child_frame_id == "odom"]

    probe.until(ours)
    (sent,) = ours()
    assert (sent.header.frame_id, sent.header.stamp) == ("map", stamp(1.6))
    origin, turn = sent.transform.translation, sent.transform.rotation
    # The robot faces north, and has driven 2 m since the origin of odom.
    np.testing.assert_allclose([origin.x, origin.y, turn.z, turn.w], [3, -4, 0.5**0.5, 0.5**0.5])


def test_map_to_odom_stays_ahead_of_the_clock_between_long_steps(start, probe, tmp_path):
    tf = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed; it has no wheel")
    (tmp_path / "team.yaml").write_text(json.dumps(driver() | {"dt": 5}))
    words = f"scenario:={tmp_path}/team.yaml", "odom_frame:=odom", "use_sim_time:=true"
    start(*NODE, "--robot=a", "--ros-args", *(part for word in words for part in ("-p", word)))
    heard, publisher = (
        probe.listen(tf.TFMessage, "/tf"),
        probe.node.create_publisher(tf.TFMessage, "/tf", 10),
    )
    clock = probe.node.create_publisher(Clock, "/clock", 10)
    wheels = [TransformStamped(child_frame_id="base_link") for _ in range(2)]
    for each, seconds in zip(wheels, (0.01, 12.0), strict=True):
        each.header.stamp, each.header.frame_id = stamp(seconds), "odom"

    def at(now):
        publisher.publish(tf.TFMessage(transforms=wheels))
        clock.publish(Clock(clock=stamp(now)))

    def newest():
        sent = (t for message in heard for t in message.transforms if t.child_frame_id == "odom")
        return max((t.header.stamp.sec + t.header.stamp.nanosec / 1e9 for t in sent), default=0)

    probe.until(lambda: publisher.get_subscription_count() > 1 and probe.status("a"), lambda: at(0))
    probe.until(newest, lambda: at(6.0))
    for now in np.arange(6.3, 12, 0.3):
        probe.until(lambda now=now: now < newest() < now + 0.51, lambda now=now: at(now))

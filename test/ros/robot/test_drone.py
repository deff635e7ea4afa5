"""A deployed drone's outputs for control, over real DDS."""

import json
import re
import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation

from ddf_fusion import load_scenario
from ddf_fusion.interfaces.tf.transform import quaternion, vector
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.conversion import stamp
from support.commands import ROOT
from support.drone_messages import (
    ODOM,
    TRACKER,
    flyer,
    state_of,
    tracker_fields,
    true_pose,
    twist_of,
)
from support.frames import matrix
from support.robot import NODE, position

RESET = matrix(-7, 2, 4, yaw=-1.0)
TEAM = flyer(start=1.0) | {"start_time": 1.0}


def fill(message, fields):
    for name, value in fields.items():
        if isinstance(value, dict):
            fill(getattr(message, name), value)
        else:
            setattr(message, name, value)
    return message


def matrix_of(origin, turn):
    result = matrix(*vector(origin))
    result[:3, :3] = Rotation.from_quat(quaternion(turn)).as_matrix()
    return result


def pose_of(message):
    return matrix_of(message.pose.pose.position, message.pose.pose.orientation)


def odometry(seconds):
    """The tracker's frame is reset just after 1.5 s."""
    message = fill(Odometry(), tracker_fields(seconds, ODOM if seconds < 1.51 else RESET))
    message.header.stamp, message.header.frame_id = stamp(seconds), "odom"
    return message


def connect(a, kind, topic):
    a.estimate_at(1.0)
    publisher = a.probe.node.create_publisher(kind, topic, 100)
    a.probe.until(publisher.get_subscription_count)
    time.sleep(0.3)  # A best-effort reader drops what comes before it has matched as well.
    return publisher


def fly(a, fused, send, steps):
    """Send 40 Hz odometry, each message once the last has had its answer."""
    for step in steps:
        for seconds in step / 10 - np.array([0.075, 0.05, 0.025, 0]):
            send(seconds)
            a.probe.until(lambda at=seconds: fused[-1].header.stamp == stamp(at))
        a.estimate_at(step / 10)


def begin(a, send, fused):
    """Repeat the first pose until it is answered, under stamps a microsecond apart."""
    times = iter(1 + 1e-6 * np.arange(10_000))
    a.probe.until(lambda: fused, lambda: send(next(times)) or time.sleep(0.02))


@pytest.mark.slow
def test_a_tilted_drone_through_a_reset_a_click_and_a_restart(robot, probe, tmp_path, any_reader):
    fused, tracks = (probe.listen(Odometry, f"/a/{n}") for n in ("fused_odometry", "tracks/pose"))
    latched = []
    probe.node.create_subscription(
        PoseWithCovarianceStamped, "/a/fused_pose", latched.append, qos.LATEST
    )
    a = robot(TEAM, "-p", f"record:={tmp_path}/bag")
    publisher = connect(a, Odometry, "/vio")

    def send(seconds):
        publisher.publish(odometry(seconds))

    begin(a, send, fused)
    fly(a, fused, send, range(11, 21))
    for message, seconds in zip(fused[-36:], np.arange(45, 81) / 40, strict=True):
        assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
        np.testing.assert_allclose(pose_of(message), true_pose(seconds), atol=0.01)
        twist = [*vector(message.twist.twist.linear), *vector(message.twist.twist.angular)]
        np.testing.assert_allclose(twist, twist_of(true_pose, seconds), atol=0.06)
        assert 0 < message.pose.covariance[::7].min() < message.pose.covariance.max() < 0.02
    for heard in (tracks, latched):
        probe.until(lambda heard=heard: heard and heard[-1].header.stamp == stamp(2.0))
        np.testing.assert_allclose(pose_of(heard[-1]), true_pose(2.0), atol=0.01)

    clicks = a.connect(PoseWithCovarianceStamped, "/a/initialpose")
    clicks.publish(position(PoseWithCovarianceStamped, 0.0, 8, 9))
    a.flush(clicks)
    fly(a, fused, send, range(21, 23))
    placed = a.estimate_at(2.3)
    np.testing.assert_allclose(placed.mean[:3], [8, 9, true_pose(2.3)[2, 3]], atol=0.6)
    assert placed.covariance[2, 2] > 0.25
    last = a.estimate_at(3.4)

    a.process.send_signal(signal.SIGINT)
    assert a.process.wait(30) == 0
    recorded = open_recording(tmp_path / "bag", a.scenario).measurements
    in_odom = np.linalg.inv(RESET) @ true_pose(2.2)
    np.testing.assert_allclose(recorded[-1].value[[0, 1, 2, 5]], state_of(in_odom), atol=1e-9)
    probe.until(lambda: not probe.node.count_publishers("/a/estimate"))
    resumed = robot(TEAM).estimate_at(3.5)
    np.testing.assert_allclose(resumed.mean, last.mean, atol=1e-9)
    assert (resumed.covariance.diagonal() > last.covariance.diagonal()).all()


def test_an_unknown_pose_is_given_a_huge_covariance(robot, probe):
    fused, team = probe.listen(Odometry, "/a/fused_odometry"), flyer() | {"start_time": 1.0}
    team["variables"]["pose"]["prior"]["variance"] = [100, 100, 100, 10]
    a = robot(team)
    publisher = connect(a, Odometry, "/vio")
    begin(a, lambda seconds: publisher.publish(odometry(seconds)), fused)
    assert fused[-1].pose.covariance[[0, 7, 14, 35]].min() >= 1e6


def test_odometry_from_tf_and_the_map_to_odom_that_takes_up_its_reset(robot, probe):
    tf = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed; it has no wheel")
    fused, heard = probe.listen(Odometry, "/a/fused_odometry"), probe.listen(tf.TFMessage, "/tf")
    vio = {"target_frames": {"pose": "tracker"}, "mount": list(TRACKER)}
    a = robot(flyer(vio, 1.0) | {"start_time": 1.0}, "-p", "odom_frame:=odom")
    publisher = connect(a, tf.TFMessage, "/tf")

    def send(seconds):
        given = odometry(seconds)
        moved = TransformStamped(header=given.header, child_frame_id="tracker")
        fill(moved.transform.translation, dict(zip("xyz", pose_of(given)[:3, 3], strict=True)))
        moved.transform.rotation = given.pose.pose.orientation
        publisher.publish(tf.TFMessage(transforms=[moved]))

    def correction(seconds):
        def sent():
            ours = (t for m in heard for t in m.transforms if t.child_frame_id == "odom")
            return [t.transform for t in ours if t.header.stamp == stamp(seconds + 0.5)]

        probe.until(sent)
        return matrix_of(sent()[0].translation, sent()[0].rotation)

    begin(a, send, fused)
    fly(a, fused, send, range(11, 18))
    np.testing.assert_allclose(pose_of(fused[-1]), true_pose(1.7), atol=0.01)
    for seconds, expected in ((1.5, ODOM), (1.525, RESET), (1.6, RESET), (1.7, RESET)):
        np.testing.assert_allclose(correction(seconds), expected, atol=0.01)


def test_a_drone_refuses_to_read_its_own_output(start, tmp_path):
    (tmp_path / "team.yaml").write_text(json.dumps(flyer()))
    words = "-p", f"scenario:={tmp_path}/team.yaml", "-r", "/a/fused_odometry:=/vio"
    node = start(*NODE, "--robot=a", "--ros-args", *words)
    assert node.wait(60) == 2
    assert "this robot's own fused_odometry" in node.log.read_text()


def test_the_manuals_example_loads(tmp_path):
    (text,) = re.findall(r"(?s)```yaml\n(.*?)```", (ROOT / "docs/autopilots.md").read_text())
    (tmp_path / "team.yaml").write_text(text)
    assert not load_scenario(tmp_path / "team.yaml").warnings()

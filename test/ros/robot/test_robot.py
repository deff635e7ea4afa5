"""One deployed robot, fed standard messages."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message, serialize_message
from std_srvs.srv import Trigger

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.interfaces.wire import sub_graph
from ddf_fusion.interfaces.wire.traffic import serialised_size
from ddf_fusion.msg import SubGraph
from ddf_fusion.ros.common.conversion import stamp, sub_graph_message
from support.commands import ROOT, read_lines, run
from support.kalman import assert_is_kalman, kalman
from support.robot import NODE, position
from support.teams import assert_same_estimate, sighting, watchers

KINDS = {kind.__name__: kind for kind in (PointStamped, PoseWithCovarianceStamped, Odometry)}


def rejections(status):
    return {key.split()[1]: int(n) for key, n in status.items() if key.startswith("rejected")}


def listening(kind, count=1):
    return watchers(count, message=kind, topics={"t": "seen"})


@pytest.mark.parametrize(
    ("name", "qos"), [*zip(KINDS, [10, qos_profile_sensor_data, 10], strict=True)], ids=list(KINDS)
)
@pytest.mark.slow
def test_untidy_standard_messages_give_the_right_answer(name, qos, robot, probe, tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    kind, a = KINDS[name], robot(listening(name), "-p", "lag:=30", "-p", f"record:={tmp_path}/bag")
    assert probe.status("a")["message"] == "waiting for the clock"
    publisher = a.connect(kind, "/a/seen", qos)
    expected = [sighting(1.0, 1), sighting(1.2, 3), sighting(1.1, 2), sighting(1.3, 4, 1)]
    publisher.publish(position(kind, 1.0, 1))
    a.flush(publisher)
    a.estimate_at(8.0)
    for time, x in ((1.2, 3), (1.1, 2), (1.2, np.nan), (1.7e9, 99)):
        publisher.publish(position(kind, time, x))
    publisher.publish(position(kind, 1.3, 4, 1, variances=[2, 3, *[1e308] * 4]))
    if kind is not PointStamped:
        expected[-1].covariance = np.diag([2.0, 3.0])
    a.flush(publisher)

    assert_is_kalman(a.estimate_at(8.1), expected)
    counts = rejections(probe.status("a"))
    assert counts.pop("frame") >= 3
    assert counts == {"not_finite": 1, "future": 1}
    assert "sensor a/eye, stamp 1700000000.000" in a.process.log.read_text()
    assert "frame_id 'wrong0', not 'map'" in a.process.log.read_text()

    for _ in range(2):  # As under ros2 launch.
        a.process.send_signal(signal.SIGINT)
    assert a.process.wait(30) == 0
    run("replay", a.file, tmp_path / "bag", "--out", tmp_path / "out")
    last = read_lines(tmp_path / "out")[1.3, "a"]
    np.testing.assert_allclose(last["mean"], kalman(expected, 13)[0])


@pytest.mark.slow
def test_a_clock_that_jumps_back_and_a_reset_both_start_afresh(robot, probe):
    a = robot(listening("PointStamped"))
    publisher = a.connect(PointStamped, "/a/seen")
    for time, x, before in ((203.0, 50, None), (162.0, 7, None), (163.0, 2, "reset")):
        a.estimate_at(time)
        assert not before or probe.call(Trigger, "/a/reset").success
        publisher.publish(position(PointStamped, time, x))
        a.flush(publisher)
        assert_is_kalman(a.estimate_at(time + 0.1), [sighting(time, x)], 1e-6)
    assert probe.status("a")["rejected, jump (clock)"] == "1"


@pytest.mark.parametrize("kind", [TwistStamped, Odometry])
@pytest.mark.slow
def test_odometry_topics_drive_a_pose(kind, robot, probe):
    pose = {
        "model": "unicycle",
        "process_variance": 1e-4,
        "prior": {"mean": [0, 0, 0], "variance": 1},
    }
    wheels = {
        "model": "odometry",
        "targets": ["p"],
        "message": kind.__name__,
        "topics": {"p": "/odom"},
    }
    a = robot(
        {
            "dt": 0.1,
            "variables": {"p": pose},
            "robots": {"a": {"variables": ["p"], "sensors": {"eye": wheels}}},
        }
    )
    tracks, publisher = probe.listen(Odometry, "/a/tracks/p"), a.connect(kind, "/odom")
    a.estimate_at(1.0)
    message = kind()
    message.header.stamp = stamp(1.0)
    twist = message.twist.twist if kind is Odometry else message.twist
    twist.linear.x, twist.angular.z = 2.0, 1.0
    publisher.publish(message)
    a.flush(publisher)
    np.testing.assert_allclose(a.estimate_at(2.0).mean, [2 * np.sin(1), 2 - 2 * np.cos(1), 1])
    probe.until(lambda: tracks and tracks[-1].header.stamp.sec == 2)
    assert tracks[-1].pose.pose.orientation.z == pytest.approx(np.sin(0.5))


@pytest.mark.slow
def test_bad_link_messages_are_reported_and_the_next_good_one_is_fused(robot, probe):
    a = robot(watchers(2) | {"fusion": "federated"})
    a.estimate_at(1.0)
    publisher = a.connect(SubGraph, "/b/to/a")

    def from_b(**overrides):
        agent = make_agent(load_scenario(a.file, **overrides), "b", start=10)
        agent.observe(sighting(1.0, 5, robot="b"))
        return sub_graph_message(agent.outbox()[0])

    graphs = [from_b() for _ in range(6)] + [from_b(variables={"t": {"shares": {"a": 0.1}}})]
    graphs[0].factors[0].information_matrix.pop()
    graphs[1].factors[0].variables[0] = 7
    graphs[2].factors[0].information_vector[0] = np.nan
    graphs[3].sender, graphs[4].format_version, graphs[5].variables = "c", 9, ["other"]
    for graph in graphs:
        publisher.publish(graph)
    probe.until(lambda: "rejected, scenario" in probe.status("a: link from b"))
    status = probe.status("a: link from b")
    counts = rejections(status)
    assert counts.pop("sender") >= 2
    assert counts == {"size": 2, "not_finite": 1, "version": 1, "variables": 1, "scenario": 1}
    assert "differs from ours in: shares" in status["message"]
    assert a.estimate_at(1.1).mean[0] == 0

    publisher.publish(from_b())
    probe.until(lambda: probe.status("a: link from b")["age (s)"] == "0.10")
    expected = make_agent(a.scenario, "a", start=12)
    expected.receive(sub_graph.from_sub_graph(from_b(), "a"))
    assert expected.estimate().mean[0] > 5
    assert_same_estimate(a.estimate_at(1.2), expected.estimate())


@pytest.mark.parametrize("name", ["chain4", "ring4"])
def test_a_message_survives_the_wire_at_the_size_we_count(name):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    agent = make_agent(load_scenario(name), "robot3")
    for message in agent.outbox(deadline=True):
        data = serialize_message(sub_graph_message(message))
        assert len(data) == serialised_size(message)
        decoded = sub_graph.from_sub_graph(deserialize_message(data, SubGraph), message.receiver)
        assert sub_graph.to_fields(decoded) == sub_graph.to_fields(message)


def test_parameters_are_described_and_those_that_miss_are_reported(robot, probe, tmp_path):
    (tmp_path / "missed.yaml").write_text("a:\n  ros__parameters:\n    lag: 5.0\n")
    (tmp_path / "misspelt.yaml").write_text(
        "/a:\n  fusion:\n    ros__parameters:\n      lagg: 5.0\n"
    )
    a = robot(
        watchers(),
        "--params-file",
        tmp_path / "missed.yaml",
        "--params-file",
        tmp_path / "misspelt.yaml",
    )
    a.estimate_at(1.0)
    probe.until(lambda: "clock" not in probe.status("a")["message"].split())
    for said in (probe.status("a")["message"], a.process.log.read_text()):
        assert (
            "missed.yaml has no effect: its keys (/a) miss this node's name; use /a/fusion" in said
        )
        assert "unknown parameter 'lagg' (did you mean 'lag'?)" in said
        assert "misspelt.yaml" not in said
    described = probe.call(
        DescribeParameters, "/a/fusion/describe_parameters", names=["lag", "wait", "scenario"]
    )
    assert [bool(d.description) for d in described.descriptors] == [True] * 3


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (["scenario:=chain4", "robot:=robot9"], "unknown robot 'robot9'"),
        (["robot:=robot1"], "'scenario' is not set"),
        (
            ["scenario:=chain4", "robot:=robot1", "lag:=soon"],
            "parameter lag: 'soon' is not a number",
        ),
    ],
)
@pytest.mark.slow
def test_a_bad_parameter_ends_the_node_with_its_cause(start, settings, said):
    node = start(*NODE, "--ros-args", *(word for setting in settings for word in ("-p", setting)))
    assert node.wait(60) == 2
    assert said in node.log.read_text()
    assert "Traceback" not in node.log.read_text()


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core gets one thread anyway")
def test_a_node_starts_no_blas_threads_unless_told_to(start, probe, monkeypatch):
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name)
    plain = start(*NODE, "--robot=left", "--ros-args", "-p", "scenario:=two_robots")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    told = start(*NODE, "--robot=right", "--ros-args", "-p", "scenario:=two_robots")
    probe.until(lambda: probe.status("left") and probe.status("right"))
    fewer, more = (len(list(Path(f"/proc/{node.pid}/task").iterdir())) for node in (plain, told))
    assert fewer < more


def test_a_plain_rclpy_script_feeds_one_robot_and_reads_the_others_track(start):
    script = ROOT / "examples" / "feed_and_read.py"
    assert "import ddf_fusion" not in script.read_text()
    assert "from ddf_fusion" not in script.read_text()
    for name in ("left", "right"):
        start(*NODE, f"--robot={name}", "--ros-args", "-p", "scenario:=two_robots")
    user = start(sys.executable, script)
    assert user.wait(90) == 0
    assert "left has the person at (3.0, 4.0)" in user.log.read_text()

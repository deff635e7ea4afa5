"""A robot under a namespace, remappings, QoS overrides and its own dumped parameters."""

import json
import signal
from importlib.util import find_spec

import pytest
import rclpy
import yaml
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import ReliabilityPolicy
from std_srvs.srv import Trigger

from ddf_fusion import load_scenario
from ddf_fusion.errors import InputError
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.robot.node import RobotNode
from ddf_fusion.ros.robot.reconnector import DdsReconnector
from ddf_fusion.ros.robot.stepping.pose_store import pose_file
from ddf_fusion.ros.starting.first_start import respawning_environment
from support.robot import NODE, position
from support.teams import watchers

TEAM = watchers(2, message="PointStamped", topics={"t": "seen"})
RELIABLE, BEST_EFFORT = ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT


@pytest.fixture
def make(tmp_path):
    """Make robot a in this process, in place of the last one."""
    nodes = []

    def end():
        while nodes:
            nodes.pop().close()
        rclpy.try_shutdown()

    def make_node(*words, robot="a", team=TEAM, is_alone=True):
        end()
        (tmp_path / "team.yaml").write_text(json.dumps(team))
        arguments = ["--ros-args", "-p", f"scenario:={tmp_path}/team.yaml", *words]
        rclpy.init(args=arguments, signal_handler_options=rclpy.SignalHandlerOptions.NO)
        nodes.append(RobotNode(robot, arguments, is_alone))
        return nodes[0]

    yield make_node
    end()


def reliabilities(node):
    ends = (*node.publishers, *node.subscriptions)
    return {end.topic_name: end.qos_profile.reliability for end in ends}


@pytest.mark.parametrize(
    ("words", "options", "home"),
    [
        ("", {}, "/a"),
        ("-p robot:=a", {"robot": None}, "/a"),
        ("-r __ns:=/", {}, "/a"),
        ("-r __ns:=/a", {}, "/a"),
        ("-r __ns:=/fleet/one", {}, "/fleet/one"),
        ("-r __ns:=/fleet/one -p robot:=a", {"robot": None}, "/fleet/one"),
        ("-r __ns:=/fleet", {"is_alone": False}, "/a"),
    ],
)
def test_a_namespace_moves_all_but_the_teams_topics(words, options, home, make):
    node = make(*words.split(), **options)
    names = ("seen", "measurements", "estimate", "integrity", "deflation", "tracks/t")
    own = {f"{home}/{name}" for name in names}
    links = {"/a/to/b", "/b/to/a", "/a/to/b/clock", "/b/to/a/clock"}
    found = {topic for topic in reliabilities(node) if "/tf" not in topic}
    markers = {"/markers", "/markers/a", "/markers/a/common"}
    assert found == own | links | markers | {"/diagnostics", "/parameter_events"}
    assert f"{home}/reset" in {service.srv_name for service in node.services}


def test_a_relative_remapping_holds_without_a_namespace(make):
    node = make("-p", "robot:=a", "-r", "seen:=/camera/seen", robot=None)
    assert {"/camera/seen", "/a/estimate"} <= reliabilities(node).keys()


def test_remappings_and_overrides_outlast_both_kinds_of_rejoin(make):
    node = make(
        *("-r", "__ns:=/one", "-r", "seen:=/camera", "-r", "/b/to/a:=/radio"),
        *("-p", "qos_overrides./radio.subscription.reliability:=reliable"),
        *("-p", "qos_overrides./one/tracks/t.publisher.reliability:=best_effort"),
    )
    before = reliabilities(node)
    assert [before[t] for t in ("/radio", "/one/deflation")] == [RELIABLE] * 2
    assert [before[t] for t in ("/camera", "/one/tracks/t", "/a/to/b")] == [BEST_EFFORT] * 3
    assert (qos.OUTPUT.reliability, node.complaints) == (RELIABLE, [])
    rejoiner = DdsReconnector([node], [], None)
    rejoiner._recreate_nodes(lambda: False)
    assert reliabilities(node) == before
    rejoiner._move_links()
    carried = reliabilities(rejoiner.carriers[0])
    rejoiner.close()
    assert {"/radio", "/a/to/b"} <= carried.keys()
    assert carried.items() <= before.items()


def test_a_wrong_override_is_named(make):
    name = "qos_overrides./a/seen.subscription"
    (complaint,) = make("-p", f"{name}.reliabilty:=reliable").complaints
    assert f"{name}.reliabilty has no effect" in complaint
    for wrong in ("reliability:=very", "depth:=deep"):
        with pytest.raises(InputError, match=name):
            make("-p", f"{name}.{wrong}")


def test_only_the_first_start_of_a_respawned_node_is_at_the_start(make, monkeypatch):
    for name, value in respawning_environment().items():
        monkeypatch.setenv(name, value)
    node = make("-p", "at_start:=true")
    file = pose_file(node.scenario, "a")
    file.parent.mkdir(parents=True)
    file.touch()
    make("-p", "at_start:=true")
    assert file.exists()
    for name, value in respawning_environment().items():
        monkeypatch.setenv(name, value)
    make("-p", "at_start:=true")
    assert not file.exists()


@pytest.mark.parametrize(
    ("package", "sensor", "words"),
    [
        ("vision_msgs", {"message": "Detection3DArray", "topics": {"t": "seen"}}, ()),
        ("tf2_msgs", {"target_frames": {"t": "tag"}}, ()),
        ("tf2_msgs", {}, ("-p", "broadcast_targets:=true")),
    ],
)
@pytest.mark.slow
def test_a_missing_message_package_is_named(package, sensor, words, start, tmp_path):
    if find_spec(package):
        pytest.skip(f"{package} is installed")
    (tmp_path / "team.yaml").write_text(json.dumps(watchers(**sensor)))
    node = start(*NODE, "--robot=a", "--ros-args", "-p", f"scenario:={tmp_path}/team.yaml", *words)
    assert node.wait(60) == 2
    assert f"the ROS package {package}, which is not installed" in node.log.read_text()
    assert "Traceback" not in node.log.read_text()


def dumped(probe, node):
    """Return what `ros2 param dump` prints."""
    names = probe.call(ListParameters, f"{node}/list_parameters").result.names
    values, tree = probe.call(GetParameters, f"{node}/get_parameters", names=names).values, {}
    for name, value in zip(names, values, strict=True):
        *path, last = name.split(".")
        branch = tree
        for part in path:
            branch = branch.setdefault(part, {})
        branch[last] = parameter_value_to_python(value)
    return yaml.dump({node: {"ros__parameters": tree}})


def test_namespaced_robots_meet_and_leave_a_bag_and_parameters_that_load(
    start, probe, make, tmp_path
):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    (tmp_path / "team.yaml").write_text(json.dumps(TEAM))
    given = "--ros-args", "-p", f"scenario:={tmp_path}/team.yaml"
    a = start(
        *(*NODE, "--robot=a", *given, "-r", "__ns:=/fleet/one", "-p", f"record:={tmp_path}/bag"),
        *("-p", "qos_overrides./fleet/one/seen.subscription.depth:=7"),
    )
    start(*NODE, "--robot=b", *given, "-r", "__ns:=/two")
    tracks = probe.listen(Odometry, "/two/tracks/t")
    publisher = probe.node.create_publisher(PointStamped, "/fleet/one/seen", 10)
    probe.until(
        lambda: tracks and tracks[-1].pose.pose.position.x > 4,
        lambda: publisher.publish(
            position(PointStamped, probe.node.get_clock().now().nanoseconds / 1e9, 5)
        ),
    )
    assert probe.call(Trigger, "/fleet/one/reset").success
    (tmp_path / "dump.yaml").write_text(dumped(probe, "/fleet/one/fusion"))
    a.send_signal(signal.SIGINT)
    assert a.wait(30) == 0

    from support.bags import sightings

    assert {x for _, x in sightings(open_recording(tmp_path / "bag", load_scenario(TEAM)))} == {5}
    again = make("-r", "__ns:=/fleet/one", "--params-file", f"{tmp_path}/dump.yaml", robot=None)
    assert (again.robot, again.settings.lag, again.complaints) == ("a", None, [])
    assert again.get_parameter("qos_overrides./fleet/one/seen.subscription.depth").value == 7

"""The launch files under the genuine `ros2 launch`, wherever that is installed."""

import os
import re
import shutil
import signal
import sys
from importlib.util import find_spec

import pytest
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from std_srvs.srv import Trigger

from ddf_fusion import load_scenario
from ddf_fusion.ros.robot.stepping.pose_store import pose_file
from support.commands import DATA, ROOT, assert_same_records, read_lines
from support.waiting import wait_for

pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and find_spec("launch_ros")),
    reason="ros2 launch and launch_ros are not installed; they have no wheels",
)
LAUNCH = ("ros2", "launch", "ddf_fusion")


def assert_ends_cleanly(process):
    assert process.wait(120) == 0
    said = process.log.read_text()
    assert "Traceback" not in said
    assert "ERROR" not in said
    return said


@pytest.mark.parametrize(
    "name", ["chain4", "patrol3", "convoy4", "warehouse", "explorers", "swarm"]
)
def test_a_ready_team_runs_to_its_end(name, start, tmp_path):
    rule = "federated" if name in ("chain4", "patrol3") else "pooled"
    arguments = f"fusion:={rule}", "seed:=3", "steps:=20", "rviz:=false", f"out:={tmp_path}/out"
    assert f"Summary: {rule}" in assert_ends_cleanly(
        start(*LAUNCH, f"{name}.launch.py", *arguments)
    )
    assert max(read_lines(tmp_path / "out"))[0] == 1.9


def test_the_general_file_plays_a_log(start, tmp_path):
    arguments = "scenario:=chain4", "log:=chain4.csv", "speed:=0", f"out:={tmp_path}/out"
    assert_ends_cleanly(start(*LAUNCH, "team.launch.py", *arguments))
    assert_same_records(
        read_lines(tmp_path / "out"), read_lines(DATA / "chain4.channel_filter.jsonl"), 1e-6
    )


@pytest.mark.skipif(bool(shutil.which("rviz2")), reason="rviz2 is installed")
def test_a_missing_rviz_leaves_no_node_behind(start):
    team = start(*LAUNCH, "chain4.launch.py", "rviz:=true")
    assert team.wait(60) == 1
    assert "'rviz2' not found" in team.log.read_text()
    assert "process started" not in team.log.read_text()


@pytest.mark.skipif(bool(find_spec("nav2_common")), reason="Nav2 is installed")
def test_the_nav2_file_gets_past_our_node_to_the_first_of_nav2(start):
    arguments = "robot:=left", "scenario:=two_robots", "map:=map.yaml", "params_file:=nav2.yaml"
    stack = start("ros2", "launch", ROOT / "launch" / "nav2.launch.py", *arguments)
    assert stack.wait(60) == 1
    assert "'nav2_map_server' not found" in stack.log.read_text()


def test_ctrl_c_stops_everything(start):
    team = start(*LAUNCH, "chain4.launch.py", "steps:=0")
    wait_for(lambda: "Running" in team.log.read_text())
    os.killpg(team.pid, signal.SIGINT)
    assert assert_ends_cleanly(team).count("process has finished cleanly") == 6


def test_two_deployed_robots_fuse(start, tmp_path):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters:\n    lag: 30\n")
    robots = [
        start(
            *LAUNCH,
            "robot.launch.py",
            f"robot:={name}",
            "scenario:=two_robots",
            f"params_file:={tmp_path}/p.yaml",
        )
        for name in ("left", "right")
    ]
    assert start(sys.executable, ROOT / "examples" / "feed_and_read.py").wait(90) == 0
    for robot in robots:
        os.killpg(robot.pid, signal.SIGINT)
        assert "WARN] [" not in assert_ends_cleanly(robot).replace("[WARNING] [launch]", "")


USERS_FILE = """
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import *
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace

def robot(name, **arguments):
    file = get_package_share_directory("ddf_fusion") + "/launch/robot.launch.py"
    arguments |= dict(robot=name, scenario="two_robots")
    return IncludeLaunchDescription(file, launch_arguments=arguments.items())

def generate_launch_description():
    return LaunchDescription([ExecuteProcess(cmd=["sleep", "300"]), {}])
"""


@pytest.fixture
def users_launch(start, tmp_path):
    def launch(actions, *arguments):
        (tmp_path / "mine.launch.py").write_text(USERS_FILE.format(actions))
        return start("ros2", "launch", tmp_path / "mine.launch.py", *arguments)

    return launch


def robot_pids(process):
    found = re.findall(
        r"robot_node-\d+]: process started with pid \[(\d+)", process.log.read_text()
    )
    return list(map(int, found))


def settings(probe, node, *names):
    values = probe.call(GetParameters, f"{node}/get_parameters", names=names).values
    return [parameter_value_to_python(value) for value in values]


def test_included_robots_take_their_namespaces_and_end_alone(users_launch, probe):
    mine = users_launch(
        """GroupAction([PushRosNamespace("left"), robot("left")]),
        GroupAction([PushRosNamespace("fleet/two"), robot("right")])"""
    )
    count = probe.node.count_publishers
    probe.until(lambda: count("/left/estimate") and count("/fleet/two/estimate"))
    probe.until(lambda: probe.node.count_subscribers("/fleet/two/measurements"))
    probe.until(lambda: count("/left/to/right") and probe.node.count_subscribers("/left/to/right"))
    os.kill(robot_pids(mine)[0], signal.SIGTERM)
    wait_for(lambda: "process has finished" in mine.log.read_text())
    assert probe.call(Trigger, "/fleet/two/reset").success
    assert mine.poll() is None
    assert "SIGINT" not in mine.log.read_text()


def test_arguments_do_not_leak_out_of_an_include(users_launch, probe, tmp_path):
    mine = users_launch(
        f"""robot("left", at_start="true", record="{tmp_path}/bag"), robot("right"),
        DeclareLaunchArgument("params_file", default_value="nav2.yaml"),
        LogInfo(msg=["mine: ", *map(LaunchConfiguration, ("params_file", "fusion"))])""",
        "fusion:=federated",
    )
    names = "at_start", "record", "fusion"
    assert settings(probe, "/left/fusion", *names) == [True, f"{tmp_path}/bag", "federated"]
    assert settings(probe, "/right/fusion", *names) == [False, "", "federated"]
    assert "mine: nav2.yamlfederated" in mine.log.read_text()


def test_a_respawn_keeps_the_pose_that_the_first_start_forgot(users_launch, probe):
    file = pose_file(load_scenario("two_robots"), "left")
    file.parent.mkdir(parents=True)
    file.touch()
    # With no /clock, only at_start touches the file.
    mine = users_launch('robot("left", at_start="true", respawn="true", use_sim_time="true")')
    wait_for(lambda: not file.exists())
    probe.until(lambda: probe.node.count_publishers("/left/estimate"))
    file.touch()
    os.kill(robot_pids(mine)[0], signal.SIGTERM)
    probe.until(lambda: not probe.node.count_publishers("/left/estimate"))
    probe.until(lambda: probe.node.count_publishers("/left/estimate"))
    assert len(robot_pids(mine)) == 2
    assert file.exists()


def test_two_robots_in_one_namespace_are_warned_of(users_launch, probe):
    mine = users_launch('PushRosNamespace("fleet"), robot("left"), robot("right")')
    probe.until(lambda: probe.node.count_publishers("/fleet/estimate") == 2)
    assert "left and right are both in the namespace /fleet" in mine.log.read_text()


def test_a_launch_of_one_robot_ends_with_it(start, probe):
    alone = start(*LAUNCH, "robot.launch.py", "robot:=left", "scenario:=two_robots")
    probe.until(lambda: probe.status("left"))
    os.kill(robot_pids(alone)[0], signal.SIGTERM)
    assert_ends_cleanly(alone)

"""A simulated team seeks no other machine, whatever the user has set up for real robots."""

import subprocess
import sys
from importlib.util import find_spec

import pytest

from ddf_fusion.ros.starting.confinement import confinement_warnings, team_environment
from support.waiting import wait_for

PROFILE = """<dds><profiles><participant profile_name="mine" is_default_profile="true"><rtps>
<builtin><initialPeersList><locator><udpv4><address>{}</address></udpv4></locator>
</initialPeersList></builtin></rtps></participant></profiles></dds>"""
# A user's launch file, with a team and then a process of its own.
INCLUDING = """
import sys
from launch import LaunchDescription, LaunchDescriptionSource, LaunchService
from launch.actions import ExecuteProcess, IncludeLaunchDescription
from ddf_fusion.ros.launching import team_description

own = ExecuteProcess(cmd=["sh", "-c", "echo own $ROS_AUTOMATIC_DISCOVERY_RANGE"], output="screen")
team = IncludeLaunchDescription(
    LaunchDescriptionSource(team_description("two_robots")),
    launch_arguments={"steps": "3", "speed": "0"}.items(),
)
service = LaunchService()
service.include_launch_description(LaunchDescription([team, own]))
sys.exit(service.run())
"""


def run_beside_robots(network, folder, *arguments):
    """Run Python with every way to the hub set up, and return what it said if nothing left."""
    hub = network.address("hub")
    for name in ("mine.xml", "DEFAULT_FASTRTPS_PROFILES.xml"):
        (folder / name).write_text(PROFILE.format(hub).replace("mine", name))
    users = {
        "ROS_STATIC_PEERS": hub,
        "ROS_DISCOVERY_SERVER": f"{hub}:11811",
        "FASTRTPS_DEFAULT_PROFILES_FILE": folder / "mine.xml",
    }
    sent = network.count_what_leaves("desk")
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    team = network.start("desk", [sys.executable, *arguments], users, cwd=folder, **streams)
    said = team.communicate(timeout=90)[0]
    assert (team.returncode, sent()) == (0, 0), said
    assert "Summary: federated" in said
    assert "ignores ROS_STATIC_PEERS, FASTRTPS_DEFAULT_PROFILES_FILE, ROS_DISCOVERY_SERVER" in said

    node = "import rclpy, time; rclpy.init(); node = rclpy.create_node('control'); time.sleep(60)"
    users["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    network.start("desk", [sys.executable, "-c", node], users)
    wait_for(sent)  # The range alone would not have been enough.
    return said


@pytest.mark.slow
def test_the_command_sends_nothing_out(make_hosts, tmp_path):
    arguments = "-m", "ddf_fusion", "launch", "two_robots", "--steps=3", "--speed=0"
    run_beside_robots(make_hosts(["desk"]), tmp_path, *arguments)


@pytest.mark.skipif(
    not find_spec("launch_ros"), reason="launch_ros is not installed; it has no wheel"
)
def test_a_launch_file_sends_nothing_out_and_leaves_other_processes_alone(make_hosts, tmp_path):
    assert "own SUBNET" in run_beside_robots(make_hosts(["desk"]), tmp_path, "-c", INCLUDING)


def test_other_middleware_is_confined_or_warned_of():
    cyclone = {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp", "ROS_DOMAIN_ID": "7"}
    environment = team_environment(cyclone | {"CYCLONEDDS_URI": "file:///mine.xml"})
    assert cyclone.items() <= environment.items()
    assert "CYCLONEDDS_URI" not in environment
    assert confinement_warnings(cyclone) == []
    (warning,) = confinement_warnings({"RMW_IMPLEMENTATION": "rmw_zenoh_cpp"})
    assert "with rmw_zenoh_cpp, the simulated team may reach other machines" in warning

"""Any scenario, simulated or played from a log, with all its robots on this machine."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import team_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion team.launch.py --show-args` lists the arguments."""
    return team_description()

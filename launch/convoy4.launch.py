"""Four robots find themselves by seeing each other, and only one has GPS."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import team_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion convoy4.launch.py --show-args` lists the arguments."""
    return team_description("convoy4")

"""Three robots localise each other, and track the people in a warehouse."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import team_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion warehouse.launch.py --show-args` lists the arguments."""
    return team_description("warehouse")

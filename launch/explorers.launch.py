"""Four robots explore beyond the range of their radios, and catch up when they meet again."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import team_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion explorers.launch.py --show-args` lists the arguments."""
    return team_description("explorers")

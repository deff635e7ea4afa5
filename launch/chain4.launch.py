"""The paper's scenario: four robots in a chain track five targets."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import team_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion chain4.launch.py --show-args` lists the arguments."""
    return team_description("chain4")

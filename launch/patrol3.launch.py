"""Three wheeled robots localise and track from odometry, range and bearing."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import team_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion patrol3.launch.py --show-args` lists the arguments."""
    return team_description("patrol3")

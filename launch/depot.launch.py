"""Robots with one file join an open team, leave it and return."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import team_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion depot.launch.py --show-args` lists the arguments."""
    return team_description("depot")

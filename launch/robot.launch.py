"""One robot of a deployed team."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import robot_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion robot.launch.py --show-args` lists the arguments."""
    return robot_description()

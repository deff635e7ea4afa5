"""Five drones with no GPS and no anchors find each other in flight."""

from launch import LaunchDescription

from ddf_fusion.ros.launching import team_description


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion swarm.launch.py --show-args` lists the arguments."""
    return team_description("swarm")

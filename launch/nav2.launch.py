"""One robot under Nav2, with ddf_fusion in AMCL's place. Copy it to change more than its arguments.

Nav2's own localization_launch.py starts AMCL, and a lifecycle manager that waits for it. This file
starts the map server with a manager of its own instead. A script waits for the whole stack with
`waitUntilNav2Active(localizer="map_server")`.
"""

from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node, PushRosNamespace, SetRemap
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare


def generate_launch_description() -> LaunchDescription:
    """`ros2 launch ddf_fusion nav2.launch.py --show-args` lists the arguments."""
    arguments = [
        ("robot", None, "Which of the scenario's robots this is."),
        ("scenario", None, "A scenario file, whose frame is the map's."),
        ("map", None, "The YAML file of the map."),
        ("params_file", _shared("nav2_bringup", "params", "nav2_params.yaml"), "Nav2's settings."),
        ("fusion_params_file", "", "A ROS parameter file for the fusion node."),
        ("namespace", "", "The namespace of Nav2, of the fusion node and of their tf topics."),
        ("odom_frame", "odom", "The frame of the robot's odometry."),
        ("use_sim_time", "false", "Whether to follow /clock."),
    ]
    declared = [DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in arguments]
    return LaunchDescription([*declared, OpaqueFunction(function=_stack)])


def _stack(context: LaunchContext) -> list[Any]:
    # A name that is absolute stays the same if Nav2's file pushes it again, as newer ones do.
    name = LaunchConfiguration("namespace").perform(context).strip("/")
    space = f"/{name}" if name else ""
    clock = {"use_sim_time": LaunchConfiguration("use_sim_time")}
    fusion = [
        SetRemap("/tf", f"{space}/tf"),
        SetRemap("/tf_static", f"{space}/tf_static"),
        SetRemap("initialpose", f"{space}/initialpose"),
        _include(
            "ddf_fusion",
            "robot.launch.py",
            robot=LaunchConfiguration("robot"),
            scenario=LaunchConfiguration("scenario"),
            params_file=LaunchConfiguration("fusion_params_file"),
        ),
    ]
    map_file = ParameterValue(LaunchConfiguration("map"), value_type=str)
    stack = [
        GroupAction(fusion),
        Node(
            package="nav2_map_server",
            executable="map_server",
            name="map_server",
            parameters=[{"yaml_filename": map_file, **clock}],
            output="screen",
        ),
        Node(
            package="nav2_lifecycle_manager",
            executable="lifecycle_manager",
            name="lifecycle_manager_localization",
            parameters=[{"node_names": ["map_server"], "autostart": True, **clock}],
            output="screen",
        ),
        _include("nav2_bringup", "navigation_launch.py", namespace=space),
    ]
    return [GroupAction([PushRosNamespace(space), *stack] if space else stack)]


def _include(package: str, file: str, **arguments: Any) -> IncludeLaunchDescription:
    """The included file also sees this one's arguments, but those it requires must be given."""
    source = PythonLaunchDescriptionSource(_shared(package, "launch", file))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def _shared(package: str, *path: str) -> PathJoinSubstitution:
    return PathJoinSubstitution([FindPackageShare(package), *path])

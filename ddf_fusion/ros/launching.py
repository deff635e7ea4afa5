"""What the launch files are made of. Only they import this, since it needs `launch_ros`."""

import os
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch.substitutions import TextSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ddf_fusion.errors import InputError, unknown
from ddf_fusion.files import scratch_file
from ddf_fusion.numbers import checked_number
from ddf_fusion.reporting.view.rviz import rviz_config
from ddf_fusion.reporting.view.viewport import Viewport
from ddf_fusion.ros.starting.confinement import team_environment
from ddf_fusion.ros.starting.first_start import respawning_environment
from ddf_fusion.ros.starting.layout import NodeSpec, Run, robot_node, team_nodes
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.scenario.scenario import Scenario

Arguments = Mapping[str, str]

_DESCRIPTIONS = {
    "scenario": "A scenario file, or the name of a ready one.",
    "fusion": "The fusion rule. Empty means the scenario's.",
    "seed": "The seed of the simulated world.",
    "steps": "How many steps to run. Empty means the scenario's or the log's; 0, until Ctrl-C.",
    "speed": "A multiple of real time; 0 is as fast as the nodes answer.",
    "rviz": "Whether to start rviz2.",
    "log": "A recording to play in place of the simulation.",
    "truth": "A CSV file of true positions for that recording.",
    "out": "A file to write the estimates to.",
    "record": "A folder to record an MCAP bag in. Nothing is overwritten.",
    "robot": "The robot's name. In an open team, empty means that of its namespace.",
    "use_sim_time": "Whether to follow /clock. Empty leaves it to params_file.",
    "at_start": "Whether the robot is at its start pose, wherever it last was.",
    "params_file": "A ROS parameter file for the node /ROBOT/fusion, or NAMESPACE/fusion.",
    "broadcast_targets": "Whether to publish each target on tf.",
    "odom_frame": "Publish the transform from the team's frame to this one, such as odom.",
    "respawn": "Whether to start the node again if it ends. Only its first start is at_start.",
}
_PATHS = ("log", "truth", "out", "record")
_SWITCHES = ("use_sim_time", "at_start", "broadcast_targets")
# Seconds from a node's end to its respawn.
_RESPAWN_DELAY = 1.0
# A whole launch follows one clock, and files commonly declare this once for all that they include.
_SHARED = ("use_sim_time",)


def team_description(scenario: str | None = None) -> LaunchDescription:
    """Launch a whole team on this machine. Without a `scenario`, that argument is required."""
    defaults = {"fusion": "", "seed": "0", "steps": "", "speed": "1", "rviz": "false"}
    return _description({"scenario": scenario, **defaults, **dict.fromkeys(_PATHS, "")}, _team)


def robot_description() -> LaunchDescription:
    """Launch one robot."""
    optional = dict.fromkeys(
        ("fusion", "params_file", "record", *_SWITCHES, "odom_frame", "respawn"), ""
    )
    return _description({"robot": "", "scenario": None, **optional}, _robot)


def _description(
    defaults: Mapping[str, str | None], actions: Callable[[Arguments, LaunchContext], list[Any]]
) -> LaunchDescription:
    arguments = _LaunchArguments(defaults)
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=_DESCRIPTIONS[name])
        for name, default in defaults.items()
    ]
    start = OpaqueFunction(function=lambda context: actions(arguments.take(context), context))
    return LaunchDescription([OpaqueFunction(function=arguments.note), *declared, start])


def _team(given: Arguments, context: LaunchContext) -> list[Any]:
    scenario = _scenario(given)
    run = Run(
        steps=_number(given, "steps", int) if given["steps"] else None,
        seed=_number(given, "seed", int),
        speed=_number(given, "speed", float),
        **{name: Path(given[name]) if given[name] else None for name in _PATHS},
    )
    rviz = _boolean(given, "rviz")
    # Each process is given its environment, so that a file that includes this one keeps its own.
    actions, env = [], team_environment(os.environ)
    nodes = team_nodes(scenario, run, _warn)
    for spec in nodes:
        # With rviz, the last picture stays up after the monitor has finished.
        ends_all = not (rviz and spec.executable == "monitor_node")
        actions.append(_node(spec, env=env, on_exit=_shut_down if ends_all else None))
    if rviz:
        file = scratch_file("team.rviz")
        file.write_text(
            rviz_config(scenario, Viewport.parse(nodes[-1].parameters["view"])), "utf-8"
        )
        view = ["-d", str(file)]
        viewer = Node(
            package="rviz2", executable="rviz2", arguments=view, env=env, on_exit=Shutdown()
        )
        actions.insert(0, viewer)  # If rviz2 is missing, launch fails before it has started a node.
    return actions


def _robot(given: Arguments, context: LaunchContext) -> list[Any]:
    scenario = _scenario(given)
    if scenario.open is None and given["robot"] not in scenario.robots:
        raise scenario.location.error(unknown("robot", given["robot"], scenario.robots))
    parameters: dict[str, Any] = {
        name: given[name] for name in ("scenario", "fusion", "record", "odom_frame") if given[name]
    }
    parameters |= {n: _boolean(given, n) for n in _SWITCHES if given[n]}
    files = [given["params_file"]] if given["params_file"] else []
    if files and not Path(files[0]).is_file():
        raise InputError(f"{files[0]}: there is no such parameter file")
    _claim_namespace(given["robot"], context)
    options = {}
    if given["respawn"] and _boolean(given, "respawn"):
        options = {
            "respawn": True,
            "respawn_delay": _RESPAWN_DELAY,
            "additional_env": respawning_environment(),
        }
    # Its end shuts nothing down. Where nothing else runs, launch then ends by itself.
    return [_node(robot_node(given["robot"], parameters), files, **options)]


def _claim_namespace(robot: str, context: LaunchContext) -> None:
    space = context.launch_configurations.get("ros_namespace", "").strip("/")
    owners = context.get_locals_as_dict().get("ddf_fusion_namespaces", {})
    if space and owners.get(space, robot) != robot:
        both = f"{owners[space]} and {robot} are both in the namespace /{space}"
        _warn([f"{both}, so their topics mix; give each robot its own"])
    context.extend_globals({"ddf_fusion_namespaces": {space: robot} | owners})


def _node(spec: NodeSpec, files: Sequence[str] = (), **options: Any) -> Node:
    # Text is given as a typed substitution, so that launch does not read it as YAML.
    parameters = {
        name: ParameterValue([TextSubstitution(text=value)], value_type=str)
        if isinstance(value, str)
        else value
        for name, value in spec.parameters.items()
    }
    return Node(
        package="ddf_fusion",
        executable=spec.executable,
        exec_name=spec.executable,  # Otherwise the log calls each by its interpreter.
        arguments=list(spec.arguments),
        parameters=[*files, parameters],
        prefix=shlex.quote(sys.executable),
        output="screen",
        **options,
    )


def _shut_down(event: Any, context: LaunchContext) -> Any:
    return None if context.is_shutdown else Shutdown()


def _scenario(given: Arguments) -> Scenario:
    overrides = {"fusion": given["fusion"]} if given["fusion"] else {}
    scenario = load_scenario(given["scenario"], **overrides)
    _warn(scenario.warnings())
    return scenario


def _warn(warnings: Any) -> None:
    for warning in warnings:
        get_logger("ddf_fusion").warning(warning)


def _number(given: Arguments, name: str, kind: type) -> Any:
    try:
        return checked_number(given[name], kind)
    except ValueError as error:
        raise InputError(f"argument {name}: {error}") from None


def _boolean(given: Arguments, name: str) -> bool:
    if given[name].lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name}:={given[name]} is neither true nor false")
    return given[name].lower() in ("true", "1")


class _UsedValue(str):
    """A value that an earlier include has used. To every other reader it is the same text."""


class _LaunchArguments:
    """Reads a launch file's arguments, so that none leaks out of it or into its next include.

    An include sets its arguments in its parent's scope, where they stay. They cannot be removed,
    since the parent may have its own of the same name. So they are marked, and an include that
    gives one again replaces the mark.
    """

    def __init__(self, defaults: Mapping[str, str | None]) -> None:
        self._defaults = defaults
        self._absent: set[str] = set()

    def note(self, context: Any) -> None:
        """See which arguments were not given. Call this before they are declared."""
        self._absent = self._defaults.keys() - context.launch_configurations.keys()

    def take(self, context: Any) -> Arguments:
        """Return the values for this include, and withdraw the defaults that were declared."""
        scope, values = context.launch_configurations, {}
        typed = dict(word.split(":=", 1) for word in context.argv or () if ":=" in word)
        for name, default in self._defaults.items():
            value = scope.pop(name)
            if name not in self._absent:
                scope[name] = value if name in _SHARED else _UsedValue(value)
            is_stale = isinstance(value, _UsedValue) and default is not None
            values[name] = str(typed.get(name, default) if is_stale else value)
        return values

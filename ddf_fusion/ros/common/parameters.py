"""Every node parameter: declared, described and checked here."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import yaml
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from ddf_fusion.errors import InputError, unknown
from ddf_fusion.numbers import checked_number

# Each parameter's type, default and description.
_PARAMETERS: dict[str, tuple[type, Any, str]] = {
    "scenario": (str, "", "A scenario file, or the name of a ready one."),
    "fusion": (str, "", "The fusion rule. Empty means the scenario's."),
    "overrides": (str, "{}", "A JSON mapping to merge into the scenario."),
    "lockstep": (bool, False, "Step with the simulator, not with the clock."),
    "robot": (str, "", "The robot's name. In an open team, empty means that of its namespace."),
    "lag": (float, None, "How many seconds late input may be. Default: the scenario's."),
    "wait": (float, None, "Seconds from a step's time until it is taken. Default: dt / 5."),
    "deadline": (float, None, "The most seconds to wait for neighbours. Default: 0.6 dt."),
    "record": (str, "", "A folder to record an MCAP bag in. Nothing is overwritten."),
    "at_start": (bool, False, "The robot is at its start pose, wherever it last was."),
    "broadcast_targets": (bool, False, "Publish each target on tf."),
    "odom_frame": (str, "", "Publish the transform from the team's frame to this one."),
    "transform_tolerance": (float, 0.5, "Seconds by which that is stamped ahead."),
    "view": (str, "", "The scene for the markers, in metres: left,bottom,right,top[,low,high]."),
    "steps": (int, 0, "How many steps to run. 0 means until stopped."),
    "seed": (int, 0, "The seed of the simulated world."),
    "speed": (float, 1.0, "In lockstep, a multiple of real time; 0 is as fast as can be."),
    "log": (str, "", "A recording to play in place of the simulation."),
    "truth": (str, "", "A CSV file of true positions for that recording."),
    "prepared": (str, "", "The launcher's copy of `log` and `truth`, already read."),
    "out": (str, "", "A file to write the estimates to, as JSON Lines."),
}


def declare(node: Node, names: Sequence[str]) -> SimpleNamespace:
    """Declare read-only parameters, and return their values. 30 and 30.0 are interchangeable."""
    values = {}
    for name in names:
        kind, default, description = _PARAMETERS[name]
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        value = node.declare_parameter(name, default, descriptor).value
        # `ros2 param dump` writes an unset parameter as null, which ROS reads back as text.
        is_unset = value is None or (default is None and value == "null")
        values[name] = None if is_unset else _convert(name, value, kind)
    return SimpleNamespace(**values)


def ineffective_settings(node: Node, arguments: Sequence[str]) -> Iterator[str]:
    """Describe parameter files and names that ROS would pass over in silence."""
    full_name = node.get_fully_qualified_name()
    names = []
    for flag, value in pairwise(arguments):
        if flag in ("-p", "--param") and ":" not in value.partition(":=")[0]:
            names.append(value.partition(":=")[0])
        elif flag == "--params-file":
            sections = dict(_sections(yaml.load(Path(value).read_bytes(), yaml.BaseLoader), ""))
            ours = [section for key, section in sections.items() if _matches(key, full_name)]
            names += [name for section in ours for name in section]
            if not ours:
                yield (
                    f"the parameter file {value} has no effect: its keys ({', '.join(sections)}) "
                    f"miss this node's name; use {full_name} or /**"
                )
    for name in names:
        if not node.has_parameter(name) and not name.startswith("qos_overrides"):
            yield unknown("parameter", name, filter(node.has_parameter, _PARAMETERS))


def _convert(name: str, value: Any, kind: type) -> Any:
    if kind in (int, float):
        try:
            return checked_number(value, kind)
        except ValueError as error:
            raise InputError(f"parameter {name}: {error}") from None
    if isinstance(value, kind) or (kind is str and type(value) in (int, float)):
        return kind(value)
    expected = "text" if kind is str else "true or false"
    raise InputError(f"parameter {name}: {value!r} is not {expected}")


def _sections(tree: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield each node name in a parameter file with its parameters. Namespaces may be nested."""
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield prefix, value
        else:
            yield from _sections(value, f"{prefix}/{key.strip('/')}")


def _matches(key: str, full_name: str) -> bool:
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in key.split("/")[1:])
    return re.fullmatch(pattern, full_name) is not None

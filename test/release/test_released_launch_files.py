"""The released launch files keep their arguments."""

import ast
import runpy
from importlib.util import find_spec
from pathlib import Path

import pytest

from release.wire import LAUNCHING
from support.commands import ROOT

TEAM = {"fusion": "", "seed": "0", "steps": "", "speed": "1", "rviz": "false"} | dict.fromkeys(
    ("log", "truth", "out", "record"), ""
)
ROBOT = dict.fromkeys(("fusion", "use_sim_time", "params_file", "record"), "")
# Format version 2 added these, and the files convoy4 and warehouse.
ROBOT |= dict.fromkeys(("at_start", "broadcast_targets", "odom_frame", "respawn"), "")
#: Each file's call, and its arguments with their defaults. None means required.
FILES = {
    "chain4": ("team_description('chain4')", TEAM | {"scenario": "chain4"}),
    "patrol3": ("team_description('patrol3')", TEAM | {"scenario": "patrol3"}),
    "convoy4": ("team_description('convoy4')", TEAM | {"scenario": "convoy4"}),
    "warehouse": ("team_description('warehouse')", TEAM | {"scenario": "warehouse"}),
    "team": ("team_description()", TEAM | {"scenario": None}),
    "robot": ("robot_description()", ROBOT | {"robot": None, "scenario": None}),
}


def words_in(node, constants):
    """Return the strings in some code, and in the module's constants that it names."""
    words = set()
    for part in ast.walk(node):
        if isinstance(part, ast.Constant):
            words.add(part.value)
        elif isinstance(part, ast.Name) and part.id in constants:
            words |= words_in(constants[part.id], constants)
    return words


@pytest.mark.parametrize("name", FILES)
def test_the_source_of_a_launch_file_names_its_arguments(name):
    """`launch` has no wheel, so this reads the code that the next test runs."""
    call, arguments = FILES[name]
    function = call.partition("(")[0]
    source = ast.unparse(ast.parse((ROOT / "launch" / f"{name}.launch.py").read_text()))
    assert "def generate_launch_description(" in source
    assert f"from {LAUNCHING} import {function}" in source
    assert call in source

    module = ast.parse(Path(find_spec(LAUNCHING).origin).read_text()).body
    constants = {ast.unparse(n.targets[0]): n.value for n in module if isinstance(n, ast.Assign)}
    constants |= {ast.unparse(n.target): n.value for n in module if isinstance(n, ast.AnnAssign)}
    (definition,) = (n for n in module if isinstance(n, ast.FunctionDef) and n.name == function)
    assert arguments.keys() - words_in(definition, constants) == set()


@pytest.mark.skipif(
    not find_spec("launch_ros"), reason="launch_ros is not installed; it has no wheel"
)
@pytest.mark.parametrize("name", FILES)
def test_a_launch_file_declares_its_arguments_with_their_defaults(name):
    file = runpy.run_path(str(ROOT / "launch" / f"{name}.launch.py"))
    declared = {
        argument.name: argument.default_value
        for argument in file["generate_launch_description"]().get_launch_arguments()
    }
    for argument, default in FILES[name][1].items():
        parts = declared[argument]
        assert (None if parts is None else "".join(part.text for part in parts)) == default

"""Every released command, flag, Python name and executable is still there. More may be added."""

import re

import pytest

import ddf_fusion
from release.frozen import each
from release.surface import description, flags
from support.commands import ROOT


@pytest.mark.parametrize(("release", "command", "released"), each("expected/flags.json"))
def test_a_command_keeps_its_flags(release, command, released):
    assert set(released) - set(flags(*command.split())) == set()


def assert_takes_the_same_calls(found, released, where):
    by_position = [p for p in released if p[1].startswith("POSITIONAL")]
    assert [p[0] for p in found[: len(by_position)]] == [p[0] for p in by_position], where
    today = {name: (kind, default) for name, kind, default in found}
    for name, kind, default in released:
        assert name in today, f"{where}: {name} is gone"
        new_kind, new_default = today.pop(name)
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), f"{where}: {name}"
        assert default in (None, new_default), f"{where}: {name} has another default"
    for name, (kind, default) in today.items():
        assert default or kind.startswith("VAR"), f"{where}: {name} is new and required"


@pytest.mark.parametrize(("release", "name", "released"), each("expected/api.json"))
def test_a_public_name_keeps_its_members_and_signatures(release, name, released):
    assert name in ddf_fusion.__all__
    found = description(getattr(ddf_fusion, name))
    for part in released.keys() - {"calls"}:
        assert set(released[part]) - set(found[part]) == set(), part
    for member, parameters in released["calls"].items():
        assert_takes_the_same_calls(found["calls"][member], parameters, f"{name}.{member}")


@pytest.mark.parametrize("name", ["ddf-fusion", "robot_node", "simulator_node", "monitor_node"])
def test_colcon_installs_an_executable_whose_imports_resolve(name):
    folder = "bin" if name == "ddf-fusion" else "lib/${PROJECT_NAME}"
    installs = re.findall(
        r"install\(PROGRAMS([^)]*)DESTINATION ([^)\s]*)", (ROOT / "CMakeLists.txt").read_text()
    )
    assert any(f"scripts/{name}" in files.split() and to == folder for files, to in installs)
    for line in re.findall(r"(?m)^from .*", (ROOT / "scripts" / name).read_text()):
        exec(line, {})


def test_pip_installs_the_command():
    module, function = re.search(
        r"(?m)^\s+ddf-fusion = (\S+):(\S+)", (ROOT / "setup.cfg").read_text()
    ).groups()
    exec(f"from {module} import {function}", {})

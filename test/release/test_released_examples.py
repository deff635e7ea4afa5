"""The examples in the released manual run as they were written. test/ros has those on ROS."""

import re
import runpy
import shlex
from functools import partial

import pytest
import yaml

from ddf_fusion import load_scenario
from release.frozen import FORMAT1, FORMAT2, FORMATS, blocks
from release.surface import ddf_fusion
from support.commands import DATA, run
from support.plugins import lay_out_models

PAGES = "".join(page.read_text() for release in FORMATS for page in release.glob("docs/*.md"))
_COMMAND = r"(?m)(?:^|`)ddf-fusion ((?:check|analyze|simulate|replay|graph) [a-z][^`#|\n]*)"
#: Those that need a recording of the user's own have a test of their own, or need public data.
COMMANDS = sorted(
    command
    for command in set(re.findall(_COMMAND, PAGES))
    if "my_bag" not in command and "MRCLAM_Dataset6" not in command
)
every_release = pytest.mark.parametrize("release", FORMATS, ids=lambda release: release.name)
#: What is added to a command to make it quick. The last of a repeated flag counts.
QUICK = {"analyze": ["--steps", 4], "simulate": ["--steps", 4, "--runs", 3]}


@every_release
@pytest.mark.parametrize("number", [0, 1])
def test_an_api_example_prints_what_it_did(release, number, capsys):
    exec(blocks("api.md", "python", release)[number], {"__name__": "__main__"})
    assert capsys.readouterr().out == blocks("api.md", "text", release)[number]


@every_release
@pytest.mark.slow
def test_the_package_of_models_still_plugs_in(release, tmp_path):
    environment = lay_out_models(tmp_path, partial(blocks, release=release))
    run("simulate", tmp_path / "tank.yaml", "--runs", 2, env=environment)


@pytest.mark.parametrize(
    ("release", "page"),
    [
        (FORMAT1, "scenarios"),
        *((FORMAT2, page) for page in ("scenarios", "cooperative", "tracking")),
    ],
)
def test_the_scenario_example_runs(release, page, tmp_path):
    (tmp_path / "team.yaml").write_text(blocks(f"{page}.md", "yaml", release)[0])
    runs = () if page == "scenarios" else ("--runs", 1)  # Nonlinear runs would start processes.
    assert ddf_fusion("simulate", tmp_path / "team.yaml", *QUICK["simulate"], *runs)


@pytest.mark.parametrize(("release", "page"), [(FORMAT1, "deployment"), (FORMAT2, "inputs")])
def test_the_sensor_example_loads(release, page):
    team = yaml.safe_load((release / "scenarios" / "two_robots.yaml").read_text())
    team["robots"]["left"]["sensors"] = yaml.safe_load(blocks(f"{page}.md", "yaml", release)[0])
    load_scenario(team)


def test_the_localizer_example_loads():
    pose = {"model": "unicycle", "process_variance": 1, "prior": {"mean": [0, 0, 0], "variance": 1}}
    robot = {"variables": ["pose"]} | yaml.safe_load(blocks("localizer.md", "yaml", FORMAT2)[0])
    scenario = load_scenario({"dt": 0.1, "variables": {"pose": pose}, "robots": {"a": robot}})
    assert list(scenario.robots) == ["a"]


def test_the_tutorials_script_prints_what_it_did(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FORMAT2 / "examples" / "naive_fusion.py"), run_name="__main__")
    assert capsys.readouterr().out == blocks("tutorial.md", "text", FORMAT2)[0]


def test_the_examples_for_a_users_own_bag_run(tmp_path, monkeypatch):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_bag").symlink_to(FORMAT2 / "bags" / "left")
    pages = blocks("commands.md", "sh", FORMAT2) + blocks("viewing.md", "sh", FORMAT2)
    commands = re.findall(r"(?m)^ddf-fusion (.*team\.yaml.*)", "".join(pages))
    printed = "".join(ddf_fusion(*shlex.split(command)) for command in commands)
    assert "Summary: pooled" in printed
    assert "/markers" in (tmp_path / "team.rviz").read_text()
    assert (tmp_path / "team.perspective").stat().st_size


@pytest.mark.parametrize("command", COMMANDS, ids=str.strip)
def test_a_shell_example_runs(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "test").mkdir()
    (tmp_path / "test" / "data").symlink_to(DATA)
    words = shlex.split(command)
    printed = ddf_fusion(*words, *QUICK.get(words[0], ()))
    assert ("graph" if words[0] == "graph" else "robot") in printed
    for flag in {"--out", "--report"}.intersection(words):
        assert (tmp_path / words[words.index(flag) + 1]).stat().st_size

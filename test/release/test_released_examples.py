"""The examples in the released manual run as they were written. test/ros has those on ROS."""

import re
import shlex

import pytest
import yaml

from ddf_fusion import load_scenario
from release.frozen import FORMAT1, blocks
from release.surface import ddf_fusion
from support.commands import DATA, run
from support.plugins import lay_out_models

PAGES = "".join(page.read_text() for page in sorted((FORMAT1 / "docs").glob("*.md")))
COMMANDS = sorted(
    set(
        re.findall(
            r"(?m)(?:^|`)ddf-fusion ((?:check|analyze|simulate|replay|graph) [a-z][^`#|\n]*)", PAGES
        )
    )
)
#: What is added to a command to make it quick. The last of a repeated flag counts.
QUICK = {"analyze": ["--steps", 4], "simulate": ["--steps", 4, "--runs", 3]}


@pytest.mark.parametrize("number", [0, 1])
def test_an_api_example_prints_what_it_did(number, capsys):
    exec(blocks("api.md", "python")[number], {"__name__": "__main__"})
    assert capsys.readouterr().out == blocks("api.md", "text")[number]


def test_the_package_of_models_still_plugs_in(tmp_path):
    run("simulate", tmp_path / "tank.yaml", "--runs", 2, env=lay_out_models(tmp_path, blocks))


def test_the_scenario_example_runs(tmp_path):
    (tmp_path / "team.yaml").write_text(blocks("scenarios.md", "yaml")[0])
    ddf_fusion("simulate", tmp_path / "team.yaml", *QUICK["simulate"])


def test_the_sensor_example_loads():
    team = yaml.safe_load((FORMAT1 / "scenarios" / "two_robots.yaml").read_text())
    team["robots"]["left"]["sensors"] = yaml.safe_load(blocks("deployment.md", "yaml")[0])
    load_scenario(team)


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

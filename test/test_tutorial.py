"""The tutorial's commands, run as they are written but for their length."""

import re
import shlex
import subprocess
import sys

import pytest

from support.bags import write_bag
from support.commands import ROOT, run
from support.stock_robot import types
from support.wanderer import Wanderer

_, *CHAPTERS = re.split(r"(?m)^## (?=\d)", (ROOT / "docs" / "tutorial.md").read_text())
QUICK = {"demo": ["--steps", "5", "--speed", "0"], "analyze": ["--steps", "20"]}
QUICK["stress"] = ["--faults", "2"]
#: What each chapter tells its reader to look for: in what is printed, and the file that is made.
EXPECTED = [
    ("inside 95 % ellipse", "two_robots.demo.html"),
    ("ddf_fusion: reports 0.22 m", "naive_fusion.png"),
    ("error / centralized", "hand_down.html"),
    ("pose RMSE (m)", "convoy4.demo.html"),
    ("MOTA", "warehouse.demo.html"),
    ("know their own positions", "depot.demo.html"),
    ("innovations / expected", "my_bag.html"),
]


def test_each_chapter_has_one_command_and_one_picture():
    assert [(c.count("```sh"), c.count("![")) for c in CHAPTERS] == [(1, 1)] * len(EXPECTED)


@pytest.mark.parametrize("number", range(len(EXPECTED)))
@pytest.mark.slow
def test_a_chapters_command_gives_what_it_says(number, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", str(13 + number))
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    chapter, (printed, made) = CHAPTERS[number], EXPECTED[number]
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    if "my_bag" in chapter:
        pytest.importorskip("rosbags", reason="rosbags is not installed")
        rows = Wanderer(0, (0, 0, 1), seconds=40).odometry("/odom").fixes("/fix").rows
        write_bag(tmp_path / "my_bag", sorted(rows, key=lambda row: row[2]), types=types())
    said = ""
    for command in re.search(r"(?s)```sh\n(.*?)```", chapter)[1].split("&&"):
        program, *words = shlex.split(command)
        if program == "python":
            said += subprocess.check_output([sys.executable, *words], cwd=tmp_path, text=True)
        else:
            assert program == "ddf-fusion"
            said += run(*words, *QUICK.get(words[0], ()), cwd=tmp_path).stdout
    assert printed in said
    assert printed in " ".join(chapter.split())
    assert (tmp_path / made).stat().st_size > 10_000
    for block in re.findall(r"(?s)```text\n(.*?)```", chapter):
        assert block == said

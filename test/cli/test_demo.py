"""`ddf-fusion demo` without ROS. test/ros/team runs it on nodes."""

from pathlib import Path

import pytest

from ddf_fusion.cli import demo
from support.commands import ROOT, run_here


@pytest.fixture
def shown(monkeypatch, tmp_path):
    monkeypatch.setattr(demo, "missing_ros", lambda: "there is no ROS")

    def run(*arguments):
        result = run_here("demo", *arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


def test_the_list_has_every_ready_scenario_and_what_it_is_about(shown, tmp_path):
    said = shown("--list")
    assert all(file.stem in said for file in (ROOT / "config").glob("*.yaml"))
    assert "Four robots in a chain track five targets" in said
    assert "mrclam" not in said.partition("These are meant for recordings")[0]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", [None, "warehouse"])
def test_it_ends_with_the_path_of_its_report(name, shown, tmp_path):
    said = shown(*filter(None, [name]), "--steps", "12", "--speed", "0")
    report = Path(said.splitlines()[-1].partition(": ")[2])
    assert report == tmp_path / f"{name or 'chain4'}.demo.html"
    assert ("MOTA" if name else "Summary: channel_filter") in report.read_text()
    assert 'id="picture"' in report.read_text()

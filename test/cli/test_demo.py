"""`ddf-fusion demo` without ROS. test/ros/team runs it on nodes."""

from pathlib import Path

import pytest

from ddf_fusion import load_scenario
from ddf_fusion.cli import demo
from ddf_fusion.evaluation.step_data import simulate_steps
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


def test_it_opens_with_the_scenario_and_shows_only_what_applies_in_80_columns(
    shown, tmp_path, monkeypatch
):
    monkeypatch.setenv("COLUMNS", "80")
    said = shown("convoy4", "--steps", "30", "--speed", "0")
    assert max(map(len, said.splitlines()[:-1])) <= 80
    page = (tmp_path / "convoy4.demo.html").read_text()
    for text in (" ".join(said.split()), page.partition("Playback")[0]):
        assert text.index("Four robots drive circles") < text.index("know their own positions")
        assert "Each robot alone gets" in text
        assert "a central server gets" in text
        assert "the covariance was honest" in text
    for text in (said.lower(), page.lower()):
        assert not any(words in text for words in ("deflation", "eigenvalue", "target error"))


def test_the_warehouse_is_never_empty():
    for seed in range(3):
        steps = simulate_steps(load_scenario("warehouse"), 600, seed)
        assert all(any("/" in name for name in data.positions) for data in steps)

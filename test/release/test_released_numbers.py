"""Released scenarios, logs and bags mean what they meant."""

import json

import pytest

from ddf_fusion import load_scenario
from release.frozen import FORMAT1, assert_holds, load
from release.surface import ddf_fusion, table_numbers

FINGERPRINTS = load("expected/fingerprints.json")
RUNS = load("expected/runs.json.gz")


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_scenario_keeps_its_fingerprint_under_each_rule(name):
    for rule, released in FINGERPRINTS[name].items():
        overrides = {} if rule == "default" else {"fusion": rule}
        scenario = load_scenario(FORMAT1 / "scenarios" / f"{name}.yaml", **overrides)
        assert list(scenario.fingerprint) == released, rule


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_ready_name_is_the_same_scenario(name):
    assert list(load_scenario(name).fingerprint) == FINGERPRINTS[name]["default"]


@pytest.mark.parametrize("command", RUNS)
def test_a_command_gives_the_same_numbers(command, tmp_path, monkeypatch):
    if "bags/" in command or ".mcap" in command:
        pytest.importorskip("rosbags", reason="rosbags is not installed")
    monkeypatch.chdir(FORMAT1)
    monkeypatch.setenv("COLUMNS", "200")
    printed = ddf_fusion(*command.split(), "--out", tmp_path / "out")

    released, lines = RUNS[command], (tmp_path / "out").read_text().splitlines()
    assert len(lines) == released["count"]
    for index, record in released["lines"].items():
        assert_holds(json.loads(lines[int(index)]), record, f"line {index}")
    for robot, scores in released["scores"].items():
        remaining = iter(table_numbers(printed)[robot])  # The table may gain columns.
        assert all(score in remaining for score in scores), f"{robot} had {scores}:\n{printed}"

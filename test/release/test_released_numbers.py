"""Released scenarios, logs and bags mean what they meant."""

import json

import pytest

from ddf_fusion import load_scenario
from release.accuracy import assert_as_accurate, scores
from release.frozen import FORMAT2, assert_holds, each
from release.surface import ddf_fusion, table_numbers

FINGERPRINTS = each("expected/fingerprints.json")
#: Format version 2 allows the noise values of these ready scenarios to be fitted again.
TUNED = ("four_cameras", "mrclam_cooperative", "mrclam_mapping", "mrclam_tracking")


@pytest.mark.parametrize(("release", "name", "fingerprints"), FINGERPRINTS)
def test_a_scenario_keeps_its_fingerprint_under_each_rule(release, name, fingerprints):
    for rule, released in fingerprints.items():
        overrides = {} if rule == "default" else {"fusion": rule}
        scenario = load_scenario(release / "scenarios" / f"{name}.yaml", **overrides)
        assert list(scenario.fingerprint) == released, rule


@pytest.mark.parametrize(("release", "name", "fingerprints"), FINGERPRINTS)
def test_a_ready_name_is_the_same_scenario(release, name, fingerprints):
    found, released = list(load_scenario(name).fingerprint), fingerprints["default"]
    # The parts 0, 1 and 3 are the rule, the timing, and the robots with their variables and links.
    parts = (0, 1, 3) if release == FORMAT2 and name in TUNED else range(len(released))
    assert len(found) == len(released)
    assert [found[part] for part in parts] == [released[part] for part in parts]


@pytest.mark.parametrize(("release", "command", "released"), each("expected/runs.json.gz"))
def test_a_command_gives_the_same_numbers(release, command, released, tmp_path, monkeypatch):
    """Format version 2 has the `accuracy` of a nonlinear run, in place of its numbers."""
    if "bags/" in command or ".mcap" in command:
        pytest.importorskip("rosbags", reason="rosbags is not installed")
    monkeypatch.chdir(release)
    monkeypatch.setenv("COLUMNS", "200")
    printed = ddf_fusion(*command.split(), "--out", tmp_path / "out")

    lines = (tmp_path / "out").read_text().splitlines()
    assert len(lines) == released["count"]
    for index, record in released["lines"].items():
        assert_holds(json.loads(lines[int(index)]), record, f"line {index}")
    for robot, numbers in released["scores"].items():
        remaining = iter(table_numbers(printed)[robot])  # The table may gain columns.
        assert all(score in remaining for score in numbers), f"{robot} had {numbers}:\n{printed}"
    if "accuracy" in released:
        records = list(map(json.loads, lines))
        assert all(record.keys() >= set(released["keys"]) for record in records)
        tracks = [track for record in records for track in record.get("tracks", ())]
        assert all(track.keys() >= set(released["track_keys"]) for track in tracks)
        assert_as_accurate(scores(records, released["truth"]), released["accuracy"])

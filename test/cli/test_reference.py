"""The commands against the answers of a separate implementation."""

import pytest

from support.commands import DATA, assert_same_records, read_lines, run


def expected_estimates(rule):
    """The log is healthy, and every variable has a prior."""
    records = read_lines(DATA / f"chain4.{rule}.jsonl")
    return {key: record | {"unknown": [], "suspect": []} for key, record in records.items()}


@pytest.mark.parametrize("rule", ["channel_filter", "channel_filter_plain", "centralized", "none"])
def test_replay_matches(rule, tmp_path):
    run("replay", "chain4", DATA / "chain4.csv", "--fusion", rule, "--out", tmp_path / "out")
    found = read_lines(tmp_path / "out")
    assert len(found) == 4 * 200
    assert_same_records(found, expected_estimates(rule), 1e-6)


def test_analyze_matches_and_gives_its_verdict(tmp_path):
    said = run("analyze", "chain4", "--steps", 100, "--out", tmp_path / "out").stdout
    assert_same_records(
        read_lines(tmp_path / "out"), read_lines(DATA / "chain4.analysis.jsonl"), 1e-6
    )
    verdicts = {line.split()[1]: line for line in said.splitlines() if line.startswith("channel_")}
    assert "consistent from 0.6 s" in verdicts["robot1"]
    assert "WORSE than not fusing" in verdicts["robot1"]
    assert "NOT consistent" in verdicts["robot3"]
    assert "better than not fusing" in verdicts["robot3"]


def test_a_bag_of_the_first_format_still_opens(tmp_path):
    """It holds the log's first three steps. Never record it again: add a new one instead."""
    run("replay", "chain4", DATA / "chain4.format1.mcap", "--out", tmp_path / "out")
    found, expected = read_lines(tmp_path / "out"), expected_estimates("channel_filter")
    assert len(found) == 12
    assert_same_records(found, {key: expected[key] for key in found}, 1e-6)

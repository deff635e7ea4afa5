"""Cooperative localization on public recordings.

With no loss `pooled` equals `centralized`, which takes a fraction of the time to replay.
"""

import runpy

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.replay import replay
from ddf_fusion.recordings.opening import open_recording
from support.commands import MRCLAM, RANGES, ROOT, needs_mrclam, needs_ranges

Case, score = map(
    runpy.run_path(str(ROOT / "benchmarks" / "cooperative.py")).get, ("Case", "score")
)
BEACONS = np.array([(-68.927, 18.378), (-37.581, 69.228), (-33.621, 26.968), (1.709, -5.812)])


def ranges(name, **overrides):
    scenario = load_scenario(RANGES / f"{name}.yaml", **overrides)
    return open_recording(RANGES / f"{name}.csv", scenario, RANGES / f"{name}.truth.csv")


@needs_mrclam
@pytest.mark.parametrize(
    ("case", "most"),
    [
        (Case("centralized"), 0.17),
        (Case("centralized", landmarks=False), 0.55),
        (Case("centralized", starts_known=False), 0.22),
    ],
    ids=["one robot uses landmarks", "none does", "unknown starts"],
)
def test_five_robots_with_cameras(case, most):
    result = score(case.open(MRCLAM / "set6"))
    assert result.rmse <= most
    assert result.inside >= 0.93
    assert not result.unknown_at_the_end
    assert result.worst_deviations < 5


@needs_ranges
def test_four_robots_with_radios():
    result = score(ranges("tiers", fusion="centralized"))
    print(f"RMSE {result.rmse:.3f} m, {result.inside:.1%} inside")
    assert result.rmse <= 0.065
    assert result.inside >= 0.93


@needs_ranges
def test_four_beacons_are_mapped_by_range_alone():
    (last,) = (each.last for each in replay(ranges("plaza2")).scoreboard.scores.values())
    means, covariances = zip(*(last.of(f"beacon{number}") for number in range(4)), strict=True)
    misses = zip(means - BEACONS, covariances, strict=True)
    deviations = max(np.sqrt(miss @ np.linalg.solve(spread, miss)) for miss, spread in misses)
    found, true = means - np.mean(means, axis=0), BEACONS - BEACONS.mean(axis=0)
    left, _, right = np.linalg.svd(found.T @ true)
    assert np.linalg.det(left @ right) > 0
    aligned = np.hypot(*(found @ left @ right - true).T).max()
    print(f"within {deviations:.1f} standard deviations, and {aligned:.3f} m after alignment")
    assert deviations < 3
    assert aligned < 0.15


@needs_mrclam
@pytest.mark.parametrize(
    ("radio", "most"),
    [({"radio_range": 2.0}, 0.27), ({"contact": 2}, 0.23)],
    ids=["a range of 2 m", "2 s in every 30"],
)
def test_five_robots_whose_radios_come_and_go(radio, most, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    replay_over = runpy.run_path(str(ROOT / "benchmarks" / "outages.py"))["replay_over"]
    result = replay_over(MRCLAM / "set6", **radio)
    assert result.rmse <= most
    assert result.inside >= 0.93
    assert not result.own_unknown

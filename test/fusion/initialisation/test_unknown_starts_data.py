"""Real drones, and real robots that switch on one by one."""

import runpy

import pytest

from support.commands import DRONES, MRCLAM, ROOT, needs_drones, needs_mrclam

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "unknown_starts.py"))
converted, score = BENCHMARK["converted"], BENCHMARK["score"]


@needs_drones
def test_three_drones_of_which_one_ranges_anchors():
    result = score(converted(DRONES, "flight"))
    assert result.rmse <= 0.27
    assert result.inside >= 0.9


@needs_drones
def test_two_drones_are_found_by_their_ranges_alone():
    result = score(converted(DRONES, "flight_no_anchors"))
    assert result.found.keys() == {"pose2", "pose3"}
    assert max(result.found.values()) <= 150
    assert result.worst_deviations < 5
    assert result.relative_rmse <= 0.45


@needs_mrclam
def test_four_robots_that_switch_on_late_are_found():
    result = score(converted(MRCLAM, "late_starts"))
    assert len(result.found) == 4
    assert max(result.found.values()) <= 347
    assert result.rmse <= 0.19
    assert result.worst_deviations < 5


@needs_mrclam
@pytest.mark.parametrize("seed", [0, 1])
def test_other_switch_on_times_find_no_robot_wrongly(seed):
    result = score(BENCHMARK["switched_on_at_random"](MRCLAM / "set6", seed))
    assert len(result.found) == 4
    assert result.worst_deviations < 5

"""Real robots that switch on one by one, as an open team over a lossy radio."""

import runpy

from support.commands import MRCLAM, ROOT, needs_mrclam

BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "late_starts.py"))


@needs_mrclam
def test_each_robot_is_within_a_tenth_of_its_error_in_the_listed_team():
    listed, opened = (BENCHMARK["errors"](MRCLAM, is_open) for is_open in (False, True))
    assert opened.keys() == listed.keys() == {f"robot{number}" for number in range(1, 6)}
    for robot, errors in opened.items():
        assert errors.rmse <= 1.1 * listed[robot].rmse
        assert errors.coverage >= listed[robot].coverage - 0.03

"""Output that can wait gets its share of the time, and no more."""

import math

import pytest

from ddf_fusion.ros.robot.outputs import budget


@pytest.mark.parametrize(
    ("seconds", "cost", "expected"),
    [
        (math.inf, 9, ["abc"] * 4),
        (10, 1, ["abc"] * 4),
        (2, 1, ["ab", "ca", "bc", "ab"]),
        (2, 6, ["a", "", "", "b"]),
    ],
)
def test_jobs_take_turns_and_an_overrun_is_paid_back(seconds, cost, expected, monkeypatch):
    done = [""]
    monkeypatch.setattr(budget, "thread_time", lambda: cost * len("".join(done)))
    jobs = budget.PublishBudget("abc", seconds)
    for _ in expected:
        for job in jobs.turns():
            done[-1] += job
        done.append("")
    assert done[:-1] == expected

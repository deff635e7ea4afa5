"""What 250 runs cost beside one."""

from collections.abc import Iterator
from timeit import repeat

from ddf_fusion.evaluation.monte_carlo import simulate
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario


def seconds(rule: str, runs: int) -> float:
    """Return the best of five timings, without the interpreter's start."""
    scenario = load_scenario("chain4", fusion=rule)
    return min(repeat(lambda: simulate(scenario, runs, 200), number=1, repeat=5))


def run() -> Iterator[Table]:
    """Time both on chain4."""
    rows = []
    for rule in ("channel_filter", "federated"):
        one, many = seconds(rule, 1), seconds(rule, 250)
        rows.append(
            {
                "rule": rule,
                "1 run (s)": f"{one:.2f}",
                "250 runs (s)": f"{many:.2f}",
                "ratio": f"{many / one:.2f}",
            }
        )
    yield Table("Monte Carlo, 200 steps", rows)

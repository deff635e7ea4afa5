"""How exact analysis grows with the number of steps."""

import tracemalloc
from collections import deque
from collections.abc import Iterator
from time import perf_counter

from ddf_fusion.evaluation.analysis import analyze
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario


def measure(steps: int) -> dict[str, str]:
    """Time chain4, then run it again for the peak of what it allocates."""
    scenario, start = load_scenario("chain4"), perf_counter()
    deque(analyze(scenario, steps), maxlen=0)
    seconds = perf_counter() - start
    tracemalloc.start()
    deque(analyze(scenario, steps), maxlen=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"steps": str(steps), "time (s)": f"{seconds:.1f}", "memory (MB)": f"{peak / 1e6:.1f}"}


def run() -> Iterator[Table]:
    """Measure a short run and a long one."""
    yield Table("Exact analysis of chain4", [measure(200), measure(2000)])

"""One robot's time and bytes when every robot of a team sights its neighbours."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks import release
from benchmarks.teams import column, simulated_log, usual_bytes
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario

STEPS, ROUNDS = 12, 5
# Robots send their status at every step until they have compared checksums, so bytes need longer.
_SETTLED = 50


def row(robots: int, offset: float) -> dict[str, str]:
    """Time the middle robot, with sightings that are stamped some seconds before their steps."""
    scenario, number = load_scenario(column(robots)), robots // 2
    log = [
        [replace(m, time=m.time - offset) if step and m.sensor == "camera" else m for m in given]
        for step, given in enumerate(simulated_log(scenario, STEPS))
    ]
    with release.timers(scenario, f"r{number}", log, [f"p{number}"]) as timers:
        times = release.fastest(timers, ROUNDS)
    sent = usual_bytes(scenario, f"r{number}", simulated_log(scenario, _SETTLED))
    return {
        "robots": str(robots),
        "sightings": "between steps" if offset else "at steps",
        **{f"{name} (ms)": f"{1e3 * seconds:.1f}" for name, seconds in times.items()},
        "bytes sent": f"{sent:.0f}",
    }


def run() -> Iterator[Table]:
    """The sightings tie all poses into one cluster, so every robot filters them all."""
    rows = [row(robots, 0.0) for robots in (5, 20, 50, 100)] + [row(50, 0.03)]
    yield Table("One robot's step in cooperative localization", rows)

"""One robot's time and bytes when every robot of a team sights its neighbours."""

from collections.abc import Iterator

from benchmarks.scale import Case, rows
from benchmarks.teams import column
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario


def run() -> Iterator[Table]:
    """The sightings tie all poses into one cluster, so every robot filters them all."""
    cases = [Case("pooled", load_scenario(column(robots)), 20) for robots in (5, 20, 50)]
    yield Table("One robot's step in cooperative localization", rows(cases, 5))

"""MRCLAM with every pair linked, over radios that come and go."""

import os
from collections.abc import Iterator
from pathlib import Path

from benchmarks.cooperative import Result, score
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.simulation.radio import Outages


def replay_over(folder: Path, radio_range: float | None = None, contact: float = 30) -> Result:
    """Replay a recording with links that work in range, for the first seconds of every 30."""
    scenario = load_scenario("mrclam_cooperative", links="all", radio_range=radio_range)
    rows = [(start + contact, start + 30.0, "", "") for start in range(0, 3600, 30)]
    return score(open_recording(folder, scenario), is_down=Outages(rows, scenario.dt))


def run() -> Iterator[Table]:
    """Replay each case."""
    folder = Path(os.environ["DDF_FUSION_MRCLAM"]) / "set6"
    results = {
        "always in reach": replay_over(folder),
        "a range of 2 m": replay_over(folder, 2.0),
        "a range of 1 m": replay_over(folder, 1.0),
        "2 s in every 30": replay_over(folder, contact=2),
    }
    rows = [
        {
            "radio": name,
            "team RMSE (m)": f"{result.rmse:.3f}",
            "inside 95 %": f"{result.inside:.1%}",
            "own pose unknown": str(result.own_unknown),
        }
        for name, result in results.items()
    ]
    yield Table("Each robot's own position in MRCLAM recording 6", rows)

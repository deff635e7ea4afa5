"""Whether the covariances of `convoy4` are honest, with its GPS and without."""

import copy
from collections.abc import Iterator

import numpy as np

from ddf_fusion.evaluation.metrics import nees_bounds
from ddf_fusion.evaluation.monte_carlo import simulate
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario

RUNS = 100


def run() -> Iterator[Table]:
    """With no loss every robot has the centralized estimate, so one filter stands for the four."""
    with_gps = load_scenario("convoy4", fusion="centralized")
    document = copy.deepcopy(dict(with_gps.document))
    del document["robots"]["robot1"]["sensors"]["gps"]
    rows = []
    for name, scenario in (("robot 1", with_gps), ("none", load_scenario(document))):
        values = simulate(scenario, RUNS, scenario.steps).series.values
        nees, (low, high) = values["nees"][:, 0], nees_bounds(scenario.scope.size, RUNS)
        rows.append(
            {
                "GPS": name,
                "mean NEES": f"{nees.mean():.2f}",
                "95 % bounds": f"{low:.2f} to {high:.2f}",
                "steps inside": f"{np.mean((low <= nees) & (nees <= high)):.0%}",
                "last step's RMSE (m)": f"{np.sqrt(values['squared_error'][-1, 0]):.2f}",
            }
        )
    yield Table(f"convoy4: NEES of all 12 states, over {RUNS} runs", rows)

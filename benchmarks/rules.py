"""Every rule on every ready linear scenario, by exact analysis."""

from collections.abc import Iterator
from typing import Any

import matplotlib

from benchmarks import PICTURES
from ddf_fusion.evaluation.analysis import AnalysisSummary, analyze
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.reporting import figures
from ddf_fusion.reporting.tables import Table
from ddf_fusion.scenario.loading import load_scenario
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults

CASES: dict[str, tuple[str, float, dict[str, Any]]] = {
    "chain4": ("chain4", 0.0, {}),
    "chain4, 30 % lost": ("chain4", 0.3, {}),
    "hand_down, 30 % lost": ("hand_down", 0.3, {}),
    "chain4, every 0.5 s": ("chain4", 0.0, {"send_period": 0.5}),
    **{name: (name, 0.0, {}) for name in ("hand_down", "chain6", "star6", "ring4", "handover")},
}


def findings(scenario: Scenario, loss: float) -> AnalysisSummary:
    """Analyse a scenario's own number of steps."""
    found = AnalysisSummary(scenario, scenario.steps, keep_series=True)
    for team in analyze(scenario, scenario.steps, Faults(loss=loss)):
        found.add(team)
    return found


def cell(rule: str, name: str, loss: float, overrides: dict[str, Any]) -> str:
    """Return the worst robot's settled error ratio, and the worst overconfidence at any step."""
    if RULES[rule].needs_tree and load_scenario(name).topology.cycle:
        return "needs a tree"
    summaries = findings(load_scenario(name, fusion=rule, **overrides), loss).summaries.values()
    ratio = max(verdict.rmse_ratio for verdict in summaries)
    return f"{ratio:.3f} ({max(verdict.worst_overconfidence for verdict in summaries):.2f})"


def _draw() -> None:
    """Draw the tutorial's picture: hand_down's error under three rules."""
    scenarios = [
        load_scenario("hand_down", fusion=rule)
        for rule in ("pooled", "federated", "channel_filter")
    ]
    series = [findings(scenario, 0.0).series() for scenario in scenarios]
    with matplotlib.rc_context(figures.STYLE):
        figure = figures.curves(scenarios[0], series, "rmse_ratio", "error / centralized", 1.0)
        figure.savefig(PICTURES / "hand_down.png", dpi=100)


def run() -> Iterator[Table]:
    """Analyse each case."""
    rules = [rule for rule in RULES if rule != "centralized"]
    rows = [
        {"scenario": label} | {rule: cell(rule, *case) for rule in rules}
        for label, case in CASES.items()
    ]
    _draw()
    yield Table("Error / centralized (overconfidence)", rows)

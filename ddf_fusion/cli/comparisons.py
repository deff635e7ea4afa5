"""The further runs that a command makes, to set its result beside them."""

from ddf_fusion.evaluation.cost import homogeneous_cost, measure_cost
from ddf_fusion.reporting.tables import Table, cost_table
from ddf_fusion.scenario.loading import changed
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.simulation.network import Faults

_PAPER_RULES = {"channel_filter", "channel_filter_plain"}


def counterpart(scenario: Scenario) -> list[Scenario]:
    """For the paper's rule with or without conservative filtering, return the other of the two."""
    others = _PAPER_RULES - {scenario.fusion} if scenario.fusion in _PAPER_RULES else ()
    return [changed(scenario, fusion=rule) for rule in others]


def costs(scenario: Scenario, faults: Faults) -> Table:
    """Measure the cost table. What is lost may be sent again, so the loss counts."""
    measured = measure_cost(scenario, faults, 100 if faults.loss else 20)
    return cost_table(scenario.fusion, measured, homogeneous_cost(scenario))

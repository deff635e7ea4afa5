"""Decentralized data fusion on factor graphs, for robots that hold different variables.

The names in `__all__` are the public API; docs/api.md shows them at work. They load on first use,
so that importing `ddf_fusion.msg` or limiting BLAS threads does not first import NumPy.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "Agent": "fusion.agent",
    "Estimate": "fusion.types.estimates",
    "Factor": "graph.gaussian",
    "FactorGraph": "graph.factor_graph",
    "InputError": "errors",
    "Measurement": "fusion.types.readings",
    "Message": "fusion.types.messages",
    "MotionModel": "models.motion",
    "RejectedInput": "errors",
    "Scope": "graph.scope",
    "SensorModel": "models.sensor",
    "Track": "fusion.types.estimates",
    "load_scenario": "scenario.loading",
    "make_agent": "scenario.agents",
    "marginals": "graph.sum_product",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)

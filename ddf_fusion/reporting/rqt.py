"""An rqt perspective with the plots and the diagnostics of a team."""

import json
from typing import Any

from ddf_fusion.interfaces import topics
from ddf_fusion.scenario.scenario import Scenario

# By each robot's topic, the title of its plot.
_PLOTS = {
    "nees": "NEES: an honest robot averages its number of states, or less",
    "min_eigenvalue": "Minimum eigenvalue: at or above zero, no data was counted twice",
    "deflation": "Deflation: the fraction of its information that a robot keeps per step",
}
_PLOT, _DIAGNOSTICS = "rqt_plot/Plot", "rqt_runtime_monitor/RuntimeMonitor"
_MOST_CURVES = 8


def rqt_perspective(scenario: Scenario) -> str:
    """Return the text of a .perspective file."""
    robots = list(scenario.robots)[:_MOST_CURVES]
    plots = {
        f"plugin__{_PLOT.replace('/', '__')}__{number}": _settings(
            {},
            plugin=_settings(
                {"autoscroll": True, "topics": [f"{topics.of_robot(r, key)}/data" for r in robots]}
            ),
            dock_widget__DataPlotWidget=_settings({"dock_widget_title": title}),
        )
        for number, (key, title) in enumerate(_PLOTS.items(), 1)
    }
    running = {_PLOT: list(range(1, len(_PLOTS) + 1)), _DIAGNOSTICS: [1]}
    manager = _settings({"running-plugins": running}, **plots)
    return json.dumps(_settings({}, pluginmanager=manager), indent=2) + "\n"


def _settings(keys: dict[str, Any], **groups: Any) -> dict[str, Any]:
    """rqt evaluates each value as Python, so a value must be written by `repr` alone."""
    values = {key: {"type": "repr", "repr": repr(value)} for key, value in keys.items()}
    return {"keys": values, "groups": groups}

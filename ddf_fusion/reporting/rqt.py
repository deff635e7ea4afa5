"""An rqt perspective with the plots and the diagnostics of a team."""

import json
from typing import Any

from ddf_fusion.interfaces import topics
from ddf_fusion.scenario.scenario import Scenario

# By each robot's topic, the title of its plot.
_PLOTS = {"nees": "NEES", "min_eigenvalue": "Minimum eigenvalue", "deflation": "Deflation"}
_PLOT, _DIAGNOSTICS = "rqt_plot/Plot", "rqt_runtime_monitor/RuntimeMonitor"
_BYTES = "repr(QByteArray.hex)"
_MAX_CURVES = 8
_SECONDS_SHOWN = 20.0
# The four panels, two by two, as Qt saves a window's layout. To change it, arrange them in rqt,
# export the perspective, and copy the main window's state.
_LAYOUT = (
    "000000ff00000000fd00000001000000030000051400000320fc0100000002fc00000000000002870000004700ff"
    "fffffc0200000002fb00000042007200710074005f0070006c006f0074005f005f0050006c006f0074005f005f00"
    "31005f005f00440061007400610050006c006f007400570069006400670065007401000000000000018d0000005a"
    "00fffffffb00000042007200710074005f0070006c006f0074005f005f0050006c006f0074005f005f0033005f00"
    "5f00440061007400610050006c006f007400570069006400670065007401000001930000018d0000005a00ffffff"
    "fc0000028d000002870000004700fffffffc0200000002fb00000042007200710074005f0070006c006f0074005f"
    "005f0050006c006f0074005f005f0032005f005f00440061007400610050006c006f007400570069006400670065"
    "007401000000000000018d0000005a00fffffffb00000078007200710074005f00720075006e00740069006d0065"
    "005f006d006f006e00690074006f0072005f005f00520075006e00740069006d0065004d006f006e00690074006f"
    "0072005f005f0031005f005f00520075006e00740069006d0065004d006f006e00690074006f0072005700690064"
    "00670065007401000001930000018d0000005a00ffffff0000020600000000000000040000000400000008000000"
    "08fc00000000"
)


def rqt_perspective(scenario: Scenario) -> str:
    """Return the text of a .perspective file."""
    robots = scenario.launched[:_MAX_CURVES]
    plots = {
        f"plugin__{_PLOT.replace('/', '__')}__{number}": _settings(
            {},
            plugin=_settings(
                {
                    "autoscroll": True,
                    "topics": [f"{topics.of_robot(r, key)}/data" for r in robots],
                    "x_limits": [0.0, _SECONDS_SHOWN],
                }
            ),
            dock_widget__DataPlotWidget=_settings({"dock_widget_title": title}),
        )
        for number, (key, title) in enumerate(_PLOTS.items(), 1)
    }
    running = {_PLOT: list(range(1, len(_PLOTS) + 1)), _DIAGNOSTICS: [1]}
    manager = _settings({"running-plugins": running}, **plots)
    layout = {"type": _BYTES, _BYTES: f"QtCore.QByteArray(b'{_LAYOUT}')"}
    window = {"keys": {"state": layout}, "groups": {}}
    return json.dumps(_settings({}, mainwindow=window, pluginmanager=manager), indent=2) + "\n"


def _settings(keys: dict[str, Any], **groups: Any) -> dict[str, Any]:
    """rqt evaluates each value as Python, so a value must be written by `repr` alone."""
    values = {key: {"type": "repr", "repr": repr(value)} for key, value in keys.items()}
    return {"keys": values, "groups": groups}

"""An rviz2 configuration whose camera shows a team's viewport."""

import math
from collections.abc import Collection
from typing import Any

import yaml

from ddf_fusion.interfaces import topics
from ddf_fusion.reporting.colours import BACKGROUND
from ddf_fusion.reporting.view.shapes import COMMON_LAYERS, layers_of
from ddf_fusion.reporting.view.viewport import PICTURE, Viewport
from ddf_fusion.scenario.scenario import Scenario

# The window, which fits a laptop's screen, and the height that is left in it for the picture.
_WIDTH, _HEIGHT, _PICTURE_HEIGHT = 1440, 860, 750
# Every display receives all the markers, so a larger team has one display for all its robots.
_MAX_DISPLAYS = 6
_PLUGINS = "rviz_default_plugins"


def rviz_config(scenario: Scenario, viewport: Viewport) -> str:
    """Return the text of a .rviz file, in which each robot is a display with its own checkbox."""
    robots = scenario.robots if len(scenario.robots) <= _MAX_DISPLAYS else {}
    displays = [("Team", COMMON_LAYERS), *((robot, layers_of(robot)) for robot in robots)]
    layers = [layer for _, shown in displays for layer in shown]
    x, y = viewport.location(*PICTURE / 2).round(3).tolist()
    manager = {
        "Global Options": {
            "Background Color": "; ".join(str(round(255 * part)) for part in BACKGROUND),
            "Fixed Frame": scenario.frame,
        },
        "Displays": [_grid(viewport), *(_markers(n, shown, layers) for n, shown in displays)],
        "Tools": [{"Class": f"{_PLUGINS}/{t}"} for t in ("MoveCamera", "FocusCamera", "Measure")],
        "Views": {
            "Current": {
                "Class": f"{_PLUGINS}/TopDownOrtho",
                "Name": "From above",
                "Scale": round(_PICTURE_HEIGHT / (float(PICTURE[1]) * viewport.unit), 6),
                "X": x,
                "Y": y,
            }
        },
    }
    config = {
        "Panels": [{"Class": "rviz_common/Displays", "Name": "Displays"}],
        "Visualization Manager": manager,
        "Window Geometry": {"Width": _WIDTH, "Height": _HEIGHT},
    }
    return yaml.safe_dump(config, sort_keys=False)


def _grid(viewport: Viewport) -> dict[str, Any]:
    cell = 10.0 ** math.ceil(math.log10(3 * viewport.unit))
    x, y = (cell * (viewport.location(*PICTURE / 2) / cell).round()).tolist()
    return {
        "Class": f"{_PLUGINS}/Grid",
        "Name": f"Grid ({cell:g} m)",
        "Enabled": True,
        "Alpha": 0.1,
        "Cell Size": cell,
        "Plane Cell Count": 100,
        "Offset": {"X": x, "Y": y, "Z": -cell},
    }


def _markers(name: str, shown: Collection[str], layers: Collection[str]) -> dict[str, Any]:
    return {
        "Class": f"{_PLUGINS}/MarkerArray",
        "Name": name,
        "Enabled": True,
        "Namespaces": {layer: layer in shown for layer in layers},
        "Topic": {
            "Value": topics.MARKERS,
            "Depth": 50,
            "Reliability Policy": "Reliable",
            "Durability Policy": "Volatile",
        },
    }

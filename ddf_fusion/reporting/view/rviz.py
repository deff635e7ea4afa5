"""An rviz2 configuration whose camera shows a team's viewport."""

import math
from itertools import product
from typing import Any

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from ddf_fusion.interfaces import topics
from ddf_fusion.reporting.colours import BACKGROUND
from ddf_fusion.reporting.view.shapes import layers_of
from ddf_fusion.reporting.view.viewport import PICTURE, Viewport
from ddf_fusion.scenario.scenario import Scenario

# The window, which fits a laptop's screen, and the height that is left in it for the picture.
_WIDTH, _HEIGHT, _PICTURE_HEIGHT = 1440, 860, 750
# A display that cannot keep up skips to the last few messages, and so does not lag.
_DEPTH = 5
_PLUGINS = "rviz_default_plugins"
# A team with heights is seen from the south-south-west, and from this angle above the horizon.
_YAW, _PITCH = 4.4, 0.6
# rviz leaves its camera's vertical field of view at Ogre's default.
_FIELD_OF_VIEW = math.pi / 4


def rviz_config(scenario: Scenario, viewport: Viewport) -> str:
    """Return the text of a .rviz file, in which each robot is a display with its own checkbox."""
    viewport = viewport.completed(scenario)
    manager = {
        "Global Options": {
            "Background Color": "; ".join(str(round(255 * part)) for part in BACKGROUND),
            "Fixed Frame": scenario.frame,
        },
        "Displays": [_grid(viewport), *_displays(scenario)],
        "Tools": [{"Class": f"{_PLUGINS}/{t}"} for t in ("MoveCamera", "FocusCamera", "Measure")],
        "Views": {"Current": _oblique(viewport) if viewport.heights else _from_above(viewport)},
    }
    config = {
        "Panels": [{"Class": "rviz_common/Displays", "Name": "Displays"}],
        "Visualization Manager": manager,
        "Window Geometry": {"Width": _WIDTH, "Height": _HEIGHT},
    }
    return yaml.safe_dump(config, sort_keys=False)


def _from_above(viewport: Viewport) -> dict[str, Any]:
    x, y = viewport.location(*PICTURE / 2).round(3).tolist()
    return {
        "Class": f"{_PLUGINS}/TopDownOrtho",
        "Name": "From above",
        "Scale": round(_PICTURE_HEIGHT / (float(PICTURE[1]) * viewport.unit), 6),
        "X": x,
        "Y": y,
    }


def _oblique(viewport: Viewport) -> dict[str, Any]:
    """Return the nearest camera that sees the picture on the ground, and the scene above it."""
    (left, bottom), (right, top) = viewport.location(0, 0), viewport.location(*PICTURE)
    span, margin = viewport.vertical_span, 5 * viewport.unit  # For the labels.
    scene = product(
        (viewport.left, viewport.right),
        (viewport.bottom, viewport.top),
        (span[0], span[1] + margin),
    )
    corners = np.array([*product((left, right), (bottom, top), [viewport.ground]), *scene])
    focus = np.append(viewport.location(*PICTURE / 2), 0.75 * span[0] + 0.25 * span[1])
    nearer, across, up = Rotation.from_euler("ZY", [_YAW, -_PITCH]).inv().apply(corners - focus).T
    off_axis = np.maximum(np.abs(across) * PICTURE[1] / PICTURE[0], np.abs(up))
    distance = (nearer + off_axis / math.tan(_FIELD_OF_VIEW / 2)).max()
    return {
        "Class": f"{_PLUGINS}/Orbit",
        "Name": "Oblique",
        "Distance": round(float(distance), 3),
        "Focal Point": dict(zip("XYZ", focus.round(3).tolist(), strict=True)),
        "Yaw": _YAW,
        "Pitch": _PITCH,
        # The default is so near that shapes which lie on each other would flicker.
        "Near Clip Distance": round(viewport.unit, 3),
    }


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
        "Offset": {"X": x, "Y": y, "Z": viewport.ground if viewport.heights else -cell},
    }


def _displays(scenario: Scenario) -> list[dict[str, Any]]:
    """A display takes one message per frame, so each reads a topic that only one node sends on."""
    common = [_markers(f"From {robot}", topics.common_markers(robot)) for robot in scenario.robots]
    displays = [
        _markers("Truth", topics.MONITOR_MARKERS),
        {
            "Class": "rviz_common/Group",
            "Name": "Common",
            "Enabled": True,
            "Displays": common,
        },
        *(_markers(robot, topics.markers(robot)) for robot in scenario.robots),
    ]
    if scenario.open is not None:
        others = _markers("Other robots", topics.team_markers(scenario.open.name))
        # A robot comes here too once both of its displays are unticked.
        listed = {layer: False for robot in scenario.robots for layer in layers_of(robot)}
        displays.append(others | {"Namespaces": listed})
    return displays


def _markers(name: str, topic: str) -> dict[str, Any]:
    return {
        "Class": f"{_PLUGINS}/MarkerArray",
        "Name": name,
        "Enabled": True,
        "Topic": {
            "Value": topic,
            "Depth": _DEPTH,
            "Reliability Policy": "Reliable",
            "Durability Policy": "Volatile",
        },
    }

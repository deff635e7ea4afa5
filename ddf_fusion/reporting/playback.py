"""The data that a report's playback shows. `page/playback.js` draws it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ddf_fusion.evaluation.beliefs import Marginal
from ddf_fusion.evaluation.series import Snapshot
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.reporting.colours import BACKGROUND, GREY, Colour, as_hex, robot_colours
from ddf_fusion.reporting.view.projection import from_above, from_the_side
from ddf_fusion.reporting.view.robot import RobotView
from ddf_fusion.reporting.view.shapes import (
    COMMON_LAYERS,
    DASHES,
    TRAIL_SECONDS,
    WEAVE,
    Kind,
    Shape,
    layers_of,
)
from ddf_fusion.reporting.view.viewport import PICTURE, Viewport
from ddf_fusion.reporting.view.world import WorldView
from ddf_fusion.scenario.scenario import Scenario

# A shape takes some 25 bytes, so frames are left out to keep the page to a few megabytes.
_MAX_SHAPES, _MAX_FRAMES = 200_000, 800
# An estimate is informative if its standard deviation is below this many metres.
_INFORMATIVE_STD = 5.0
_DIGITS = 3
# The side view has this many units below the scene, and as many above.
_MARGIN = 8.0


def playback(scenario: Scenario, snapshots: Sequence[Snapshot]) -> dict[str, Any]:
    """Return frames of shapes, in the viewport's units and from its corner.

    A frame is a list of rows [style, x, y, heading, stretch along, stretch across], of which only
    lines and glyphs have the last three. A text's row ends with its offset from x and y instead. A
    style is all else about a shape. A scene with heights has a `side` too, whose frames have z for
    y, at the same scale.
    """
    viewport = viewport_for(scenario, snapshots)
    snapshots = snapshots[:: -_stride(scenario, snapshots, 2 if viewport.heights else 1)][::-1]
    robots = {robot: RobotView(scenario, robot, viewport) for robot in scenario.robots}
    world, styles = WorldView(scenario, viewport), _Styles(viewport.unit)
    low, high = viewport.vertical_span
    side_corner = np.array([viewport.corner[0], low - _MARGIN * viewport.unit])
    frames, side_frames = [], []
    for snapshot in snapshots:
        shapes = [s for r, belief in snapshot.beliefs.items() for s in robots[r].all_shapes(belief)]
        shapes += world.shapes(snapshot.truth, snapshot.beliefs)
        # As in rviz, a shape that several robots draw shows once.
        distinct = {(s.layer, s.key): s for s in shapes}.values()
        frames.append([styles.row(s, viewport.corner) for s in from_above(distinct)])
        if viewport.heights:
            side_frames.append([styles.row(s, side_corner) for s in from_the_side(distinct)])
    side = {
        "size": [PICTURE[0], (high - low) / viewport.unit + 2 * _MARGIN],
        "bottom": side_corner[1],
        "frames": side_frames,
    }
    used = {style["layer"] for style in styles.listed}
    switches: list[tuple[str, Colour, Sequence[str]]] = [
        (robot, colour, layers_of(robot)) for robot, colour in robot_colours(scenario).items()
    ]
    switches += [(layer, GREY, (layer,)) for layer in COMMON_LAYERS if layer in used]
    return {
        "size": PICTURE.tolist(),
        "unit": viewport.unit,
        "background": as_hex(BACKGROUND),
        "trailSeconds": TRAIL_SECONDS,
        "dashes": DASHES,
        "weave": WEAVE,
        "switches": [{"name": n, "colour": as_hex(c), "layers": own} for n, c, own in switches],
        "styles": styles.listed,
        "times": [round(snapshot.time - scenario.timeline.start, 6) for snapshot in snapshots],
        "frames": frames,
        "side": side if viewport.heights else None,
    }


def viewport_for(scenario: Scenario, snapshots: Sequence[Snapshot]) -> Viewport:
    """Return a viewport that holds all the truth and every informative estimate."""
    names = {name for m in snapshots for belief in m.beliefs.values() for name in belief.marginals}
    true = (p for m in snapshots for n, p in m.truth.items() if n in names or scenario.group_of(n))
    estimated = (
        marginal.position
        for snapshot in snapshots
        for belief in snapshot.beliefs.values()
        for name, marginal in belief.marginals.items()
        if name not in snapshot.truth and _is_informative(scenario.variables[name], marginal)
    )
    tracked = (s.position for m in snapshots for b in m.beliefs.values() for s in b.tracks.values())
    return Viewport.of(scenario, [*true, *estimated, *tracked])


def _is_informative(variable: Variable, marginal: Marginal) -> bool:
    """Whether an estimate is precise, or is over a standard deviation from its prior's mean."""
    moved = marginal.position - variable.mean[list(variable.motion.position)]
    return bool(marginal.covariance.trace() < max(_INFORMATIVE_STD**2, moved @ moved))


def _stride(scenario: Scenario, snapshots: Sequence[Snapshot], views: int) -> int:
    # A marginal is a dot and an ellipse, and perhaps a label and a trail. A robot has a few more.
    shapes = views * sum(
        len(snapshot.truth)
        + 2 * len(scenario.landmarks)
        + sum(
            4 * (len(b.marginals) + len(b.tracks)) + len(b.links) + len(b.behind) + 6
            for b in snapshot.beliefs.values()
        )
        for snapshot in snapshots
    )
    return max(math.ceil(shapes / _MAX_SHAPES), math.ceil(len(snapshots) / _MAX_FRAMES), 1)


class _Styles:
    """Encodes shapes as rows, and numbers their styles in order of first use."""

    def __init__(self, unit: float) -> None:
        self.listed: list[dict[str, Any]] = []
        self._unit = unit
        self._numbers: dict[tuple[object, ...], int] = {}

    def row(self, shape: Shape, corner: Array) -> list[float]:
        unit = self._unit
        row = [self._number(shape), *_rounded((shape.at[:2] - corner) / unit)]
        if shape.kind is Kind.LINE:
            # A line's points may be kilometres long, so a small stretch needs its digits too.
            stretch = (float(f"{part / unit:.{_DIGITS + 1}g}") for part in shape.stretch)
            return [*row, *_rounded([shape.heading]), *stretch]
        if shape.kind is Kind.GLYPH:
            return [*row, *_rounded([shape.heading, *shape.stretch])]
        return [*row, *_rounded(shape.points[0], 1)] if shape.kind is Kind.TEXT else row

    def _number(self, shape: Shape) -> int:
        # A trail joins the rows of one style, so no two trails may share theirs.
        own = shape.key if shape.kind is Kind.TRAIL else None
        look = shape.kind, shape.layer, shape.colour, shape.size, shape.opacity, shape.text
        points = () if shape.kind is Kind.TEXT else shape.points
        stroke = shape.lift, shape.is_dashed, shape.turn
        number = self._numbers.setdefault((own, *look, *stroke, points), len(self.listed))
        if number == len(self.listed):
            self.listed.append(
                {
                    "kind": shape.kind.value,
                    "layer": shape.layer,
                    "colour": as_hex(shape.colour),
                    "size": shape.size,
                    "height": shape.height,
                    "opacity": shape.opacity,
                    "text": shape.text,
                    "isDashed": shape.is_dashed,
                    "turn": shape.turn,
                    "points": list(map(_rounded, points)),
                }
            )
        return number


def _rounded(values: Iterable[float], digits: int = _DIGITS) -> list[float]:
    return [round(float(value), digits) for value in values]

"""The data that a report's playback shows. `page/playback.js` draws it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from ddf_fusion.evaluation.beliefs import Spot
from ddf_fusion.evaluation.series import Moment
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.reporting.colours import BACKGROUND, GREY, Colour, as_hex, robot_colours
from ddf_fusion.reporting.view.robot import RobotView
from ddf_fusion.reporting.view.shapes import COMMON_LAYERS, TRAIL_SECONDS, Kind, Shape, layers_of
from ddf_fusion.reporting.view.stage import PICTURE, Stage
from ddf_fusion.reporting.view.world import WorldView
from ddf_fusion.scenario.scenario import Scenario

# A shape takes some 25 bytes, so frames are left out to keep the page to a few megabytes.
_MOST_SHAPES, _MOST_FRAMES = 200_000, 800
# An estimate is more than a guess if its standard deviation is below so many metres.
_PLACED = 5.0
_DIGITS = 3


def playback(scenario: Scenario, moments: Sequence[Moment]) -> dict[str, Any]:
    """Return frames of shapes, in the stage's units and from its corner.

    A frame is a list of rows [style, x, y, heading, stretch along, stretch across], of which only
    lines and glyphs have the last three. A text's row ends with its offset from x and y instead.
    A style is all else about a shape.
    """
    stage = stage_for(scenario, moments)
    moments = moments[:: -_stride(scenario, moments)][::-1]
    robots = {robot: RobotView(scenario, robot, stage) for robot in scenario.robots}
    world, styles = WorldView(scenario, stage), _Styles(stage)
    frames = []
    for moment in moments:
        shapes = [s for robot, view in robots.items() for s in view.whole(moment.beliefs[robot])]
        shapes += world.shapes(moment.truth, moment.beliefs)
        # As in rviz, a shape that several robots draw shows once.
        frames.append([styles.row(s) for s in {(s.layer, s.key): s for s in shapes}.values()])
    used = {style["layer"] for style in styles.listed}
    switches: list[tuple[str, Colour, Sequence[str]]] = [
        (robot, colour, layers_of(robot)) for robot, colour in robot_colours(scenario).items()
    ]
    switches += [(layer, GREY, (layer,)) for layer in COMMON_LAYERS if layer in used]
    return {
        "size": PICTURE.tolist(),
        "unit": stage.unit,
        "background": as_hex(BACKGROUND),
        "trailSeconds": TRAIL_SECONDS,
        "switches": [{"name": n, "colour": as_hex(c), "layers": own} for n, c, own in switches],
        "styles": styles.listed,
        "times": [round(moment.time - scenario.timeline.start, 6) for moment in moments],
        "frames": frames,
    }


def stage_for(scenario: Scenario, moments: Sequence[Moment]) -> Stage:
    """Return a stage that holds all the truth, and every estimate that is more than a guess."""
    names = {name for m in moments for belief in m.beliefs.values() for name in belief.spots}
    true = (p for m in moments for n, p in m.truth.items() if n in names or scenario.group_of(n))
    estimated = (
        spot.position
        for moment in moments
        for belief in moment.beliefs.values()
        for name, spot in belief.spots.items()
        if name not in moment.truth and _is_placed(scenario.variables[name], spot)
    )
    tracked = (s.position for m in moments for b in m.beliefs.values() for s in b.tracks.values())
    return Stage.of(scenario, [*true, *estimated, *tracked])


def _is_placed(variable: Variable, spot: Spot) -> bool:
    """Whether an estimate is precise, or has left its prior's mean by more than its own spread."""
    moved = spot.position - variable.mean[list(variable.motion.position)]
    return bool(spot.covariance.trace() < max(_PLACED**2, moved @ moved))


def _stride(scenario: Scenario, moments: Sequence[Moment]) -> int:
    # A spot is a dot and an ellipse, and perhaps a label and a trail. A robot has a few more.
    shapes = sum(
        len(moment.truth)
        + 2 * len(scenario.landmarks)
        + sum(
            4 * (len(b.spots) + len(b.tracks)) + len(b.links) + 6 for b in moment.beliefs.values()
        )
        for moment in moments
    )
    return max(math.ceil(shapes / _MOST_SHAPES), math.ceil(len(moments) / _MOST_FRAMES), 1)


class _Styles:
    """Numbers the styles as they come."""

    def __init__(self, stage: Stage) -> None:
        self.listed: list[dict[str, Any]] = []
        self._stage = stage
        self._numbers: dict[tuple[object, ...], int] = {}

    def row(self, shape: Shape) -> list[float]:
        unit = self._stage.unit
        row = [self._number(shape), *_rounded((shape.at[:2] - self._stage.corner) / unit)]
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
        number = self._numbers.setdefault((own, *look, shape.lift, points), len(self.listed))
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
                    "points": list(map(_rounded, points)),
                }
            )
        return number


def _rounded(values: Iterable[float], digits: int = _DIGITS) -> list[float]:
    return [round(float(value), digits) for value in values]

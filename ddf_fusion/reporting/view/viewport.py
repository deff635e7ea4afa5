"""The layout and the scale of the view."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddf_fusion.evaluation.beliefs import drawn_landmarks, drawn_variables, has_heights
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.poses import in_space
from ddf_fusion.scenario.scenario import Scenario
from ddf_fusion.tracking.regions import Polygon

#: The picture's width and height in units. The scene fills it, but for a strip below for the
#: diagram of links, and a column on the right for the close-ups.
PICTURE = np.array([132.0, 100.0])
_SCENE_CORNER, _SCENE = np.array([12.0, 13.0]), np.array([88.0, 80.0])
MAX_CLOSE_UPS = 5
# A scene is at least this many metres wide. A prior adds at most this much around its mean.
_MIN_SIZE, _MAX_PRIOR_REACH = 4.0, 10.0
# A prior with a standard deviation of more metres than this says nothing of where the scene is.
_MAX_PRIOR_STD = 1000.0


@dataclass(frozen=True)
class Viewport:
    """A picture around a scene, which is the rectangle between two corners in metres."""

    left: float
    bottom: float
    right: float
    top: float
    #: The scene's lowest and highest z, if anything in it has a height.
    heights: tuple[float, float] | None = None

    @classmethod
    def of(cls, scenario: Scenario, visited: Iterable[Array] = ()) -> "Viewport":
        """Return a viewport around a scenario's fixed objects and the positions that a run visits.

        Without those positions, the priors say where to expect the targets and the robots.
        """
        names = drawn_variables(scenario)
        points = [point for point in visited if len(point) > 1]
        points = [*(points or prior_corners(scenario, names)), *_fixed_points(scenario)]
        points = points or list(prior_corners(scenario, names, np.inf)) or [np.zeros(2)]
        stacked = np.array(list(map(in_space, points)))
        left, bottom, low = stacked.min(axis=0).tolist()
        right, top, high = stacked.max(axis=0).tolist()
        return cls(left, bottom, right, top, (low, high) if has_heights(scenario) else None)

    @classmethod
    def parse(cls, text: str) -> "Viewport":
        """Read what `str` writes, or raise ValueError."""
        try:
            left, bottom, right, top, *more = np.asarray_chkfinite(text.split(","), float).tolist()
            low, high = more or (0.0, 0.0)
        except ValueError:
            raise ValueError(
                f"{text!r} is not four numbers: left,bottom,right,top, or those and low,high"
            ) from None
        if left > right or bottom > top:
            raise ValueError(f"{text!r} has left beyond right, or bottom above top")
        if low > high:
            raise ValueError(f"{text!r} has its low height above its high one")
        return cls(left, bottom, right, top, (low, high) if more else None)

    def __str__(self) -> str:
        corners = self.left, self.bottom, self.right, self.top
        return ",".join(map(str, (*corners, *(self.heights or ()))))

    def completed(self, scenario: Scenario) -> "Viewport":
        """Return it with heights just if the scenario has any: its own, or else the scenario's."""
        expected = Viewport.of(scenario).heights
        return replace(self, heights=expected and (self.heights or expected))

    @cached_property
    def ground(self) -> float:
        """The z that heights are drawn from: 0, or the scene's lowest if 0 is far outside it."""
        low, high = self.heights or (0.0, 0.0)
        size = max(self.right - self.left, self.top - self.bottom, high - low, _MIN_SIZE)
        return 0.0 if low - size <= 0 <= high + size else low

    @cached_property
    def vertical_span(self) -> tuple[float, float]:
        """The lowest and highest z of the scene and the ground together."""
        levels = self.ground, *(self.heights or ())
        return min(levels), max(levels)

    @cached_property
    def unit(self) -> float:
        """The metres in one unit."""
        low, high = self.vertical_span
        upwards = max(self.top - self.bottom, high - low)
        size = np.maximum([self.right - self.left, upwards], _MIN_SIZE)
        return float((size / _SCENE).max())

    @cached_property
    def corner(self) -> Array:
        """The picture's lower left corner, in metres."""
        middle = np.array([self.left + self.right, self.bottom + self.top]) / 2
        corner: Array = middle - self.unit * (_SCENE_CORNER + _SCENE / 2)
        return corner

    def location(self, x: float, y: float) -> Array:
        """Return in metres a point of the picture that is given in units."""
        return self.corner + self.unit * np.array([x, y])

    def diagram_position(self, number: int, count: int) -> Array:
        """Return the position of one of a team's robots in the diagram of links."""
        spacing = min(_SCENE[0] / count, 16.0)
        middle = _SCENE_CORNER[0] + _SCENE[0] / 2
        return self.location(middle + spacing * (number - count / 2 + 0.5), 5)

    def close_up(self, number: int) -> tuple[Array, float]:
        """Return the centre of a close-up's square, and half its side."""
        pitch = PICTURE[1] / MAX_CLOSE_UPS
        centre = self.location(PICTURE[0] - pitch / 2 - 1, PICTURE[1] - pitch * (number + 0.57))
        return centre, 0.4 * pitch * self.unit


def _fixed_points(scenario: Scenario) -> Iterator[Array]:
    yield from drawn_landmarks(scenario).values()
    for group in scenario.groups.values():
        yield from group.area.corners
    for detector in scenario.detectors.values():
        if detector.station is not None:
            yield detector.station
        if isinstance(detector.coverage, Polygon):
            yield from detector.coverage.corners


def prior_corners(
    scenario: Scenario, names: Iterable[str], max_std: float = _MAX_PRIOR_STD
) -> Iterator[Array]:
    """Yield the corners of a box around each variable's prior, unless that is too vague."""
    for variable in map(scenario.variables.__getitem__, names):
        rows = list(variable.motion.position)
        std = np.sqrt(np.diagonal(np.array(variable.covariance))[rows])
        reach = np.minimum(2 * std, _MAX_PRIOR_REACH) + variable.motion.moves * _MIN_SIZE
        if std[:2].max() <= max_std:
            yield from (variable.mean[rows] - reach, variable.mean[rows] + reach)

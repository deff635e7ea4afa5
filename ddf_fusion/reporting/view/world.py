"""Draws what no single robot knows: the truth, and close-ups of all the robots' estimates."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ddf_fusion.evaluation.beliefs import Belief, drawn_variables
from ddf_fusion.graph.linalg import Array
from ddf_fusion.reporting.colours import GREY, WHITE, robot_colours
from ddf_fusion.reporting.view import shapes
from ddf_fusion.reporting.view.shapes import CLOSE_UPS, CROSS, FROM_ABOVE, TRUTH, Kind, Shape
from ddf_fusion.reporting.view.viewport import MAX_CLOSE_UPS, Viewport
from ddf_fusion.scenario.scenario import Scenario

_SQUARE = ((1.0, 1.0), (-1.0, 1.0), (-1.0, -1.0), (1.0, -1.0))
_PANEL, _ABOVE_THE_SCENE = (0.19, 0.2, 0.23), 7.0
# A close-up zooms in only once its contents fill less than this fraction of it.
_EMPTY = 0.4
_ROUND = (1, 1.5, 2, 3, 5, 7, 10, 15)


class WorldView:
    """Ellipses are often too small to see in the scene, so a few get a close-up from above."""

    def __init__(self, scenario: Scenario, viewport: Viewport) -> None:
        self._scenario, self._viewport, self._colours = scenario, viewport, robot_colours(scenario)
        self._keys = {name: key for key, name in enumerate(drawn_variables(scenario))}
        holders = scenario.topology.holders
        shared_first = sorted(self._keys, key=lambda name: len(holders[name]) < 2)
        #: The variables that have a close-up.
        self.magnified = sorted(shared_first[:MAX_CLOSE_UPS], key=self._keys.__getitem__)
        self._widths = dict.fromkeys(self.magnified, 0.0)

    def shapes(self, truth: Mapping[str, Array], beliefs: Mapping[str, Belief]) -> Iterator[Shape]:
        """Draw one step. The beliefs need to have only the `magnified` variables."""
        for name, position in truth.items():
            if name in self._keys or self._scenario.group_of(name):
                key = self._keys.get(name, name)
                yield Shape(Kind.GLYPH, TRUTH, key, position, WHITE, points=CROSS, lift=1.0)
        for number, name in enumerate(self.magnified):
            for shape in self._close_up(number, name, truth.get(name), beliefs):
                yield replace(shape, lift=shape.lift + _ABOVE_THE_SCENE, is_inset=True)

    def _close_up(
        self, number: int, name: str, truth: Array | None, beliefs: Mapping[str, Belief]
    ) -> Iterator[Shape]:
        marginals = {
            robot: b.marginals[name] for robot, b in beliefs.items() if name in b.marginals
        }
        if not marginals:
            return
        means = [marginal.position[:2] for marginal in marginals.values()]
        focus = np.mean(means, axis=0) if truth is None else truth[:2]
        reach = max(
            np.abs(mean - focus).max() + shapes.outline_axes(marginal.covariance, FROM_ABOVE)[1]
            for mean, marginal in zip(means, marginals.values(), strict=True)
        )
        if not _EMPTY * self._widths[name] < 2 * reach <= self._widths[name]:
            self._widths[name] = _round_up(2.4 * reach)
        width, (centre, half) = self._widths[name], self._viewport.close_up(number)
        zoom = 2 * half / width

        key, side = f"{number} panel", (half / self._viewport.unit,) * 2
        yield Shape(Kind.GLYPH, CLOSE_UPS, key, centre, _PANEL, 1, _SQUARE, 0, side, lift=-2.5)
        top, title = centre + np.array([0.0, half]), f"{name[:12]}, {width:g} m"
        yield shapes.label(CLOSE_UPS, f"{number} title", top, title, GREY, clearance=0.3, size=1.8)
        for rank, (robot, marginal) in enumerate(marginals.items()):
            at, colour = centre + zoom * (means[rank] - focus), self._colours[robot]
            magnified, turn = zoom**2 * marginal.covariance, (rank, len(marginals))
            ellipse, dot = f"{number} ellipse of {robot}", f"{number} dot of {robot}"
            yield shapes.ellipse(CLOSE_UPS, ellipse, at, magnified, colour, turn)
            yield Shape(Kind.DOT, CLOSE_UPS, dot, at, colour, 0.6 * shapes.dot_size(*turn))
        if truth is not None:
            yield Shape(Kind.GLYPH, CLOSE_UPS, f"{number} truth", centre, WHITE, points=CROSS)


def _round_up(metres: float) -> float:
    """Return the next round number, from a millimetre upwards."""
    decade = 10.0 ** math.floor(math.log10(max(metres, 1e-3)))
    return next(step * decade for step in _ROUND if step * decade >= metres)

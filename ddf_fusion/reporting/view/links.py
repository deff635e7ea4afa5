"""Draws a robot's links, coloured by the quality of reception, and whose data it lacks."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddf_fusion.evaluation.beliefs import Belief, LinkState, Marginal, landmark_marginal
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.poses import in_space
from ddf_fusion.reporting.colours import robot_colours
from ddf_fusion.reporting.view.shapes import (
    LINKS,
    TEXT_HEIGHT,
    Kind,
    Shape,
    arc,
    label,
    layers_of,
    segment,
)
from ddf_fusion.reporting.view.viewport import Viewport
from ddf_fusion.scenario.locations import location_of
from ddf_fusion.scenario.scenario import Scenario

_COLOURS = {
    LinkState.GOOD: (0.3, 0.72, 0.38),
    LinkState.TROUBLED: (1.0, 0.85, 0.1),
    LinkState.SILENT: (0.95, 0.2, 0.2),
}
_ARCH = tuple((1 - x, y) for x, y in arc(1.0, 0.0, math.pi / 2, 8))
# In the diagram, a link arches over the robots between its ends, by up to this many units.
_RISE = 6.0
_MAX_DELAYS = 4


class LinkView:
    """Each end draws its own half of a link, so a half shows what that end receives.

    Links join the robots in the scene if every robot knows where its neighbours are. Otherwise the
    team is drawn as a diagram below the scene, with the robots in a row.
    """

    def __init__(self, scenario: Scenario, robot: str, viewport: Viewport) -> None:
        self._robot, self._viewport = robot, viewport
        self._colour = robot_colours(scenario)[robot]
        self._numbers = {name: number for number, name in enumerate(scenario.robots)}
        self._locations = {name: _location(scenario, name) for name in scenario.robots}

        def knows(one: str, other: str) -> bool:
            location = self._locations[other]
            return (
                location in scenario.robots[one].scope
                if isinstance(location, str)
                else bool(location)
            )

        self._is_diagram = not all(self._locations.values()) or not all(
            knows(a, b) and knows(b, a) for a, b in scenario.topology.links
        )

    def marginal(self, robot: str, belief: Belief) -> Marginal | None:
        """Return where a belief puts a robot in the scene, if anywhere."""
        location = self._locations[robot]
        return belief.marginals.get(location) if isinstance(location, str) else location

    def shapes(self, belief: Belief) -> Iterator[Shape]:
        """Draw the robot's halves of its links, and its node in the diagram if there is one."""
        if self._is_diagram:
            yield from (replace(shape, is_inset=True) for shape in self._diagram(belief))
            return
        here = self.marginal(self._robot, belief)
        if here:
            yield from self._delays(belief, here.position, TEXT_HEIGHT)
        for neighbour, state in self._links(belief):
            if here and (there := self.marginal(neighbour, belief)):
                middle = np.add(in_space(here.position), in_space(there.position)) / 2
                key = repr((neighbour, self._robot))
                yield segment(LINKS, key, here.position, middle, _COLOURS[state], 0.25)

    def _links(self, belief: Belief) -> Iterator[tuple[str, LinkState]]:
        """In an open team, a robot may be heard before it is a member."""
        return (link for link in belief.links.items() if link[0] in self._numbers)

    def _delays(self, belief: Belief, at: Array, size: float) -> Iterator[Shape]:
        """List under a robot the teammates whose data it is furthest behind with."""
        late = sorted(belief.behind.items(), key=lambda item: -item[1])[:_MAX_DELAYS]
        layer, small = layers_of(self._robot)[0], 0.7 * size
        for row, (teammate, seconds) in enumerate(late):
            text, below = f"{teammate[:14]}: {seconds:.0f} s behind", (2.6 + 1.2 * row) * small
            yield label(layer, f"delay {row}", at, text, self._colour, -math.pi / 2, below, small)

    def _diagram(self, belief: Belief) -> Iterator[Shape]:
        viewport, own, count = self._viewport, self._numbers[self._robot], len(self._numbers)
        at, layer = viewport.diagram_position(own, count), layers_of(self._robot)[0]
        spacing = (viewport.diagram_position(own + 1, count) - at)[0]
        size = min(TEXT_HEIGHT, spacing / viewport.unit / 4)
        yield Shape(Kind.DOT, layer, "seat", at, self._colour, size)
        yield label(layer, "seat name", at, self._robot, self._colour, -math.pi / 2, size=size)
        yield from self._delays(belief, at, size)
        for neighbour, state in self._links(belief):
            offset = self._numbers[neighbour] - own
            rise = viewport.unit * _RISE * (1 - 1 / abs(offset))
            key, stretch = repr((neighbour, self._robot)), (offset * spacing / 2, rise)
            yield Shape(Kind.LINE, LINKS, key, at, _COLOURS[state], 0.4, _ARCH, 0.0, stretch)


def _location(scenario: Scenario, robot: str) -> str | Marginal | None:
    """Return the name of a robot's pose, or else the fixed position of one of its sensors."""
    if (location := location_of(scenario, robot)) is None:
        return None
    if location.name and location.name in scenario.landmarks:
        return landmark_marginal(scenario.landmarks[location.name])
    return location.name or Marginal(location.position, np.zeros((2, 2)))

"""Draws a robot's links, coloured by the quality of reception."""

import math
from collections.abc import Iterator

import numpy as np

from ddf_fusion.evaluation.beliefs import Belief, LinkState, Marginal, landmark_marginal
from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.reporting.colours import robot_colours
from ddf_fusion.reporting.view.shapes import LINKS, TEXT_HEIGHT, Kind, Shape, arc, label, layers_of
from ddf_fusion.reporting.view.viewport import Viewport
from ddf_fusion.scenario.scenario import Scenario, Sensor

_COLOURS = {
    LinkState.GOOD: (0.3, 0.72, 0.38),
    LinkState.TROUBLED: (1.0, 0.85, 0.1),
    LinkState.SILENT: (0.95, 0.2, 0.2),
}
_STRAIGHT = ((0.0, 0.0), (1.0, 0.0))
_ARCH = tuple((1 - x, y) for x, y in arc(1.0, 0.0, math.pi / 2, 8))
# In the diagram, a link arches over the robots between its ends, by up to this many units.
_RISE = 6.0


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
            yield from self._diagram(belief)
            return
        here = self.marginal(self._robot, belief)
        for neighbour, state in belief.links.items():
            if here and (there := self.marginal(neighbour, belief)):
                x, y = (there.position[:2] - here.position[:2]) / 2
                key, at, colour = repr((neighbour, self._robot)), here.position, _COLOURS[state]
                heading, stretch = math.atan2(y, x), (math.hypot(x, y), 1.0)
                yield Shape(Kind.LINE, LINKS, key, at, colour, 0.25, _STRAIGHT, heading, stretch)

    def _diagram(self, belief: Belief) -> Iterator[Shape]:
        viewport, own, count = self._viewport, self._numbers[self._robot], len(self._numbers)
        at, layer = viewport.diagram_position(own, count), layers_of(self._robot)[0]
        spacing = (viewport.diagram_position(own + 1, count) - at)[0]
        size = min(TEXT_HEIGHT, spacing / viewport.unit / 4)
        yield Shape(Kind.DOT, layer, "seat", at, self._colour, size)
        yield label(layer, "seat name", at, self._robot, self._colour, -math.pi / 2, size=size)
        for neighbour, state in belief.links.items():
            offset = self._numbers[neighbour] - own
            rise = viewport.unit * _RISE * (1 - 1 / abs(offset))
            key, stretch = repr((neighbour, self._robot)), (offset * spacing / 2, rise)
            yield Shape(Kind.LINE, LINKS, key, at, _COLOURS[state], 0.4, _ARCH, 0.0, stretch)


def _location(scenario: Scenario, robot: str) -> str | Marginal | None:
    """Return the name of a robot's pose, or else the fixed position of one of its sensors."""
    for name in own_poses(scenario, robot):
        return name
    for sensor in scenario.robots[robot].sensors.values():
        for detector in sensor.detectors.values():
            if detector.station is not None:
                return Marginal(detector.station, np.zeros((2, 2)))
        for observer in _observers(sensor):
            if observer.covariance is None and (marginal := landmark_marginal(observer)):
                return marginal
    return None


def own_poses(scenario: Scenario, robot: str) -> list[str]:
    """Return the planar poses that a robot's odometry drives, then those that carry its sensors.

    It may list its neighbours' poses too, and without odometry only its sensors tell them apart.
    """
    sensors, own = scenario.robots[robot].sensors.values(), scenario.poses_of(robot)
    names = [source.key.target for source in scenario.odometry_of(robot)]
    names += [observer.name for sensor in sensors for observer in _observers(sensor)]
    return [n for n in names if n in own and len(scenario.variables[n].motion.position) > 1]


def _observers(sensor: Sensor) -> Iterator[Variable]:
    for source in (*sensor.sources.values(), *sensor.detectors.values()):
        if isinstance(source, MeasurementSource) and source.observer is not None:
            yield source.observer

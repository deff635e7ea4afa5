"""Draws a robot's links, each as well as the robot hears it."""

import math
from collections.abc import Iterator

import numpy as np

from ddf_fusion.evaluation.beliefs import Belief, LinkState, Spot, fixed_spot
from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.reporting.colours import robot_colours
from ddf_fusion.reporting.view.shapes import LINKS, TEXT_HEIGHT, Kind, Shape, arc, label, layers_of
from ddf_fusion.reporting.view.stage import Stage
from ddf_fusion.scenario.scenario import Scenario, Sensor

_COLOURS = {
    LinkState.GOOD: (0.3, 0.72, 0.38),
    LinkState.TROUBLED: (1.0, 0.85, 0.1),
    LinkState.SILENT: (0.95, 0.2, 0.2),
}
_STRAIGHT = ((0.0, 0.0), (1.0, 0.0))
_RISING = tuple((1 - x, y) for x, y in arc(1.0, 0.0, math.pi / 2, 8))
# A link rises over the seats that it passes, by up to so many units.
_RISE = 6.0


class LinkView:
    """Each end draws its own half of a link, so a half shows what that end receives.

    Links join the robots in the scene if every robot knows where its neighbours are. Otherwise
    the team is drawn as a row of seats below the scene.
    """

    def __init__(self, scenario: Scenario, robot: str, stage: Stage) -> None:
        self._robot, self._stage = robot, stage
        self._colour = robot_colours(scenario)[robot]
        self._numbers = {name: number for number, name in enumerate(scenario.robots)}
        self._homes = {name: _home(scenario, name) for name in scenario.robots}

        def knows(one: str, other: str) -> bool:
            home = self._homes[other]
            return home in scenario.robots[one].scope if isinstance(home, str) else bool(home)

        self._is_seated = not all(self._homes.values()) or not all(
            knows(a, b) and knows(b, a) for a, b in scenario.topology.links
        )

    def spot(self, robot: str, belief: Belief) -> Spot | None:
        """Return where a belief puts a robot in the scene, if anywhere."""
        home = self._homes[robot]
        return belief.spots.get(home) if isinstance(home, str) else home

    def shapes(self, belief: Belief) -> Iterator[Shape]:
        """Draw the robot's halves of its links, and its seat if it has one."""
        if self._is_seated:
            yield from self._seated(belief)
            return
        here = self.spot(self._robot, belief)
        for neighbour, state in belief.links.items():
            if here and (there := self.spot(neighbour, belief)):
                x, y = (there.position[:2] - here.position[:2]) / 2
                yield Shape(
                    Kind.LINE,
                    LINKS,
                    repr((neighbour, self._robot)),
                    here.position,
                    _COLOURS[state],
                    0.25,
                    _STRAIGHT,
                    math.atan2(y, x),
                    (math.hypot(x, y), 1.0),
                )

    def _seated(self, belief: Belief) -> Iterator[Shape]:
        stage, own, count = self._stage, self._numbers[self._robot], len(self._numbers)
        seat, layer = stage.seat(own, count), layers_of(self._robot)[0]
        spacing = (stage.seat(own + 1, count) - seat)[0]
        size = min(TEXT_HEIGHT, spacing / stage.unit / 4)
        yield Shape(Kind.DOT, layer, "seat", seat, self._colour, size)
        yield label(layer, "seat name", seat, self._robot, self._colour, -math.pi / 2, size=size)
        for neighbour, state in belief.links.items():
            seats = self._numbers[neighbour] - own
            rise = stage.unit * _RISE * (1 - 1 / abs(seats))
            key, stretch = repr((neighbour, self._robot)), (seats * spacing / 2, rise)
            yield Shape(Kind.LINE, LINKS, key, seat, _COLOURS[state], 0.4, _RISING, 0.0, stretch)


def _home(scenario: Scenario, robot: str) -> str | Spot | None:
    """Return the name of a robot's pose, or else the fixed place of one of its sensors."""
    for name in ridden_poses(scenario, robot):
        return name
    for sensor in scenario.robots[robot].sensors.values():
        for detector in sensor.detectors.values():
            if detector.station is not None:
                return Spot(detector.station, np.zeros((2, 2)))
        for observer in _observers(sensor):
            if observer.covariance is None and (spot := fixed_spot(observer)):
                return spot
    return None


def ridden_poses(scenario: Scenario, robot: str) -> list[str]:
    """Return the poses in the plane that a robot drives, and then those that it only looks from.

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

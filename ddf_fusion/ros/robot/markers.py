"""What rviz shows. A marker's points are relative to its pose, since rviz has only floats."""

import colorsys
import math
from collections.abc import Callable, Iterable, Sequence
from time import monotonic

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion.evaluation.metrics import ellipse
from ddf_fusion.fusion.data import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.interfaces import topics
from ddf_fusion.ros.robot import qos
from ddf_fusion.ros.robot.base_node import BaseNode
from ddf_fusion.ros.robot.conversion import header
from ddf_fusion.scenario.scenario import Scenario

# Seconds between two sets of markers from one node.
_PERIOD = 0.09


class Painter:
    """Makes a team's markers, sized to suit the spread of its priors."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._drawn = [
            n for n in scenario.variables if n in scenario.targets or n in scenario.poses
        ]
        variances = [
            np.diagonal(np.array(v.covariance))[list(v.motion.position)].max()
            for v in map(scenario.variables.__getitem__, self._drawn)
        ]
        variances += [group.area.area / 25 for group in scenario.groups.values()]
        self._size = float(np.clip(np.sqrt(max(variances, default=1.0)) / 15, 0.1, 0.6))

    def numbered(self, scope: Scope) -> list[tuple[int, str]]:
        """Return the variables of a scope that are drawn, with their markers' numbers."""
        return list(enumerate(filter(scope.__contains__, self._drawn)))

    def estimates(self, estimate: Estimate, names: Iterable[tuple[int, str]]) -> MarkerArray:
        """Draw some of a robot's means and 95 % ellipses in its colour, each under its number."""
        markers, colour, time = [], self._colour(estimate.robot), estimate.time
        for number, name in names:
            mean, covariance = self._scenario.position_of(estimate, name)
            dot = self._marker(
                Marker.SPHERE, f"estimates/{estimate.robot}", number, time, mean, colour
            )
            ring = self._marker(
                Marker.LINE_STRIP, f"ellipses/{estimate.robot}", number, time, mean, colour
            )
            ring.points = points(ellipse(np.zeros(2), covariance))
            if name in estimate.unknown:
                dot.action = ring.action = Marker.DELETE
            markers += [dot, ring]
        return MarkerArray(markers=markers)

    def members(self, estimate: Estimate) -> MarkerArray:
        """Draw a robot's tracks as one set of dots and one of ellipses, so that none outstays."""
        colour, time, robot = self._colour(estimate.robot), estimate.time, estimate.robot
        places = [self._scenario.place_of(track) for track in estimate.tracks or ()]
        dots = self._cloud(
            Marker.SPHERE_LIST, f"members/{robot}", time, [m for m, _ in places], colour
        )
        ends = [end for place in places for end in np.repeat(ellipse(*place, 17), 2, axis=0)[1:-1]]
        rings = self._cloud(Marker.LINE_LIST, f"member ellipses/{robot}", time, ends, colour)
        return MarkerArray(markers=[dots, rings])

    def _cloud(
        self,
        shape: int,
        group: str,
        time: float,
        places: Sequence[Array],
        colour: tuple[float, ...],
    ) -> Marker:
        """Return one marker of many points. With none, it takes the last one away."""
        origin = places[0] if places else np.zeros(2)
        marker = self._marker(shape, group, 0, time, origin, colour)
        marker.points = points(place - origin for place in places)
        marker.action = Marker.ADD if places else Marker.DELETE
        return marker

    def _colour(self, robot: str) -> tuple[float, ...]:
        return colorsys.hsv_to_rgb(0.618 * list(self._scenario.robots).index(robot) % 1, 0.7, 1.0)

    def _marker(
        self, shape: int, group: str, number: int, time: float, at: Array, colour: tuple[float, ...]
    ) -> Marker:
        marker = Marker(header=header(self._scenario, time), ns=group, id=number, type=shape)
        marker.pose.position = points([at])[0]
        marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        if shape in (Marker.LINE_STRIP, Marker.LINE_LIST):
            marker.scale.x = self._size / 3
        else:
            marker.scale.x = marker.scale.y = marker.scale.z = self._size
        return marker


class MarkerFeed:
    """A node's markers, drawn only when a set is due and somebody listens."""

    def __init__(self, node: BaseNode) -> None:
        self._publisher = node.create_publisher(MarkerArray, topics.MARKERS, qos.OUTPUT)
        self._painted = -math.inf

    def offer(self, draw: Callable[[], MarkerArray]) -> None:
        """Publish what `draw` makes, if it is wanted."""
        if monotonic() - self._painted >= _PERIOD and self._publisher.get_subscription_count():
            self._painted = monotonic()
            if (drawn := draw()).markers:
                self._publisher.publish(drawn)


def points(positions: Iterable[Array]) -> list[Point]:
    """Return positions in two or three dimensions as Points."""
    return [Point(**dict(zip("xyz", position.tolist(), strict=False))) for position in positions]

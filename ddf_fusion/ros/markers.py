"""What rviz shows. A marker's points are relative to its pose, since rviz has only floats."""

import colorsys
import math
from collections.abc import Callable, Iterable, Mapping
from time import monotonic

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion.evaluation.metrics import ellipse
from ddf_fusion.fusion.data import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.recordings import topics
from ddf_fusion.ros import qos
from ddf_fusion.ros.base_node import BaseNode
from ddf_fusion.ros.conversion import header
from ddf_fusion.scenario.scenario import Scenario

# Seconds between two sets of markers from one node.
_PERIOD = 0.09
_WHITE, _GREY = (1.0, 1.0, 1.0), (0.6, 0.6, 0.6)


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
        self._size = float(np.clip(np.sqrt(max(variances, default=1.0)) / 15, 0.1, 0.6))

    def estimates(self, estimate: Estimate) -> MarkerArray:
        """Draw one robot's means and 95 % ellipses, in its own colour."""
        markers, colour, time = [], self._colour(estimate.robot), estimate.time
        for number, name in enumerate(filter(estimate.scope.__contains__, self._drawn)):
            mean, covariance = self._scenario.position_of(estimate, name)
            dot = self._marker(
                Marker.SPHERE, f"estimates/{estimate.robot}", number, time, mean, colour
            )
            ring = self._marker(
                Marker.LINE_STRIP, f"ellipses/{estimate.robot}", number, time, mean, colour
            )
            ring.points = _points(ellipse(np.zeros(2), covariance))
            markers += [dot, ring]
        return MarkerArray(markers=markers)

    def world(
        self, time: float, truth: Mapping[str, Array], estimates: Iterable[Estimate]
    ) -> MarkerArray:
        """Draw the truth, the known landmarks, the robots and their links."""
        known = {name: truth[name] for name in self._drawn if name in truth}
        known |= {name: landmark.mean[:2] for name, landmark in self._scenario.landmarks.items()}
        markers = []
        for number, (name, position) in enumerate(known.items()):
            markers.append(self._marker(Marker.CUBE, "truth", number, time, position, _WHITE))
            markers.append(self._label("truth names", number, time, position, name, _WHITE))
        places = {e.robot: place for e in estimates if (place := self._place(e)) is not None}
        for number, robot in enumerate(self._scenario.robots):
            if robot in places:
                markers.append(
                    self._label("robots", number, time, places[robot], robot, self._colour(robot))
                )
        for number, (a, b) in enumerate(self._scenario.topology.links):
            if a in places and b in places:
                line = self._marker(Marker.LINE_LIST, "links", number, time, places[a], _GREY)
                line.points = _points([np.zeros(2), places[b] - places[a]])
                markers.append(line)
        return MarkerArray(markers=markers)

    def _place(self, estimate: Estimate) -> Array | None:
        """A robot is drawn at its pose; one that has none, amid its targets."""
        for among in (self._scenario.poses, self._scenario.targets):
            names = [name for name in estimate.scope.names if name in among and name in self._drawn]
            if names:
                places = [self._scenario.position_of(estimate, name)[0][:2] for name in names]
                return np.array(np.mean(places, axis=0))
        return None

    def _colour(self, robot: str) -> tuple[float, ...]:
        return colorsys.hsv_to_rgb(0.618 * list(self._scenario.robots).index(robot) % 1, 0.7, 1.0)

    def _label(
        self, group: str, number: int, time: float, at: Array, text: str, colour: tuple[float, ...]
    ) -> Marker:
        marker = self._marker(Marker.TEXT_VIEW_FACING, group, number, time, at, colour)
        marker.text, marker.scale.x, marker.scale.y, marker.scale.z = text, 0.0, 0.0, 4 * self._size
        marker.pose.position.y += 4 * self._size
        return marker

    def _marker(
        self, shape: int, group: str, number: int, time: float, at: Array, colour: tuple[float, ...]
    ) -> Marker:
        marker = Marker(header=header(self._scenario, time), ns=group, id=number, type=shape)
        marker.pose.position = _points([at])[0]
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
        self._painter = Painter(node.scenario)
        self._painted = -math.inf

    def offer(self, draw: Callable[[Painter], MarkerArray]) -> None:
        """Publish what `draw` makes, if it is wanted."""
        if monotonic() - self._painted >= _PERIOD and self._publisher.get_subscription_count():
            self._painted = monotonic()
            self._publisher.publish(draw(self._painter))


def _points(positions: Iterable[Array]) -> list[Point]:
    return [Point(**dict(zip("xyz", position.tolist(), strict=False))) for position in positions]

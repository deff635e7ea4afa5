"""What rviz shows of a simulated team beyond each robot's estimates."""

from collections.abc import Iterable, Mapping

import numpy as np
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion.fusion.data import Estimate
from ddf_fusion.graph.linalg import Array
from ddf_fusion.ros.robot.markers import Painter, points

_WHITE, _GREY = (1.0, 1.0, 1.0), (0.6, 0.6, 0.6)


class WorldPainter(Painter):
    """Draws what only the monitor knows."""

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
        if self._scenario.groups:
            members = [place for name, place in truth.items() if self._scenario.group_of(name)]
            markers.append(self._cloud(Marker.CUBE_LIST, "true members", time, members, _WHITE))
        places = {e.robot: place for e in estimates if (place := self._place(e)) is not None}
        for number, robot in enumerate(self._scenario.robots):
            if robot in places:
                markers.append(
                    self._label("robots", number, time, places[robot], robot, self._colour(robot))
                )
        for number, (a, b) in enumerate(self._scenario.topology.links):
            if a in places and b in places:
                line = self._marker(Marker.LINE_LIST, "links", number, time, places[a], _GREY)
                line.points = points([np.zeros(2), places[b] - places[a]])
                markers.append(line)
        return MarkerArray(markers=markers)

    def _place(self, estimate: Estimate) -> Array | None:
        """A robot is drawn at its pose; one that has none, amid its targets."""
        for among in (self._scenario.poses_of(estimate.robot), self._scenario.targets):
            names = [name for name in estimate.scope.names if name in among and name in self._drawn]
            if names:
                places = [self._scenario.position_of(estimate, name)[0][:2] for name in names]
                return np.array(np.mean(places, axis=0))
        return None

    def _label(
        self, group: str, number: int, time: float, at: Array, text: str, colour: tuple[float, ...]
    ) -> Marker:
        marker = self._marker(Marker.TEXT_VIEW_FACING, group, number, time, at, colour)
        marker.text, marker.scale.x, marker.scale.y, marker.scale.z = text, 0.0, 0.0, 4 * self._size
        marker.pose.position.y += 4 * self._size
        return marker

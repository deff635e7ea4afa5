"""Converts the view's shapes to rviz markers and publishes them. They expire with their node."""

import math
import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from time import monotonic, thread_time

import numpy as np
from geometry_msgs.msg import Point
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion.errors import InputError
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import topics
from ddf_fusion.reporting.view.shapes import TRAIL_SECONDS, Kind, Shape
from ddf_fusion.reporting.view.viewport import Viewport
from ddf_fusion.ros.common import conversion, qos
from ddf_fusion.ros.common.base_node import BaseNode

#: A marker's namespace and id.
Identity = tuple[str, int]

_TYPES = {
    Kind.DOT: Marker.CYLINDER,
    Kind.GLYPH: Marker.TRIANGLE_LIST,
    Kind.LINE: Marker.LINE_STRIP,
    Kind.TRAIL: Marker.LINE_STRIP,
    Kind.TEXT: Marker.TEXT_VIEW_FACING,
}
_TRAIL_POINTS = 30
# Ids from here on are checksums of names, and those below are the shapes' own numbers.
_NAMED = 2**30
#: Yields some parts of a picture, each with a name. A part replaces the last one of its name.
Drawing = Callable[[], Iterable[tuple[Hashable, Iterable[Shape]]]]
# Seconds between two sets of markers: the minimum, and the maximum while no step is made.
_PERIOD, _REPEAT = 0.09, 1.0
# A marker's lifetime in seconds. A large robot takes longer to redraw each, so variables add to it.
_LIFETIME, _PER_VARIABLE = 3.0, 0.02
# A large picture is drawn less often, so that it takes at most this part of the node's time.
_SHARE = 0.25


class MarkerFactory:
    """Makes markers for a viewport's `unit`, and remembers the trails.

    A marker's points are relative to its pose, since rviz draws in single precision. A shape's
    height goes into those points, so that the pose is the estimate itself.
    """

    def __init__(self, unit: float) -> None:
        self._unit = unit
        self._trails: dict[Identity, deque[tuple[float, Array]]] = {}

    def marker(self, shape: Shape, header: Header, time: float) -> Marker:
        """Return the marker that adds a shape, or moves it."""
        key, (red, green, blue) = shape.key, shape.colour
        number = key if isinstance(key, int) else _NAMED + zlib.crc32(key.encode()) % _NAMED
        marker = Marker(header=header, ns=shape.layer, id=number, type=_TYPES[shape.kind])
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=shape.opacity)
        at, scale, unit = np.append(shape.at, 0.0)[:3], marker.scale, self._unit
        size, height = unit * shape.size, unit * shape.height
        if shape.kind is Kind.DOT:
            scale.x, scale.y, scale.z = size, size, 2 * height
        elif shape.kind is Kind.TEXT:
            at += unit * np.array([*shape.points[0], shape.height])
            # rviz2 takes the width of a space from x.
            marker.text, scale.x, scale.z = shape.text, 0.3 * size, size
        elif shape.kind is Kind.GLYPH:
            rim = unit * shape.outline()
            fan = np.hstack([0 * rim, rim, np.roll(rim, -1, axis=0)]).reshape(-1, 2)
            marker.points = _points(fan, height)
            scale.x = scale.y = scale.z = 1.0
        else:
            is_trail = shape.kind is Kind.TRAIL
            line = self._trail((marker.ns, number), time, at[:2]) if is_trail else shape.outline()
            marker.points, scale.x = _points(line, height), size
        position = marker.pose.position
        position.x, position.y, position.z = at.tolist()
        return marker

    def delete_marker(self, identity: Identity, header: Header) -> Marker:
        """Return the marker that deletes a shape."""
        self._trails.pop(identity, None)
        return Marker(header=header, ns=identity[0], id=identity[1], action=Marker.DELETE)

    def _trail(self, identity: Identity, time: float, at: Array) -> Array:
        trail = self._trails.setdefault(identity, deque())
        while trail and not (time - TRAIL_SECONDS <= trail[0][0] and trail[-1][0] <= time):
            trail.popleft()
        if not trail or time - trail[-1][0] >= TRAIL_SECONDS / _TRAIL_POINTS:
            trail.append((time, at))
        line: Array = np.array([*(point for _, point in trail), at]) - at
        return line


def _points(points: Iterable[Array], height: float) -> list[Point]:
    return [Point(x=x, y=y, z=height) for x, y in np.asarray(points).tolist()]


class MarkerPublisher:
    """Draws only when a set of markers is due and somebody listens."""

    def __init__(self, node: BaseNode, variables: int = 0) -> None:
        self._scenario, view = node.scenario, node.settings.view
        try:
            self.viewport = Viewport.parse(view) if view else Viewport.of(node.scenario)
        except ValueError as error:
            raise InputError(f"parameter view: {error}") from None
        self._publisher = node.create_publisher(MarkerArray, topics.MARKERS, qos.OUTPUT)
        self._factory = MarkerFactory(self.viewport.unit)
        self._lifetime = _LIFETIME + _PER_VARIABLE * variables
        self._shown: dict[Hashable, set[Identity]] = {}
        self._latest: tuple[float, Drawing] | None = None
        #: When the last set was begun, and the least time that its cost puts before the next.
        self._drawn_at, self._pause = -math.inf, 0.0
        node.every(_REPEAT / 2, lambda: self._publish(_REPEAT))

    def offer(self, time: float, drawing: Drawing) -> None:
        """Show the picture of a step, if it is wanted."""
        self._latest = time, drawing
        self._publish(_PERIOD)

    def publish_permanently(self) -> None:
        """Publish the latest picture with markers that never expire."""
        self._lifetime = self._pause = 0.0
        self._publish(0.0)

    def _publish(self, period: float) -> None:
        is_due = monotonic() - self._drawn_at >= max(period, self._pause)
        if self._latest is None or not is_due or not self._publisher.get_subscription_count():
            return
        self._drawn_at, (time, drawing) = monotonic(), self._latest
        began = thread_time()
        lifetime = Duration(seconds=self._lifetime and self._lifetime + self._pause).to_msg()
        header, markers = conversion.header(self._scenario, time), []
        for part, shapes in drawing():
            drawn = [self._factory.marker(shape, header, time) for shape in shapes]
            for marker in drawn:
                marker.lifetime = lifetime
            shown = {(marker.ns, marker.id) for marker in drawn}
            gone = self._shown.get(part, shown) - shown
            markers += [
                *drawn,
                *(self._factory.delete_marker(identity, header) for identity in gone),
            ]
            self._shown[part] = shown
        if markers:
            self._publisher.publish(MarkerArray(markers=markers))
        self._pause = (thread_time() - began) / _SHARE

"""Converts the view's shapes to rviz markers and publishes them. They expire with their node."""

import zlib
from collections import deque
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from ddf_fusion.graph.linalg import Array
from ddf_fusion.reporting.view.shapes import TRAIL_SECONDS, Kind, Shape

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


class Painter:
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

"""Converts the view's shapes to rviz markers and publishes them. They expire with their node."""

import math
import zlib
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from time import monotonic, thread_time
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from rclpy.duration import Duration
from scipy.spatial.transform import Rotation
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion.errors import InputError
from ddf_fusion.evaluation.metrics import ellipse_nees
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import topics
from ddf_fusion.reporting.view.shapes import (
    COMMON_LAYERS,
    DASHES,
    TRAIL_SECONDS,
    WEAVE,
    Kind,
    Shape,
)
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
    Kind.ELLIPSOID: Marker.SPHERE,
}
_ELLIPSOID_OPACITY = 0.25
# rviz warns of a scale of zero, so an ellipsoid is at least this many metres across.
_THINNEST = 1e-4
# Where z is to be read as a height, shapes cover each other by only this part of their `height`.
_FLATTENED = 0.1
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
# The robots that share an open team's topic send at most this many sets per second between them.
_TEAM_RATE = 20.0


class MarkerFactory:
    """Makes markers for a viewport's `unit`, and remembers the trails.

    A marker's points are relative to its pose, since rviz draws in single precision. A shape's
    height goes into those points, so that the pose is the estimate itself. A scene with
    heights has a `ground`, which is the z of its insets.
    """

    def __init__(self, unit: float, ground: float | None = None) -> None:
        self._unit, self._ground = unit, ground
        self._trails: dict[Identity, deque[tuple[float, Array]]] = {}

    def marker(self, shape: Shape, header: Header, time: float) -> Marker:
        """Return the marker that adds a shape, or moves it."""
        key, (red, green, blue) = shape.key, shape.colour
        number = key if isinstance(key, int) else _NAMED + zlib.crc32(key.encode()) % _NAMED
        marker = Marker(header=header, ns=shape.layer, id=number, type=_TYPES[shape.kind])
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=shape.opacity)
        scale, unit, ground = marker.scale, self._unit, self._ground
        at = np.append(shape.at, ground if ground and shape.is_inset else 0.0)[:3]
        upward = unit * (1 if ground is None else _FLATTENED)
        size, height = unit * shape.size, upward * shape.height
        if shape.covariance is not None:
            _make_ellipsoid(marker, shape.covariance)
        elif shape.kind is Kind.DOT:
            scale.x, scale.y, scale.z = size, size, 2 * height
        elif shape.kind is Kind.TEXT:
            right, up = unit * np.array(shape.points[0])
            at += (right, up, height) if ground is None else (right, 0.0, up + height)
            # rviz2 takes the width of a space from x.
            marker.text, scale.x, scale.z = shape.text, 0.3 * size, size
        elif shape.kind is Kind.GLYPH:
            rim = unit * shape.outline()
            fan = np.hstack([0 * rim, rim, np.roll(rim, -1, axis=0)]).reshape(-1, 2)
            marker.points = _points(np.column_stack([fan, np.full(len(fan), height)]))
            scale.x = scale.y = scale.z = 1.0
        else:
            if shape.kind is Kind.TRAIL:
                line = self._trail((marker.ns, number), time, at)
            else:
                climbed = np.linspace(0.0, shape.climb, len(shape.points))
                line = np.column_stack([shape.outline(), climbed + upward * _weave(shape)])
            if shape.is_dashed:
                marker.type, line = Marker.LINE_LIST, _dashes(line)
            marker.points, scale.x = _points(np.add(line, (0.0, 0.0, height))), size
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


def _points(points: Array) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in points.tolist()]


def _weave(shape: Shape) -> Array:
    """Return how many units each point of a line is raised, so that it is on top in its `turn`."""
    rank, robots = shape.turn
    u, v = np.transpose(shape.points)
    angles = np.arctan2(v, u) + shape.heading - math.pi * rank / robots
    raised: Array = (WEAVE if robots > 1 else 0.0) * np.cos(2 * angles)
    return raised


def _dashes(line: Array) -> Array:
    """Return the two ends of each dash along a line."""
    lengths = np.append(0.0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    ends = np.linspace(0.0, lengths[-1], 2 * DASHES, endpoint=False)
    return np.column_stack([np.interp(ends, lengths, axis) for axis in line.T])


def _make_ellipsoid(marker: Marker, covariance: Array) -> None:
    """A sphere's scale is its diameter along each axis of its pose."""
    variances, axes = np.linalg.eigh(covariance)
    diameters = 2 * np.sqrt(ellipse_nees(3) * variances.clip(min=0.0))
    scale, turn = marker.scale, marker.pose.orientation
    scale.x, scale.y, scale.z = diameters.clip(min=_THINNEST).tolist()
    right_handed = axes * np.sign(np.linalg.det(axes))
    turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(right_handed).as_quat().tolist()
    marker.color.a = _ELLIPSOID_OPACITY


class MarkerPublisher:
    """Draws only when a set of markers is due, and sends it only where somebody listens.

    Without a `robot`, it is the monitor's. A robot's part of the common layers has its own topic,
    so that labels and the map stay when the robot is unticked.
    """

    def __init__(self, node: BaseNode, robot: str | None = None, variables: int = 0) -> None:
        self._node, self._scenario, view = node, node.scenario, node.settings.view
        try:
            viewport = Viewport.parse(view) if view else Viewport.of(node.scenario)
        except ValueError as error:
            raise InputError(f"parameter view: {error}") from None
        self.viewport = viewport = viewport.completed(node.scenario)
        self._all = node.create_publisher(MarkerArray, topics.MARKERS, qos.OUTPUT)
        self._own = self._team = None
        if robot is None:
            self._common = self._publisher(topics.MONITOR_MARKERS)
        else:
            self._own = self._publisher(topics.markers(robot))
            self._common = self._publisher(topics.common_markers(robot))
            if node.scenario.open is not None:
                self._team = self._publisher(topics.team_markers(node.scenario.open.name))
        self._factory = MarkerFactory(viewport.unit, viewport.ground if viewport.heights else None)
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

    def _publisher(self, topic: str) -> Any:
        return self._node.create_publisher(
            MarkerArray, topic, qos.OUTPUT, event_callbacks=qos.NO_EVENTS
        )

    def _heard(self) -> list[Any]:
        """Return the publishers in use. A view that lists the robot needs no team topic."""

        def heard(*publishers: Any) -> list[Any]:
            return [p for p in publishers if p is not None and p.get_subscription_count()]

        return heard(self._all) + (heard(self._own, self._common) or heard(self._team))

    def _publish(self, period: float) -> None:
        is_due = monotonic() - self._drawn_at >= max(period, self._pause)
        if self._latest is None or not is_due or not (publishers := self._heard()):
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
        parts = {
            self._own: [marker for marker in markers if marker.ns not in COMMON_LAYERS],
            self._common: [marker for marker in markers if marker.ns in COMMON_LAYERS],
        }
        for publisher in publishers:
            if sent := parts.get(publisher, markers):
                publisher.publish(MarkerArray(markers=sent))
        self._pause = (thread_time() - began) / _SHARE
        if publishers == [self._team]:
            self._pause = max(self._pause, len(self._node.scenario.robots) / _TEAM_RATE)

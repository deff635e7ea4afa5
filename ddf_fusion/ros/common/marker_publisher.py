"""Publishes a node's view as rviz markers, which expire when the node is gone."""

import math
from collections.abc import Callable, Hashable, Iterable
from time import monotonic, thread_time

from rclpy.duration import Duration
from visualization_msgs.msg import MarkerArray

from ddf_fusion.errors import InputError
from ddf_fusion.interfaces import topics
from ddf_fusion.reporting.view.shapes import Shape
from ddf_fusion.reporting.view.stage import Stage
from ddf_fusion.ros.common import conversion, qos
from ddf_fusion.ros.common.base_node import BaseNode
from ddf_fusion.ros.common.markers import Identity, Painter

#: Yields some parts of a picture, each with a name. A part replaces the last one of its name.
Drawing = Callable[[], Iterable[tuple[Hashable, Iterable[Shape]]]]

# Seconds between two sets of markers: the minimum, and the maximum while no step is made.
_PERIOD, _REPEAT = 0.09, 1.0
# A marker's lifetime in seconds. A large robot takes longer to redraw each, so variables add to it.
_LIFETIME, _PER_VARIABLE = 3.0, 0.02
# A large picture is drawn less often, so that it takes at most this part of the node's time.
_SHARE = 0.25


class MarkerPublisher:
    """Draws only when a set of markers is due and somebody listens."""

    def __init__(self, node: BaseNode, variables: int = 0) -> None:
        self._scenario, view = node.scenario, node.settings.view
        try:
            self.viewport = Stage.parse(view) if view else Stage.of(node.scenario)
        except ValueError as error:
            raise InputError(f"parameter view: {error}") from None
        self._publisher = node.create_publisher(MarkerArray, topics.MARKERS, qos.OUTPUT)
        self._factory = Painter(self.viewport.unit)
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

    def leave_up(self) -> None:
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

"""Where a bag has a variable's true position."""

from typing import NamedTuple

#: The types that a topic of truth may have.
TRUTH_TYPES = (
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PointStamped",
    "geometry_msgs/msg/TransformStamped",
    "nav_msgs/msg/Odometry",
)


class TruthSource(NamedTuple):
    """Either a topic or a tf frame. The other is empty."""

    topic: str = ""
    frame: str = ""

    def __str__(self) -> str:
        return self.topic or f"the tf frame {self.frame!r}"

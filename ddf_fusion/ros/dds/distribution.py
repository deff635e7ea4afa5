"""Which variable confines discovery to this machine, in the ROS distribution that is installed."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version

RANGE, LOCALHOST_ONLY = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"
# The major versions of rclpy.
_HUMBLE, _JAZZY = 3, 7


def is_read(variable: str) -> bool:
    """Whether ROS reads `RANGE`, which came after Humble, or `LOCALHOST_ONLY`, gone after Jazzy."""
    return _rclpy_version() > _HUMBLE if variable == RANGE else _rclpy_version() <= _JAZZY


@cache
def _rclpy_version() -> int:
    """ROS's wheels do not set ROS_DISTRO, so that cannot be asked."""
    try:
        return int(version("rclpy").partition(".")[0])
    except PackageNotFoundError:
        return _JAZZY

"""Message types from packages that not every installation of ROS has."""

from importlib import import_module
from typing import Any

from ddf_fusion.errors import InputError


def message_type(name: str) -> Any:
    """Return the class of a type such as `nav_msgs/msg/Odometry`."""
    package, _, short = name.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), short)
    except ImportError:
        raise InputError(
            f"{name} needs the ROS package {package}, which is not installed; install it, and "
            "source ROS again"
        ) from None

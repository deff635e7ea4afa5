"""The pose, the tilt and the twist of a robot's body, from the messages of its odometry."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.interfaces.tf.transform import Transform
from ddf_fusion.models.poses import Tilt


class Details(NamedTuple):
    """What a nav_msgs/Odometry says of the body, beyond the measurement that the filter takes."""

    tilt: Tilt | None = None
    #: The linear and the angular velocity in the body frame, and their covariance.
    twist: tuple[Array, Array] | None = None


class OdometrySample(NamedTuple):
    """One message of a robot's own odometry. `stamp` is in nanoseconds."""

    measurement: Measurement
    stamp: int
    #: The frame in the message's header, if it had one.
    frame: str = ""
    #: Only an output needs these, so they are worked out on demand.
    details: Callable[[], Details] = Details


def body_pose(fields: Any, child: Transform) -> Array:
    """Return the body's [x, y, z, roll, pitch, yaw], or raise ValueError.

    `fields` are the pose of a part of the robot, and `child` is that part's pose on the body.
    """
    reading = PoseReading.of(fields)
    if reading.orientation is None or not 1e-6 < math.hypot(*reading.orientation) < 1e6:
        raise ValueError("its quaternion is zero or not finite, so it has no orientation")
    rotation = Rotation.from_quat(reading.orientation).as_matrix() @ child.rotation.T
    (xx, _, _), (yx, _, _), (zx, zy, zz) = rotation.tolist()
    angles = math.atan2(zy, zz), math.atan2(-zx, math.hypot(xx, yx)), math.atan2(yx, xx)
    return np.array([*(reading.position - rotation @ child.origin), *angles])

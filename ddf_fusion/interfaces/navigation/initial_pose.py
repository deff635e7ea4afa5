"""The pose that a user gives a robot, as with rviz's "2D Pose Estimate"."""

import math
from typing import Any

import numpy as np

from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.interfaces.tf.transform import IDENTITY
from ddf_fusion.interfaces.tf.tree import strip_slash
from ddf_fusion.models.poses import SPATIAL, PoseGeometry

# rviz's variances of the position and the heading. Scripts often leave them zero.
_RVIZ_VARIANCES = 0.25, (math.pi / 12) ** 2


def initial_pose(message: Any, frame: str, present: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return a PoseWithCovarianceStamped's mean and covariance, or raise ValueError.

    A z of zero with no variance says nothing, so a spatial pose keeps its `present` height. That
    is correlated with what teammates hold, so its variance grows.
    """
    if (given := strip_slash(message.header.frame_id)) != strip_slash(frame):
        raise ValueError(
            f"it has frame_id {given[:80]!r}, not the team's {frame!r}; in rviz, make that the "
            "fixed frame"
        )
    geometry = PoseGeometry(len(present[0]) - 1)
    mean, covariance = PoseReading.of(message.pose).read_as("pose", geometry.size, IDENTITY)
    assert covariance is not None
    missing = geometry.per_axis(*_RVIZ_VARIANCES) * (covariance.diagonal() == 0)
    if geometry == SPATIAL and missing[2] and not mean[2]:
        mean[2] = present[0][2]
        missing[2] += present[1][2, 2]
    return mean, covariance + np.diag(missing)

"""Puts a scan's detections in the common frame."""

import numpy as np

from ddf_fusion.fusion.types.config import TrackingPlan
from ddf_fusion.fusion.types.payloads import Scan
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.graph.linalg import Array, transposed
from ddf_fusion.models.planar import rotations
from ddf_fusion.tracking.association import Detections
from ddf_fusion.tracking.names import first_detections


def to_common_frame(
    scan: Scan, detector: Detector, plan: TrackingPlan, timeline: Timeline
) -> Detections:
    """Return the detections of a scan that lie in the robot's interest."""
    points = scan.values.reshape(-1, 2)
    count, scope, bias = len(points), plan.scope, detector.bias
    if detector.station is None:
        axes = rotations(np.zeros(count))
    else:
        x, y = (points - detector.station).T
        axes = rotations(np.arctan2(y, x))
    noise = axes @ detector.covariance @ transposed(axes)
    if scan.covariances.size:
        own = scan.covariances.reshape(-1, 2, 2)
        noise = np.where(own.any(axis=(1, 2), keepdims=True), own, noise)
    terms = np.zeros((count, 2, scope.size + 3))
    if bias is not None:
        points = points - axes @ bias.mean
        if bias.name in scope:
            terms[..., scope.slices[bias.name]] = axes
    pose = scan.pose[:3] if scan.pose.size else None
    if detector.observer is not None:
        origin = detector.observer.mean if pose is None else pose
        points, noise = _from_body(detector, origin, points, noise)
    if pose is None:
        terms[:, 0, -3] = terms[:, 1, -2] = detector.persistent_variance**0.5
    else:
        shared = _pose_error(points - pose[:2], scan.pose[3:].reshape(3, 3))
        # The pose's error counts twice: as if it were new in each scan, and as if it never changed.
        terms[..., -3:-1] = _roots(shared + detector.persistent_variance * np.eye(2))
        noise = noise + shared
    terms[..., -1] = -points
    rows, view, group = np.arange(count), detector.view(pose), detector.group
    if plan.interest is not None:
        rows = rows[plan.interest.depth(points) > 0]
    return Detections(
        first_detections(scan.time - timeline.start, detector.number, rows),
        terms[rows],
        noise[rows],
        detector.detection_probability,
        [view] if plan.interest is None else [view, plan.interest],
        detector.false_alarms / view.area,
        group.arrivals * timeline.dt / group.area.area,
    )


def _from_body(detector: Detector, pose: Array, values: Array, noise: Array) -> tuple[Array, Array]:
    if detector.model.quantity == "range_bearing":
        slopes = rotations(values[:, 1] + pose[2])
        points = slopes[..., 0] * values[:, :1]
        slopes[..., 1] *= values[:, :1]
    else:
        slopes = rotations(np.full(len(values), pose[2]))
        points = (slopes @ values[..., None])[..., 0]
    return pose[:2] + points, slopes @ noise @ transposed(slopes)


def _pose_error(arms: Array, covariance: Array) -> Array:
    """Return the covariance that a pose's error gives to the points at the ends of some arms."""
    slopes = np.tile(np.eye(2, 3), (len(arms), 1, 1))
    slopes[..., 2] = arms[:, ::-1] * (-1.0, 1.0)
    spreads: Array = slopes @ covariance @ transposed(slopes)
    return spreads


def _roots(matrices: Array) -> Array:
    """Return the symmetric square roots of 2 x 2 covariances."""
    root = np.sqrt(np.linalg.det(matrices).clip(min=0.0))[:, None, None]
    trace = np.trace(matrices, axis1=1, axis2=2)[:, None, None]
    roots: Array = (matrices + root * np.eye(2)) / np.sqrt(trace + 2 * root)
    return roots

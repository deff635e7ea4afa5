"""Builds scans from the robot's own detections, and converts any scan to the common frame."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.types.config import TrackingPlan
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.payloads import Scan
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.fusion.types.timeline import Timeline
from ddf_fusion.graph.linalg import Array, transposed
from ddf_fusion.models.angles import wrapped
from ddf_fusion.models.poses import rotations
from ddf_fusion.tracking.association import Detections
from ddf_fusion.tracking.ids import MAX_DETECTIONS, make_ids

#: By name, the mean and covariance of each known pose that a detector is mounted on.
PoseBeliefs = Mapping[str, tuple[Array, Array]]

_EMPTY = np.zeros(0)


class ScanAssembler:
    """Collects detections with one stamp into a scan, and adds the pose that it was taken from."""

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._open: dict[tuple[Detector, float], list[AnyReading]] = defaultdict(list)
        self._poses: dict[int, PoseBeliefs] = {}

    def store_poses(self, step: int, poses: PoseBeliefs) -> None:
        """Remember a step's poses, for as long as a late scan may need them."""
        self._poses[step] = poses
        while (oldest := next(iter(self._poses))) < step - self._context.lag - 1:
            del self._poses[oldest]

    def add(self, reading: AnyReading) -> None:
        """Take some or all of a scan."""
        assert isinstance(reading.source, Detector)
        self._open[reading.source, reading.time].append(reading)

    def flush(self) -> Iterator[Scan]:
        """Close and yield the open scans."""
        parts, self._open = self._open, defaultdict(list)
        for (detector, time), readings in parts.items():
            pose = self._pose(detector, time) if detector.is_mobile else _EMPTY
            if pose is None:
                detail = "its scans are not used until the robot's pose is known"
                self._warn(detector, "no_pose", time, detail)
                continue
            rows = self._detections(detector, time, readings)
            covariances = rows[:, 2:].ravel() if rows[:, 2:].any() else _EMPTY
            yield Scan(detector.number, time, rows[:, :2].ravel(), covariances, pose)

    def report_overflow(self, detector: Detector, time: float, limit: int) -> None:
        """Warn of a scan for which its step had no room."""
        detail = f"only {limit} of its scans are used per step; lower its rate, or shorten dt"
        self._warn(detector, "flood", time, detail)

    def _detections(self, detector: Detector, time: float, readings: list[AnyReading]) -> Array:
        """Return sorted, distinct rows of a value (2 numbers) and its own covariance (4)."""
        rows = np.concatenate([_to_rows(reading) for reading in readings])
        if len(rows) > MAX_DETECTIONS:
            detail = (
                f"a scan has {len(rows)} detections, and only the first {MAX_DETECTIONS} are "
                "used; raise the detector's threshold"
            )
            self._warn(detector, "flood", time, detail)
            rows = rows[:MAX_DETECTIONS]
        model = detector.model
        if detector.observer is not None:
            rows = rows[np.array([model.is_return(row[:2]) for row in rows], bool)]
        rows = rows[np.lexsort(rows.T[::-1])]
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
        return rows[is_new]

    def _pose(self, detector: Detector, time: float) -> Array | None:
        """Return the mean and covariance. Between steps, the mean is extrapolated linearly."""
        assert detector.observer is not None
        name, timeline = detector.observer.name, self._context.config.timeline
        step, offset = timeline.locate(time)
        if name not in self._poses.get(step, {}):
            return None
        mean, covariance = self._poses[step][name]
        if offset and name in self._poses.get(step - 1, {}):
            moved = wrapped(mean - self._poses[step - 1][name][0], [2])
            mean = mean + moved * offset / timeline.dt
        return np.append(mean, covariance)

    def _warn(self, detector: Detector, cause: str, time: float, detail: str) -> None:
        self._context.ledger.record(Notice(sensor_label(*detector.sensor), cause, time, detail))


def _to_rows(reading: AnyReading) -> Array:
    rows = np.zeros((len(reading.value) // 2, 6))
    rows[:, :2] = reading.value.reshape(-1, 2)
    if reading.covariance is not None:
        rows[:, 2:] = reading.covariance.reshape(-1, 4)
    return rows


def to_common_frame(
    scan: Scan,
    detector: Detector,
    plan: TrackingPlan,
    timeline: Timeline,
    persistent: Sequence[Detector],
) -> Detections:
    """Return the detections of a scan that lie in the robot's region of interest.

    `persistent` lists the detectors that have a persistent error, in the order of their columns.
    """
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
    terms = np.zeros((count, 2, scope.size + 2 * len(persistent) + 3))
    if bias is not None:
        points = points - axes @ bias.mean
        if bias.name in scope:
            terms[..., scope.slices[bias.name]] = axes
    pose = scan.pose[:3] if scan.pose.size else None
    if detector.observer is not None:
        origin = detector.observer.mean if pose is None else pose
        points, noise = _from_body(detector, origin, points, noise)
    if detector.persistent_variance:
        column = scope.size + 2 + 2 * persistent.index(detector)
        terms[:, 0, column] = terms[:, 1, column + 1] = detector.persistent_variance**0.5
    if pose is not None:
        shared = _pose_covariances(points - pose[:2], scan.pose[3:].reshape(3, 3))
        # The pose's error counts twice: as if it were new in each scan, and as if it never changed.
        terms[..., scope.size : scope.size + 2] = _square_roots(shared)
        noise = noise + shared
    terms[..., -1] = -points
    rows, view, group = np.arange(count), detector.view(pose), detector.group
    if plan.interest is not None:
        rows = rows[plan.interest.depth(points) > 0]
        terms, noise = terms[rows], noise[rows]
    return Detections(
        make_ids(scan.time - timeline.start, detector.number, rows),
        terms,
        noise,
        detector.detection_probability,
        [view] if plan.interest is None else [view, plan.interest],
        detector.false_alarms / view.area,
        group.arrivals * timeline.dt / group.area.area,
    )


def _from_body(detector: Detector, pose: Array, values: Array, noise: Array) -> tuple[Array, Array]:
    """Transform detections and their covariances (J R J') from a pose's frame to the common one."""
    if detector.model.quantity == "range_bearing":
        jacobians = rotations(values[:, 1] + pose[2])
        points = jacobians[..., 0] * values[:, :1]
        jacobians[..., 1] *= values[:, :1]
    else:
        jacobians = rotations(np.full(len(values), pose[2]))
        points = (jacobians @ values[..., None])[..., 0]
    return pose[:2] + points, jacobians @ noise @ transposed(jacobians)


def _pose_covariances(arms: Array, covariance: Array) -> Array:
    """Return J P J', the covariance that a pose's error gives to points at some lever arms."""
    jacobians = np.tile(np.eye(2, 3), (len(arms), 1, 1))
    jacobians[..., 2] = arms[:, ::-1] * (-1.0, 1.0)
    covariances: Array = jacobians @ covariance @ transposed(jacobians)
    return covariances


def _square_roots(matrices: Array) -> Array:
    """Return the square roots of 2 x 2 covariances: (M + d I) / sqrt(tr M + 2 d), d^2 = det M."""
    root = np.sqrt(np.linalg.det(matrices).clip(min=0.0))[:, None, None]
    trace = np.trace(matrices, axis1=1, axis2=2)[:, None, None]
    roots: Array = (matrices + root * np.eye(2)) / np.sqrt(trace + 2 * root)
    return roots

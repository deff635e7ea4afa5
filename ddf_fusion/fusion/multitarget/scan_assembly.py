"""Gathers the robot's own detections into scans, and gives each the pose that it was taken from."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from ddf_fusion.errors import Notice
from ddf_fusion.fusion.types.context import RunContext
from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.payloads import Scan
from ddf_fusion.fusion.types.readings import AnyReading
from ddf_fusion.fusion.types.sources import Detector
from ddf_fusion.graph.linalg import Array
from ddf_fusion.models.angles import wrapped
from ddf_fusion.tracking.names import MAX_DETECTIONS

#: By name, the mean and covariance of each known pose that a detector rides on.
PoseBeliefs = Mapping[str, tuple[Array, Array]]

_NOTHING = np.zeros(0)


class ScanAssembler:
    """Detections with one stamp may come one by one, until their scan is `finished`."""

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._open: dict[tuple[Detector, float], list[AnyReading]] = defaultdict(list)
        self._poses: dict[int, PoseBeliefs] = {}

    def note_poses(self, step: int, poses: PoseBeliefs) -> None:
        """Remember a step's poses, for as long as a late scan may need them."""
        self._poses[step] = poses
        while (oldest := next(iter(self._poses))) < step - self._context.lag - 1:
            del self._poses[oldest]

    def add(self, reading: AnyReading) -> None:
        """Take some or all of a scan."""
        assert isinstance(reading.source, Detector)
        self._open[reading.source, reading.time].append(reading)

    def finished(self) -> Iterator[Scan]:
        """Close and yield the open scans."""
        parts, self._open = self._open, defaultdict(list)
        for (detector, time), readings in parts.items():
            pose = self._pose(detector, time) if detector.is_mobile else _NOTHING
            if pose is None:
                detail = "its scans are not used until the robot's pose is known"
                self._notify(detector, "no_pose", time, detail)
                continue
            rows = self._detections(detector, time, readings)
            covariances = rows[:, 2:].ravel() if rows[:, 2:].any() else _NOTHING
            yield Scan(detector.number, time, rows[:, :2].ravel(), covariances, pose)

    def refuse_excess(self, detector: Detector, time: float, most: int) -> None:
        """Report a scan for which its step had no room."""
        detail = f"only {most} of its scans are used per step; lower its rate, or shorten dt"
        self._notify(detector, "flood", time, detail)

    def _detections(self, detector: Detector, time: float, readings: list[AnyReading]) -> Array:
        """Return a row for each: its value and its own covariance. They come out sorted."""
        rows = np.concatenate([_rows(reading) for reading in readings])
        if len(rows) > MAX_DETECTIONS:
            detail = (
                f"a scan has {len(rows)} detections, and only the first {MAX_DETECTIONS} are "
                "used; raise the detector's threshold"
            )
            self._notify(detector, "flood", time, detail)
            rows = rows[:MAX_DETECTIONS]
        model = detector.model
        if detector.observer is not None:
            rows = rows[np.array([model.is_return(row[:2]) for row in rows], bool)]
        rows = rows[np.lexsort(rows.T[::-1])]
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
        return rows[is_new]

    def _pose(self, detector: Detector, time: float) -> Array | None:
        """Between steps, the pose goes on as it came from the step before."""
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

    def _notify(self, detector: Detector, cause: str, time: float, detail: str) -> None:
        self._context.ledger.record(Notice(sensor_label(*detector.sensor), cause, time, detail))


def _rows(reading: AnyReading) -> Array:
    rows = np.zeros((len(reading.value) // 2, 6))
    rows[:, :2] = reading.value.reshape(-1, 2)
    if reading.covariance is not None:
        rows[:, 2:] = reading.covariance.reshape(-1, 4)
    return rows

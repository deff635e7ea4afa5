"""The parts of a vision_msgs/Detection3D, which detectors fill in differently."""

from collections.abc import Sequence
from typing import Any

from ddf_fusion.interfaces.tf.transform import vector
from ddf_fusion.scenario.format.wiring import Wiring


def class_of(detection: Any) -> str | None:
    """Return the class id of the best hypothesis, if there is any."""
    best = _best(detection)
    return None if best is None else str(best.hypothesis.class_id)


def pose_of(detection: Any) -> Any:
    """Return the best hypothesis's pose, or the centre of the box if that pose is left at zero."""
    best = _best(detection)
    has_pose = best is not None and vector(best.pose.pose.position).any()
    return best.pose if has_pose else detection.bbox.center


def find_by_id(detections: Sequence[Any], name: str) -> list[Any]:
    """Return the detections that have this id, or else those that have it as their class."""
    by_id = [each for each in detections if each.id == name]
    return by_id or [each for each in detections if class_of(each) == name]


def select(detections: Sequence[Any], wiring: Wiring) -> list[Any]:
    """Return the detections that pass a sensor's `classes` and `min_score`, the best first."""
    passed = (
        each
        for each in detections
        if (not wiring.classes or class_of(each) in wiring.classes)
        and not _score(each) < wiring.min_score
    )
    return sorted(passed, key=_score, reverse=True)


def _best(detection: Any) -> Any:
    return max(detection.results, key=lambda result: result.hypothesis.score, default=None)


def _score(detection: Any) -> float:
    best = _best(detection)
    return 0.0 if best is None else float(best.hypothesis.score)

"""The parts of a vision_msgs/Detection3D, which detectors fill in differently.

Before Galactic a result was its own hypothesis, whose class was named `id`. A detection's own id
was its `tracking_id` in Foxy, and in ROS 1 it has none.
"""

from collections.abc import Sequence
from typing import Any

from ddf_fusion.interfaces.sensors.geometry import PoseReading
from ddf_fusion.scenario.format.wiring import Wiring


def id_of(detection: Any) -> str:
    """Return the id that tells a detection's object from others, or "" if it has none."""
    return str(getattr(detection, "id", "") or getattr(detection, "tracking_id", ""))


def class_of(detection: Any) -> str | None:
    """Return the class id of the best hypothesis, if there is any."""
    best = _best(detection)
    if best is None:
        return None
    hypothesis = _hypothesis(best)
    return str(hypothesis.class_id if hasattr(hypothesis, "class_id") else hypothesis.id)


def pose_of(detection: Any) -> Any:
    """Return the best hypothesis's pose, or the centre of the box if that pose is left at zero."""
    best = _best(detection)
    has_pose = best is not None and PoseReading.of(best.pose).position.any()
    return best.pose if has_pose else detection.bbox.center


def find_by_id(detections: Sequence[Any], name: str) -> list[Any]:
    """Return the detections that have this id, or else those that have it as their class."""
    by_id = [each for each in detections if id_of(each) == name]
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


def _hypothesis(result: Any) -> Any:
    return getattr(result, "hypothesis", result)


def _best(detection: Any) -> Any:
    return max(detection.results, key=lambda result: _hypothesis(result).score, default=None)


def _score(detection: Any) -> float:
    best = _best(detection)
    return 0.0 if best is None else float(_hypothesis(best).score)

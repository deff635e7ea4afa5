"""The layouts that standard types have had, for a bag that does not give its own.

Of the types that sensors read, two have changed. sensor_msgs/Range gained its `variance` in Iron,
and vision_msgs/Detection3D was rearranged for Foxy and again for Galactic.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

from ddf_fusion.interfaces.wire.cdr import type_store

_HEADER = "std_msgs/Header header"
_TRANSFORMS = ["geometry_msgs/TransformStamped[] transforms"]
_DETECTION = [_HEADER, "ObjectHypothesisWithPose[] results", "BoundingBox3D bbox"]
_CLOUD = "sensor_msgs/PointCloud2 source_cloud"
_POSE = "geometry_msgs/PoseWithCovariance pose"
# What `rosbags` lacks: the types that never changed, and by generation those that did.
_UNCHANGED = {
    "tf/msg/tfMessage": _TRANSFORMS,
    "tf2_msgs/msg/TFMessage": _TRANSFORMS,
    "vision_msgs/msg/Detection3DArray": [_HEADER, "Detection3D[] detections"],
    "vision_msgs/msg/BoundingBox3D": ["geometry_msgs/Pose center", "geometry_msgs/Vector3 size"],
}
_SINCE_GALACTIC = {
    "vision_msgs/msg/Detection3D": [*_DETECTION, "string id"],
    "vision_msgs/msg/ObjectHypothesisWithPose": ["ObjectHypothesis hypothesis", _POSE],
    "vision_msgs/msg/ObjectHypothesis": ["string class_id", "float64 score"],
}
_FOXY = {
    "vision_msgs/msg/Detection3D": [*_DETECTION, _CLOUD, "bool is_tracking", "string tracking_id"],
    "vision_msgs/msg/ObjectHypothesisWithPose": ["string id", "float64 score", _POSE],
}
_NOETIC = {
    "vision_msgs/msg/Detection3D": [*_DETECTION, _CLOUD],
    "vision_msgs/msg/ObjectHypothesisWithPose": ["int64 id", "float64 score", _POSE],
}
# By encoding, newest first. A bag that was converted from ROS 1 has Noetic's detections in CDR.
_GENERATIONS = {
    "cdr": [("ros2_jazzy", _SINCE_GALACTIC), ("ros2_foxy", _FOXY), ("ros2_foxy", _NOETIC)],
    "ros1": [("ros1_noetic", _NOETIC)],
}


def known_stores(encoding: str) -> Iterator[Any]:
    """Yield a type store for each generation of messages in "cdr" or "ros1", the newest first."""
    return (_store(encoding, index) for index in range(len(_GENERATIONS[encoding])))


@cache
def _store(encoding: str, index: int) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    distribution, changed = _GENERATIONS[encoding][index]
    store = get_typestore(Stores(distribution))
    types = {k: v for k, v in type_store().fielddefs.items() if k.startswith("ddf_fusion/")}
    for kind, fields in (_UNCHANGED | changed).items():
        types.update(get_types_from_msg("\n".join(fields), kind))
    store.register(types)
    return store

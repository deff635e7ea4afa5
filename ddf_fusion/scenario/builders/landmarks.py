"""Builds a scenario's known points: landmarks in the common frame, and tags on poses."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ddf_fusion.errors import unknown
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.models.constant import ConstantPose, ListedLandmark
from ddf_fusion.models.control import Control
from ddf_fusion.scenario.format.location import Spec, YamlLocation


class Tag(NamedTuple):
    """A point in the body frame of a pose, and the way that it faces there."""

    pose: str
    position: Sequence[float]
    heading: float


def build_landmark(name: str, given: Sequence[float] | Spec, dt: float) -> Variable:
    """Build one entry of `landmarks`."""
    if isinstance(given, Mapping):
        state = np.array([*given["position"], given.get("heading", 0.0)], dtype=float)
        return Variable(name, ConstantPose(len(state), dt), state, None, Control(0))
    state = np.array(given, dtype=float)
    return Variable(name, ListedLandmark(len(state), dt), state, None, Control(0))


def build_tags(
    document: Spec, declared: Mapping[str, Variable], location: YamlLocation
) -> dict[str, Tag]:
    """Build `tags`, given the variables and landmarks."""
    tags = {}
    for name, spec in document.get("tags", {}).items():
        here, pose = location / "tags" / name, str(spec["pose"])
        if name in declared or name in document.get("groups", {}):
            raise here.error(f"{name!r} is the name of a variable, a landmark or a group too")
        if pose not in declared:
            raise (here / "pose").error(unknown("variable", pose, declared))
        if not declared[pose].motion.pose_geometry:
            raise (here / "pose").error(
                f"{pose!r} has no heading to carry a tag around; name a pose, such as a unicycle "
                "or an xyz_yaw"
            )
        tags[name] = Tag(pose, spec["position"], float(spec.get("heading", 0.0)))
    return tags

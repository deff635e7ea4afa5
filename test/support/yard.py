"""Three rovers of an open team. Only `ann` has a fix, and only `cy` can see the crate."""

import numpy as np

from ddf_fusion import Measurement
from support.open_teams import DT, Rovers, rover_profile

CRATE = np.array([3.0, -4.0])
_SENSORS = {
    "ann": {"mocap": {"model": "localizer", "targets": ["self"], "variance": [0.01, 0.01, 0.0004]}},
    "bob": {},
    "cy": {
        "lidar": {"model": "body_position", "pose": "self", "targets": ["crate"], "variance": 0.01}
    },
}


def profile_of(robot):
    """Return a robot's file, which has no robot's name and no prior for its pose."""
    crate = {"model": "constant", "prior": {"mean": [0, 0], "variance": 100}}
    return rover_profile(
        None, _SENSORS[robot], variables={"crate": crate}, own={"variables": ["crate"]}
    )


class Yard(Rovers):
    def __init__(self, seed=0):
        super().__init__({"ann": (0, 0, 0), "bob": (8, 2, 2), "cy": (-4, 9, -1)}, seed)

    def measure(self, robot, step):
        yield from super().measure(robot, step)
        x, y, heading = self.pose(robot, step)
        cos, sin = np.cos(heading), np.sin(heading)
        if robot == "ann":
            value = np.array([x, y, np.arctan2(sin, cos)])
            yield Measurement(step * DT, robot, "mocap", "ann_pose", value)
        if robot == "cy":
            value = np.array([[cos, sin], [-sin, cos]]) @ (CRATE - (x, y))
            yield Measurement(step * DT, robot, "lidar", "crate", value)

"""Poses as 4 x 4 matrices, the fields of messages that hold them, and a feed to give those to."""

from types import SimpleNamespace

import numpy as np

from ddf_fusion import load_scenario
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.interfaces.sensors.feed import SensorFeed
from support.bags import stamp

OPTICAL = (0, 0, 0, -np.pi / 2, 0, -np.pi / 2)


def matrix(x=0, y=0, z=0, roll=0, pitch=0, yaw=0):
    (cr, cp, cy), (sr, sp, sy) = np.cos([roll, pitch, yaw]), np.sin([roll, pitch, yaw])
    result = np.eye(4)
    result[:3, :3] = (
        np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
        @ [[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]]
        @ [[1, 0, 0], [0, cr, -sr], [0, sr, cr]]
    )
    result[:3, 3] = x, y, z
    return result


def vector(*values):
    return dict(zip("xyzw", map(float, values), strict=False))


def quaternion(roll=0, pitch=0, yaw=0):
    (cr, cp, cy), (sr, sp, sy) = (f(np.array([roll, pitch, yaw]) / 2) for f in (np.cos, np.sin))
    return vector(
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def header(time, frame):
    return {"stamp": stamp(time), "frame_id": frame}


def pose(*values):
    return {"position": vector(*values[:3]), "orientation": quaternion(*values[3:])}


def transform(time, parent, child, *values):
    place = {"translation": vector(*[*values, 0, 0, 0][:3]), "rotation": quaternion(*values[3:])}
    return {"header": header(time, parent), "child_frame_id": child, "transform": place}


def decoded(fields):
    """Turn mappings into attributes, as a decoder gives them."""
    if isinstance(fields, dict):
        return SimpleNamespace(**{name: decoded(value) for name, value in fields.items()})
    return [decoded(item) for item in fields] if isinstance(fields, list) else fields


class Feed:
    """Robot a's feed, which keeps what comes out."""

    def __init__(self, team, *static, **overrides):
        self.found, self.ledger = [], Ledger()
        self.feed = SensorFeed(
            load_scenario(team, **overrides), "a", self.found.append, self.ledger.record
        )
        self.tf(*(transform(0, *each) for each in static), topic="/tf_static")

    def tf(self, *transforms, topic="/tf"):
        for tag in self.feed.take_transforms(topic, decoded({"transforms": list(transforms)})):
            self.feed.take_tag(tag, 0)

    def take(self, frame, time=1, topic="/in", until=0, **fields):
        """Return the measurement in a message, if it gives one."""
        count = len(self.found)
        self.feed.take(topic, decoded({"header": header(time, frame), **fields}), time, until)
        return self.found[-1] if len(self.found) > count else None

    @property
    def said(self):
        return "\n".join(self.ledger.summary())


def seer(message=None, model="body_position", target="t", **keys):
    """Robot a, with a pose, a target t, and a sensor that reads the topic /in."""
    place = {
        "model": "unicycle",
        "process_variance": 1e-4,
        "prior": {"mean": [0] * 3, "variance": 1e-4},
    }
    still = {"model": "constant", "prior": {"mean": [0, 0], "variance": 100}}
    sensors = {"wheels": {"model": "odometry", "targets": ["pose"]}}
    sensor = {"model": model, "targets": [target], **keys}
    if message:
        sensor |= {"message": message, "topics": {target: "/in"}}
    if model in ("body_position", "range", "range_bearing", "bearing"):
        sensor["pose"] = "pose"
    sensors |= {"wheels": sensor} if model == "odometry" else {"eye": {"variance": 0.01, **sensor}}
    robot = {"variables": ["pose", "t"], "sensors": sensors}
    return {"dt": 0.1, "variables": {"pose": place, "t": still}, "robots": {"a": robot}}

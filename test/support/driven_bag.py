"""A bag of a robot that drives along x at 0.5 m/s. A row's time is in seconds from `START`."""

import json

import numpy as np

from ddf_fusion.interfaces.wire.cdr import type_store
from support.bags import build, write_bag
from support.frames import header, pose, transform, vector

START = 1_700_000_000
TF = "tf2_msgs/msg/TFMessage"
TWIST = "geometry_msgs/msg/TwistStamped"


def rover(truth=None, names="a"):
    """The first robot's pose is `pose`, and the others' are named after them."""
    variables, robots = {}, {}
    for robot in names:
        name = f"{robot}_pose" if robots else "pose"
        prior = {"mean": [0, 0, 0], "variance": 0.01}
        variables[name] = {"model": "unicycle", "process_variance": 1e-4, "prior": prior}
        wheels = {"model": "odometry", "targets": [name], "message": TWIST}
        wheels["topics"] = {name: "speed"}
        robots[robot] = {"variables": [name], "sensors": {"wheels": wheels}}
    variables["pose"] |= {"truth": truth} if truth else {}
    return {"dt": 0.1, "variables": variables, "robots": robots}


def write_team(folder, document):
    (folder / "team.yaml").write_text(json.dumps(document))
    return folder / "team.yaml"


def driving(robot="a", times=None, stamp=lambda time: START + time):
    twist = {"linear": vector(0.5, 0, 0)}
    return [
        (f"/{robot}/speed", TWIST, t, {"header": header(stamp(t), "base_link"), "twist": twist})
        for t in (np.arange(41) / 10 if times is None else times)
    ]


def mocap(times, place, frame="map", topic="/mocap"):
    kind = "geometry_msgs/msg/PoseStamped"
    return [
        (topic, kind, t, {"header": header(START + t, frame), "pose": pose(*place(t))})
        for t in times
    ]


def on_tf(times, place, parent, child):
    return [
        ("/tf", TF, t, {"transforms": [transform(START + t, parent, child, *place(t))]})
        for t in times
    ]


def bag_of(folder, rows):
    """Each row is a topic, a type, the time of receipt, and those fields that are not zero."""
    store = type_store()
    encoded = [
        (topic, kind, START + time, store.serialize_cdr(build(store, kind, fields), kind))
        for topic, kind, time, fields in sorted(rows, key=lambda row: row[2])
    ]
    return write_bag(folder, encoded)

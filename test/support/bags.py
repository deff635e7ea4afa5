"""Messages as bytes, and bags of them, made without ROS and without the product's writer."""

import numpy as np
import pytest

from ddf_fusion.interfaces.wire.cdr import serialise, type_store

rosbag2 = pytest.importorskip("rosbags.rosbag2", reason="rosbags is not installed")

BATCH = "ddf_fusion/msg/Measurements"
POINT = "geometry_msgs/msg/PointStamped"


def stamp(time):
    return {"sec": int(time), "nanosec": round(time % 1 * 1e9)}


def batch(time, x):
    reading = {"stamp": stamp(time), "sensor": "eye", "target": "t"}
    reading |= {"value": np.array([x, 0.0]), "covariance": []}
    return bytes(serialise({"stamp": stamp(time), "robot": "a", "readings": [reading]}, BATCH))


def point(time, x):
    header = {"stamp": stamp(time), "frame_id": "map"}
    return bytes(serialise({"header": header, "point": {"x": x, "y": 0.1, "z": 0.1}}, POINT))


def build(store, kind, given):
    """Return a message with those of the given fields that it has, and zeros in all the others."""

    def value_of(node, detail, value):
        if node.name == "NAME":
            return build(store, detail, value or {})
        if node.name == "BASE":
            return value if value is not None else "" if detail[0] == "string" else 0
        item, size = detail
        if item[0].name == "NAME":
            return [value_of(*item, each) for each in value or []]
        return np.zeros(size, item[1][0]) if value is None else np.array(value, item[1][0])

    fields = store.fielddefs[kind][1]
    return store.types[kind](**{name: value_of(*spec, given.get(name)) for name, spec in fields})


def write_bag(folder, rows, storage="MCAP", compression="NONE", types=None):
    """Each row is a topic, a type, a receive time in seconds and the message's bytes."""
    writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, kind, time, data in rows:
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, kind, typestore=types or type_store()
                )
            writer.write(connections[topic], round(time * 1e9), data)
    return folder


def sightings(recording):
    return [(m.time, m.value[0]) for m in recording.measurements]

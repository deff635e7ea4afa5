"""Prints what a team publishes, as JSON Lines. Run inside a network namespace by a test."""

import json
import sys

import rclpy
from diagnostic_msgs.msg import DiagnosticArray

from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.msg import Estimate, Measurements, Truth


def emit(kind, message, **fields):
    stamp = message.header.stamp
    print(json.dumps({"kind": kind, "time": stamp.sec + stamp.nanosec / 1e9, **fields}), flush=True)


def on_truth(m):
    emit("truth", m, step=m.step, state=list(m.state))


def on_estimate(m):
    emit(
        "estimate", m, step=m.step, robot=m.robot, mean=list(m.mean), covariance=list(m.covariance)
    )


def on_batch(m):
    readings = [[r.sensor, r.target, list(r.value)] for r in m.readings]
    print(
        json.dumps(
            {"kind": "batch", "time": seconds(m.stamp), "robot": m.robot, "readings": readings}
        ),
        flush=True,
    )


def on_diagnostics(m):
    for status in m.status:
        emit("status", m, name=status.name, values={pair.key: pair.value for pair in status.values})


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("observer")
    node.create_subscription(Truth, "/truth", on_truth, 100)
    node.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 100)
    for robot in sys.argv[1:]:
        node.create_subscription(Estimate, f"/{robot}/estimate", on_estimate, 100)
        node.create_subscription(Measurements, f"/{robot}/measurements", on_batch, 100)
    rclpy.spin(node)

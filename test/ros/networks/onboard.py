"""A robot's other software: `onboard.py ROBOT ORDERS`. Run inside a network namespace by a test.

It publishes what the JSON file ORDERS says at the time, and prints what the robot publishes.
"""

import json
import sys
from pathlib import Path

import rclpy
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, PointStamped
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from ddf_fusion.msg import Estimate


def publish():
    given = json.loads(Path(orders).read_text())
    now = node.get_clock().now().to_msg()
    if "clock" in given:
        now = Time(sec=given["clock"])
        clock.publish(Clock(clock=now))
    for target, x in given.get("see", {}).items():
        header = Header(stamp=now, frame_id=given.get("frame", "map"))
        sightings[target].publish(PointStamped(header=header, point=Point(x=float(x))))


def on_estimate(m):
    print(json.dumps({"name": "estimate", "step": m.step, "mean": list(m.mean)}), flush=True)


def on_diagnostics(m):
    for status in m.status:
        values = {pair.key: pair.value for pair in status.values}
        print(json.dumps({"name": status.name, **values}), flush=True)


if __name__ == "__main__":
    robot, orders = sys.argv[1:]
    rclpy.init()
    node = rclpy.create_node("onboard", namespace=robot)
    clock = node.create_publisher(Clock, "/clock", 10)
    sightings = {t: node.create_publisher(PointStamped, t, 10) for t in ("box", "cone", "door")}
    node.create_subscription(Estimate, "estimate", on_estimate, 100)
    node.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 100)
    node.create_timer(0.05, publish)
    rclpy.spin(node)

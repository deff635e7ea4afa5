"""The sensors of a rover in a `Yard`: `yard_sensors.py ROBOT DT`. Run in a network namespace.

It publishes their readings by the wall clock, and prints each estimate with its time of arrival.
"""

import json
import os
import sys
import time

import rclpy

from ddf_fusion.msg import Estimate, Measurements
from ddf_fusion.ros.team.conversion import batch
from support.open_teams import DT
from support.yard import Yard


def publish():
    global published
    while published < int(time.time() / dt):
        published += 1
        now = published * dt
        publisher.publish(batch(robot, now, yard.measure(robot, round(now / DT))))


def on_estimate(m):
    fields = {name: list(getattr(m, name)) for name in ("variables", "sizes", "mean", "covariance")}
    line = json.dumps({"robot": m.robot, "step": m.step, "came": time.time(), **fields})
    os.write(sys.stdout.fileno(), f"{line}\n".encode())  # In one piece, as rovers share the file.


if __name__ == "__main__":
    robot, dt = sys.argv[1], float(sys.argv[2])
    yard, published = Yard(seed=list(robot.encode())), int(time.time() / dt)
    rclpy.init()
    node = rclpy.create_node("sensors", namespace=robot)
    publisher = node.create_publisher(Measurements, "measurements", 50)
    node.create_subscription(Estimate, "estimate", on_estimate, 100)
    node.create_timer(dt / 10, publish)
    rclpy.spin(node)

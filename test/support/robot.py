"""A real robot node under simulated time."""

import itertools
import json
import sys
from time import sleep

import numpy as np
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from ddf_fusion import load_scenario
from ddf_fusion.msg import Estimate, SubGraph
from ddf_fusion.ros.common.conversion import stamp
from ddf_fusion.ros.team.conversion import estimate_of

NODE = (sys.executable, "-m", "ddf_fusion.ros.main", "robot_node")


def position(kind, time, x, y=0.0, variances=(0.0,) * 6):
    message = kind()
    message.header.stamp, message.header.frame_id = stamp(time), "map"
    point = message.point if kind is PointStamped else message.pose.pose.position
    point.x, point.y = float(x), float(y)
    if kind is not PointStamped:
        message.pose.covariance = np.diag(variances).astype(float).ravel()
    return message


class Robot:
    """Robot a under simulated time, which the test moves."""

    def __init__(self, start, probe, tmp_path, team, *arguments):
        self.file = tmp_path / "team.yaml"
        self.file.write_text(json.dumps(team))
        self.scenario, self.probe = load_scenario(team), probe
        self._flushes = itertools.count()
        self._estimates = probe.listen(Estimate, "/a/estimate")
        self.process = start(
            *NODE,
            "--robot=a",
            "--ros-args",
            "-p",
            f"scenario:={self.file}",
            "-p",
            "use_sim_time:=true",
            *arguments,
        )
        self._clock = probe.node.create_publisher(Clock, "/clock", 10)
        probe.until(lambda: probe.node.count_publishers("/a/estimate") and probe.status("a"))

    def estimate_at(self, time):
        """Move the clock to the end of a step, and return that step's estimate."""
        self._estimates.clear()
        self.probe.until(
            lambda: self._estimates, lambda: self._clock.publish(Clock(clock=stamp(time + 0.09)))
        )
        return estimate_of(self.scenario, "a", self._estimates[-1])

    def flush(self, publisher):
        """Return once the robot hears a publisher, and has read all that it sent.

        A message under a new, wrong name goes out until a diagnostic status complains of it.
        """
        name, message, status = f"wrong{next(self._flushes)}", publisher.msg_type(), "a"
        if publisher.msg_type is SubGraph:
            message.sender, status = name, "a: link from b"
        else:
            message.header.frame_id = name
        if publisher.msg_type is Odometry:
            message.child_frame_id = name
        self.probe.until(
            lambda: repr(name) in self.probe.status(status)["message"],
            lambda: publisher.publish(message) or sleep(0.02),
        )

    def connect(self, kind, topic, qos=10):
        publisher = self.probe.node.create_publisher(kind, topic, qos)
        self.flush(publisher)
        return publisher

"""A deployed robot with the genuine tf2_msgs and vision_msgs."""

import json
import math
import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, TransformStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from ddf_fusion import load_scenario
from ddf_fusion.msg import Estimate
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.conversion import stamp
from ddf_fusion.ros.team.conversion import estimate_of
from support.kalman import assert_is_kalman
from support.robot import NODE
from support.teams import sighting, watchers

NO_WHEEL = "is not installed; it has no wheel"
TFMessage = pytest.importorskip("tf2_msgs.msg", reason=f"tf2_msgs {NO_WHEEL}").TFMessage
pytest.importorskip("rosbags", reason="rosbags is not installed")
POINTS = {"message": "PointStamped", "topics": {"t": "seen"}}
CAMERA = "camera_optical_frame"
# Midway between its two transforms, the base is at (1, 2) and faces north. The camera is 0.5 m
# ahead of it, so what is 3 m ahead of the camera and 1 m to its right is at (2, 5.5).
AHEAD, PLACE = (1.0, -0.2, 3.0), (2.0, 5.5)


def transform(seconds, parent, child, origin, turn=(0, 0, 0, 1)):
    message = TransformStamped(child_frame_id=child)
    message.header.stamp, message.header.frame_id = stamp(seconds), parent
    fill(message.transform.translation, origin)
    fill(message.transform.rotation, turn)
    return message


def fill(fields, values):
    for axis, value in zip("xyzw", values, strict=False):
        setattr(fields, axis, float(value))


def base(seconds, x, y, degrees):
    half = math.radians(degrees) / 2
    return transform(seconds, "map", "base_link", (x, y, 0), (0, 0, math.sin(half), math.cos(half)))


BEFORE, AFTER = base(0.9, 0, 1, 60), base(1.1, 2, 3, 120)
MOUNT = transform(0, "base_link", CAMERA, (0.5, 0, 0.3), (-0.5, 0.5, -0.5, 0.5))


def point(frame=CAMERA):
    message = PointStamped()
    message.header.stamp, message.header.frame_id = stamp(1.0), frame
    fill(message.point, AHEAD)
    return message


@pytest.fixture
def live(start, probe, tmp_path):
    return lambda *words, **options: Live(start, probe, tmp_path, words, **options)


class Live:
    """Robot a at 1.1 s of simulated time. The camera's mount was latched before it started."""

    def __init__(self, start, probe, tmp_path, words, sensor=POINTS, home="/a", tf="/tf"):
        self.probe, self.bag, team = probe, tmp_path / "bag", watchers(**sensor)
        self.scenario = load_scenario(team)
        (tmp_path / "team.yaml").write_text(json.dumps(team))
        static = probe.node.create_publisher(TFMessage, f"{tf}_static", qos.LATCHED)
        static.publish(TFMessage(transforms=[MOUNT]))
        given = f"scenario:={tmp_path}/team.yaml", "use_sim_time:=true", "lag:=30"
        words = *words, *(word for value in given for word in ("-p", value))
        self.process = start(*NODE, "--robot=a", "--ros-args", "-p", f"record:={self.bag}", *words)
        self._estimates = probe.listen(Estimate, f"{home}/estimate")
        self._clock, self._step = probe.node.create_publisher(Clock, "/clock", 10), 10
        self._tf = self.publisher(TFMessage, tf)
        self.seen = self.publisher(PointStamped, f"{home}/seen") if sensor is POINTS else None
        probe.until(lambda: probe.status("a"))
        self.next_estimate()

    def publisher(self, kind, topic):
        publisher = self.probe.node.create_publisher(kind, topic, 10)
        self.probe.until(publisher.get_subscription_count)
        time.sleep(0.3)  # A best-effort reader drops what comes before it has matched as well.
        return publisher

    def send(self, *transforms):
        self._tf.publish(TFMessage(transforms=list(transforms)))

    def next_estimate(self):
        self._step += 1
        tick = Clock(clock=stamp(self._step / 10 + 0.09))
        self.probe.until(
            lambda: self._estimates and self._estimates[-1].step == self._step,
            lambda: self._clock.publish(tick),
        )
        return estimate_of(self.scenario, "a", self._estimates[-1])

    def assert_saw_it_once(self):
        """Both in its belief, and in the replay of its bag. Return its last estimate."""
        self.probe.until(lambda: self.next_estimate().mean[0] > 1, lambda: time.sleep(0.2))
        assert_is_kalman(last := self.next_estimate(), [sighting(1.0, *PLACE)])
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(30) == 0
        assert "WARN" not in self.process.log.read_text()
        from support.bags import sightings

        np.testing.assert_allclose(
            sightings(open_recording(self.bag, self.scenario)), [(1.0, PLACE[0])]
        )
        return last


@pytest.mark.parametrize(
    ("words", "home", "tf"),
    [
        ((), "/a", "/tf"),
        ((), "/a", "/a/tf"),
        (("-r", "__ns:=/fleet/one"), "/fleet/one", "/fleet/one/tf"),
    ],
)
def test_a_point_in_an_optical_frame_of_a_moving_robot(words, home, tf, live):
    a = live(*words, home=home, tf=tf)
    a.send(BEFORE, AFTER)
    a.seen.publish(point())
    a.assert_saw_it_once()


def test_a_point_waits_for_a_late_transform_while_steps_go_on(live):
    a = live()
    a.send(BEFORE)
    a.seen.publish(point())
    time.sleep(0.1)
    assert a.next_estimate().mean[0] == 0
    a.send(AFTER)
    a.assert_saw_it_once()


def test_a_transform_that_never_comes_is_reported_with_both_frames(live, probe):
    a = live()
    a.send(BEFORE)
    a.seen.publish(point())
    probe.until(lambda: "before the stamp" in a.process.log.read_text())
    assert f"/a/seen has frame_id {CAMERA!r}, not 'map'" in a.process.log.read_text()
    assert a.next_estimate().mean[0] == 0


@pytest.mark.parametrize("tf", ["/tf", "/one/tf"])
def test_a_tag_counts_once_also_under_the_remapping_of_nav2(tf, live):
    nav2 = "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"
    words = "-r", "__ns:=/one", *(nav2 if tf != "/tf" else ())
    a = live(*words, sensor={"target_frames": {"t": "tag36h11:0"}}, home="/one", tf=tf)
    a.send(BEFORE, AFTER, transform(1.0, CAMERA, "tag36h11:0", AHEAD))
    a.assert_saw_it_once()


def test_a_detection_is_picked_by_its_id(live):
    vision = pytest.importorskip("vision_msgs.msg", reason=f"vision_msgs {NO_WHEEL}")
    a = live(sensor={"message": "Detection3DArray", "topics": {"t": "seen"}, "ids": {"t": "7"}})
    message = vision.Detection3DArray(header=point().header)
    for name, place in (("6", (9, 9, 9)), ("7", AHEAD)):
        result = vision.ObjectHypothesisWithPose()
        fill(result.pose.pose.position, place)
        message.detections.append(vision.Detection3D(id=name, results=[result]))
    a.send(BEFORE, AFTER)
    a.publisher(vision.Detection3DArray, "/a/seen").publish(message)
    a.assert_saw_it_once()


def test_a_target_is_broadcast_as_its_track_says(live, probe):
    heard, tracks = probe.listen(TFMessage, "/tf"), probe.listen(Odometry, "/a/tracks/t")
    a = live("-p", "broadcast_targets:=true")
    a.send(BEFORE, AFTER)
    a.seen.publish(point())
    last = a.assert_saw_it_once()
    probe.until(lambda: tracks and tracks[-1].header.stamp == stamp(last.time))
    probe.until(lambda: heard[-1].transforms[0].header == tracks[-1].header)
    (sent,), track = heard[-1].transforms, tracks[-1]
    assert sent.child_frame_id == track.child_frame_id == "a/tracks/t"
    origin, place = sent.transform.translation, track.pose.pose.position
    assert (origin.x, origin.y) == (place.x, place.y) == tuple(last.mean[::2])
    assert sent.transform.rotation.w == 1


def test_a_robot_refuses_to_read_its_own_broadcast(start, tmp_path):
    (tmp_path / "team.yaml").write_text(json.dumps(watchers(target_frames={"t": "a/tracks/t"})))
    words = "-p", f"scenario:={tmp_path}/team.yaml", "-p", "broadcast_targets:=true"
    node = start(*NODE, "--robot=a", "--ros-args", *words)
    assert node.wait(60) == 2
    assert "this robot's own estimate" in node.log.read_text()


def test_nothing_is_broadcast_unless_asked_for(live, probe):
    live()
    assert [end.node_name for end in probe.node.get_publishers_info_by_topic("/tf")] == ["probe"]

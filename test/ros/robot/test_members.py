"""A deployed robot that tracks a group."""

import itertools

import numpy as np
import pytest
from geometry_msgs.msg import Point, Pose, PoseArray
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion.msg import Tracks
from ddf_fusion.reporting.view.shapes import track_label
from ddf_fusion.ros.common.conversion import stamp
from support.crowds import posts


@pytest.fixture
def watch(robot, probe):
    """Returns a function that shows a robot people at some places, until a condition holds."""
    a = robot(posts(1, message="PoseArray", topics={"people": "seen"}))
    publisher, steps = probe.node.create_publisher(PoseArray, "/a/seen", 10), itertools.count(5)

    def show(places):
        message = PoseArray(poses=[Pose(position=Point(x=x, y=y)) for x, y in places])
        time = next(steps) / 5
        message.header.stamp, message.header.frame_id = stamp(time), "map"
        publisher.publish(message)
        a.estimate_at(time)

    return lambda places, condition: probe.until(condition, lambda: show(places))


def test_people_come_and_go_on_the_topic_and_in_the_markers(watch, probe):
    tracks, markers = probe.listen(Tracks, "/a/members"), probe.listen(MarkerArray, "/markers")

    def labels():
        latest = {m.id: m for each in markers for m in each.markers if m.ns == "labels"}
        return [m.text for m in latest.values() if m.action == Marker.ADD]

    watch([(2.0, 3.0), (7.0, 1.0)], lambda: tracks and tracks[-1].tracks and len(labels()) == 2)
    first, second = tracks[-1].tracks
    np.testing.assert_allclose([first.mean, second.mean], [(2, 0, 3, 0), (7, 0, 1, 0)], atol=1e-9)
    assert first.id != second.id
    assert (first.group, tracks[-1].header.frame_id) == ("people", "map")
    assert labels() == [track_label(first.id), track_label(second.id)]
    watch([], lambda: not tracks[-1].tracks and not labels())


def test_tracks_are_published_as_detections_too(watch, probe):
    vision = pytest.importorskip("vision_msgs.msg", reason="vision_msgs has no wheel")
    heard = probe.listen(vision.Detection3DArray, "/a/members/objects")
    watch([(2.0, 3.0)], lambda: heard and heard[-1].detections)
    (detection,) = heard[-1].detections
    (result,) = detection.results
    assert (result.hypothesis.class_id, detection.bbox.center.position.y) == ("people", 3)
    assert result.hypothesis.score > 0.9
    assert 0 < result.pose.covariance[0] < 0.1

"""What rviz is sent."""

from unittest.mock import MagicMock

import numpy as np
import pytest
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion import load_scenario
from ddf_fusion.reporting.view.shapes import ARROW, CROSS, Kind, Shape
from ddf_fusion.ros.common import markers
from ddf_fusion.ros.common.markers import MarkerFactory
from support.robot import NODE
from support.teams import watchers


def in_the_frame(marker):
    return np.array(
        [(p.x + marker.pose.position.x, p.y + marker.pose.position.y) for p in marker.points]
    )


def test_a_trail_forgets_the_distant_past_and_a_past_that_the_clock_undid():
    painter = MarkerFactory(0.1)

    def trail(time):
        shape = Shape(Kind.TRAIL, "trails", "t", np.array([5e5 + time, 0]), (1.0, 1.0, 1.0))
        return in_the_frame(painter.marker(shape, Header(), time))[:, 0] - 5e5

    *_, line = map(trail, np.arange(1001) / 10)
    assert (line[0], line[-1]) == (pytest.approx(88, abs=0.5), 100)
    assert 20 < len(line) < 40
    assert trail(95.0).tolist() == [95, 95]


@pytest.mark.parametrize(("glyph", "area"), [(ARROW, 3.7 * 1.7), (CROSS, 2 * 0.396 - 0.22**2)])
def test_a_glyph_is_filled_with_triangles_that_face_up(glyph, area):
    shape = Shape(Kind.GLYPH, "truth", 0, np.zeros(2), (1.0, 1.0, 1.0), points=glyph, heading=1.0)
    corners = in_the_frame(MarkerFactory(2.0).marker(shape, Header(), 0.0)).reshape(-1, 3, 2)
    areas = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(4 * area)


def test_markers_keep_their_ids_are_repeated_while_the_robot_lives_and_expire(robot, probe):
    a = robot(watchers(2), "-p", "view:='0,0,880,800'")
    a.estimate_at(1.0)
    heard = probe.listen(MarkerArray, "/markers")
    probe.until(lambda: len(heard) >= 2)  # The clock stands still, and so does the robot.
    a.estimate_at(2.0)
    probe.until(lambda: heard[-1].markers[0].header.stamp.sec == 2)
    first, last = ([(m.ns, m.id, m.type) for m in heard[n].markers] for n in (0, -1))
    assert first == last
    assert all(2 <= marker.lifetime.sec < 5 for marker in heard[-1].markers)
    by_layer = {marker.ns: marker for marker in heard[-1].markers}
    assert by_layer["links"].color.r > 0.9 > 0.5 > by_layer["links"].color.g  # b is not running.
    assert (by_layer["labels"].text, by_layer["labels"].type) == ("t", Marker.TEXT_VIEW_FACING)
    assert by_layer["labels"].scale.z == pytest.approx(21)


def test_a_bad_view_is_named(start):
    node = start(*NODE, "--robot=left", "--ros-args", "-p", "scenario:=two_robots", "-p", "view:=x")
    assert node.wait(60) == 2
    assert "parameter view: 'x' is not four numbers" in node.log.read_text()


def test_a_costly_picture_is_drawn_less_often_and_lasts_longer(monkeypatch):
    now, node = [0.0], MagicMock(scenario=load_scenario(watchers()))
    node.settings.view = ""
    for clock in ("monotonic", "thread_time"):
        monkeypatch.setattr(markers, clock, lambda: now[0])

    def drawing():
        now[0] += 1.0
        yield None, [Shape(Kind.DOT, "map", 0, np.zeros(2), (1.0, 1.0, 1.0))]

    feed = markers.MarkerPublisher(node)
    while now[0] < 11:
        feed.offer(0.0, drawing)
        now[0] += 0.125
    feed.publish_permanently()
    sent = node.create_publisher().publish.call_args_list
    assert [call.args[0].markers[0].lifetime.sec for call in sent] == [3, 7, 7, 0]

"""What rviz is sent."""

from collections import defaultdict
from unittest.mock import MagicMock

import numpy as np
import pytest
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion import load_scenario
from ddf_fusion.reporting.view.shapes import ARROW, CIRCLE, CROSS, Kind, Shape, ellipse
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


@pytest.mark.parametrize("robots", [2, 3, 8])
def test_each_of_several_equal_ellipses_is_on_top_for_its_share(robots):
    def heights(rank):
        shape = ellipse("l", 0, np.zeros(2), np.diag([1.0, 9]), (1.0, 1.0, 1.0), (rank, robots))
        return [point.z for point in MarkerFactory(0.1).marker(shape, Header(), 0.0).points]

    on_top = np.argmax([heights(rank) for rank in range(robots)], axis=0)
    np.testing.assert_allclose(np.bincount(on_top), len(on_top) / robots, atol=2.5)


def test_a_dashed_line_goes_all_the_way_round_and_is_half_gaps():
    shape = Shape(Kind.LINE, "l", 0, np.ones(2), (1.0, 1.0, 1.0), points=CIRCLE, is_dashed=True)
    marker = MarkerFactory(0.1).marker(shape, Header(), 0.0)
    ends = in_the_frame(marker) - 1
    assert marker.type == Marker.LINE_LIST
    np.testing.assert_allclose(np.ptp(ends, axis=0), 2, atol=0.02)
    assert np.linalg.norm(ends[::2] - ends[1::2], axis=1).sum() == pytest.approx(np.pi, rel=0.01)


OWN, COMMON, TEAM = "/markers/rover", "/markers/rover/common", "/teams/depot/markers"
BOTH = ["estimates/rover", "labels"]


def publisher_heard_on(topics):
    """Return the publisher of an open team's robot, and the layers that it sends by topic."""
    node, sent = MagicMock(scenario=load_scenario("depot")), {}
    node.settings.view = ""
    node.create_publisher = lambda _, topic, *__, **___: MagicMock(
        get_subscription_count=lambda: topic in topics,
        publish=lambda array: sent.setdefault(topic, []).extend(m.ns for m in array.markers),
    )
    return markers.MarkerPublisher(node, "rover"), sent


def two_dots():
    yield None, [Shape(Kind.DOT, layer, 0, np.zeros(2), (1.0, 1.0, 1.0)) for layer in BOTH]


@pytest.mark.parametrize(
    ("heard", "expected"),
    [
        ([], {}),
        (["/markers"], {"/markers": BOTH}),
        ([OWN, COMMON, TEAM], {OWN: BOTH[:1], COMMON: BOTH[1:]}),
        ([COMMON, TEAM], {COMMON: BOTH[1:]}),
        ([TEAM], {TEAM: BOTH}),
        (["/markers", OWN], {"/markers": BOTH, OWN: BOTH[:1]}),
    ],
)
def test_a_picture_is_drawn_once_and_goes_only_where_it_is_wanted(heard, expected):
    (feed, sent), drawing = publisher_heard_on(heard), MagicMock(side_effect=two_dots)
    feed.offer(0.0, drawing)
    assert (sent, drawing.call_count) == (expected, bool(heard))


@pytest.mark.parametrize(("topic", "sets"), [(TEAM, 4), ("/markers", 8)])
def test_the_five_robots_of_a_team_share_its_topics_rate(topic, sets, monkeypatch):
    monkeypatch.setattr(markers, "thread_time", lambda: 0.0)
    feed, sent = publisher_heard_on([topic])
    for eighth in range(8):
        monkeypatch.setattr(markers, "monotonic", lambda now=eighth / 8: now)
        feed.offer(0.0, two_dots)
    assert sent[topic] == BOTH * sets


@pytest.mark.slow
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
    node.settings.view, publishers = "", defaultdict(MagicMock)
    node.create_publisher = lambda _, topic, *__, **___: publishers[topic]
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
    sent = publishers["/markers"].publish.call_args_list
    assert [call.args[0].markers[0].lifetime.sec for call in sent] == [3, 7, 7, 0]

"""What rviz is sent of a team with heights."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from ddf_fusion.reporting.view.robot import RobotView
from ddf_fusion.reporting.view.shapes import ellipse
from ddf_fusion.reporting.view.viewport import Viewport
from ddf_fusion.reporting.view.world import WorldView
from ddf_fusion.ros.common.markers import MarkerFactory
from support.heights import BIRD, CHI_SQUARE, COVARIANCE, DRONE, mixed_team, moment
from support.teams import watchers


def xyz(point):
    return np.array([point.x, point.y, point.z])


def points(marker):
    return xyz(marker.pose.position) + [xyz(point) for point in marker.points]


def markers(*moments, heights=(0, 8)):
    """Return the drone's and the monitor's markers of the last moment, by layer and key."""
    scenario, viewport = mixed_team(), Viewport(-4, -4, 8, 4, heights)
    view, world = RobotView(scenario, "drone", viewport), WorldView(scenario, viewport)
    factory = MarkerFactory(viewport.unit, viewport.ground)
    return {
        (shape.layer.partition("/")[0], shape.key): factory.marker(shape, Header(), m.time)
        for m in moments
        for shape in (*view.all_shapes(m.beliefs["drone"]), *world.shapes(m.truth, m.beliefs))
    }


def test_everything_is_drawn_at_its_height_and_a_heading_is_not_one():
    drawn = markers(moment(0, climbed=-2), moment(1))
    glyphs = {
        ("estimates", "body"): 5,
        ("truth", 0): 5.25,
        ("truth", 1): 0,
        ("map", "landmark anchor"): 2.5,
        ("map", "landmark post"): 0,
    }
    for key, height in glyphs.items():
        np.testing.assert_allclose(points(drawn[key])[:, 2], height, atol=0.05)
    lines = {
        ("links", "('rover', 'drone')"): [DRONE, (4, 0, 2.5)],
        ("estimates", "height of p"): [DRONE, (1, 2, 0)],
        ("trails", "height of bird"): [BIRD, (-3, 1, 0)],
        ("map", "height of anchor"): [(4, 4, 2.5), (4, 4, 0)],
        ("estimates", "trail of p"): [(1, 2, 3), DRONE, DRONE],
    }
    for key, expected in lines.items():
        np.testing.assert_allclose(points(drawn[key]), expected, atol=1e-9)
    assert ("map", "height of post") not in drawn
    x, y, z = xyz(drawn["estimates", "name"].pose.position) - DRONE
    assert (x, y) == pytest.approx((0, 0))
    assert 0.2 < z < 1
    assert [drawn["ellipses", key].type for key in (0, 1)] == [Marker.SPHERE, Marker.LINE_STRIP]


def test_far_above_zero_the_lines_end_where_the_close_ups_lie():
    drawn = markers(moment(climbed=400), heights=(403, 409))
    np.testing.assert_allclose(points(drawn["estimates", "height of p"])[:, 2], [405, 403])
    np.testing.assert_allclose(points(drawn["close-ups", "0 panel"])[:, 2], 403, atol=0.15)


@pytest.mark.parametrize("seed", range(6))
def test_an_ellipsoid_holds_95_percent(seed):
    rng = np.random.default_rng(seed)
    root, sphere = rng.normal(size=(3, 3)), Rotation.random(20, seed).apply([0.5, 0, 0])
    shape = ellipse("layer", 0, DRONE, root @ root.T, (1.0, 1.0, 1.0), (0, 1))
    marker = MarkerFactory(0.1, 0.0).marker(shape, Header(), 0.0)
    turn = marker.pose.orientation
    surface = Rotation.from_quat([*xyz(turn), turn.w]).apply(sphere * xyz(marker.scale))
    whitened = np.linalg.solve(root, (xyz(marker.pose.position) + surface - DRONE).T)
    np.testing.assert_allclose((whitened**2).sum(axis=0), CHI_SQUARE, rtol=1e-4)
    assert 0 < marker.color.a < 1


def test_an_exact_position_has_an_ellipsoid_that_rviz_accepts():
    shape = replace(
        ellipse("l", 0, DRONE, COVARIANCE, (1.0, 1.0, 1.0), (0, 1)), covariance=np.zeros((3, 3))
    )
    assert xyz(MarkerFactory(0.1, 0.0).marker(shape, Header(), 0.0).scale).min() > 0


def test_a_node_that_is_given_only_a_rectangle_still_draws_heights(robot, probe):
    team = watchers()
    team["variables"]["t"]["prior"] = {"mean": [1, 0, 2, 0, 300, 0], "variance": 0.25}
    robot(team, "-p", "view:='0,0,9,9'").estimate_at(1.0)
    heard = probe.listen(MarkerArray, "/markers")
    probe.until(lambda: heard)
    (ellipsoid,) = (m for m in heard[-1].markers if m.type == Marker.SPHERE)
    np.testing.assert_allclose(xyz(ellipsoid.pose.position), (1, 2, 300))
    assert min(m.pose.position.z for m in heard[-1].markers) > 290

"""The oblique camera, and the report's side views."""

import math

import numpy as np
import pytest
import yaml

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.beliefs import Belief, has_heights
from ddf_fusion.evaluation.series import History, Snapshot
from ddf_fusion.evaluation.step_data import preview_positions
from ddf_fusion.reporting.figures import paths
from ddf_fusion.reporting.playback import playback
from ddf_fusion.reporting.report import write_report
from ddf_fusion.reporting.view.projection import from_above, from_the_side
from ddf_fusion.reporting.view.robot import RobotView
from ddf_fusion.reporting.view.rviz import rviz_config
from ddf_fusion.reporting.view.shapes import FROM_THE_SIDE
from ddf_fusion.reporting.view.viewport import Viewport
from support.browser import open_browser, why_no_browser
from support.heights import CHI_SQUARE, COVARIANCE, DRONE, mixed_team, moment
from support.teams import watchers


@pytest.mark.parametrize(
    ("landmark", "expected"),
    [
        ([1, 2, 3], False),
        ({"position": [1, 2], "heading": 3}, False),
        ({"position": [1, 2, 3]}, True),
    ],
)
def test_only_a_height_brings_the_oblique_camera(landmark, expected):
    scenario = load_scenario(watchers() | {"landmarks": {"mast": landmark}})
    assert has_heights(scenario) == expected
    for text in ("0,0,9,9", "0,0,9,9,0,4"):
        assert ("plugins/Orbit" in rviz_config(scenario, Viewport.parse(text))) == expected


@pytest.mark.parametrize("stretch", [(1, 1, 1), (1, 1, 30), (40, 1, 1), (1, 40, 0)])
@pytest.mark.parametrize("origin", [(0, 0, 0), (5e5, 4e6, 450)])
def test_the_oblique_camera_keeps_the_whole_run_in_view_and_large(origin, stretch):
    scenario = load_scenario("swarm")
    visited = np.array(list(preview_positions(scenario, 30, 0))) * stretch + origin
    viewport = Viewport.parse(str(Viewport.of(scenario, visited)))  # As a launch file passes it.
    config = yaml.safe_load(rviz_config(scenario, viewport))["Visualization Manager"]
    view = config["Views"]["Current"]
    yaw, pitch = view["Yaw"], view["Pitch"]
    back = np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])
    right = np.array([-np.sin(yaw), np.cos(yaw), 0])
    ground = config["Displays"][0]["Offset"]["Z"]
    feet = visited * (1, 1, 0) + (0, 0, ground)
    rays = [*visited, *feet] - (list(view["Focal Point"].values()) + view["Distance"] * back)
    screen = rays @ np.transpose([right, np.cross(back, right)]) / -(rays @ back)[:, None]
    screen /= math.tan(math.pi / 8)
    assert (-rays @ back > view["Near Clip Distance"]).all()
    assert (np.abs(screen) < (1.3, 1)).all()
    assert np.ptp(screen, axis=0).max() > 0.5
    assert 0.3 < pitch < 1.2


@pytest.mark.parametrize("text", ["0,0,1,1,2", "0,0,1,1,3,2", "0,0,1,1,0,inf", "0,0,1,1,0,1,2"])
def test_bad_heights_of_a_view_are_refused(text):
    with pytest.raises(ValueError, match=repr(text)):
        Viewport.parse(text)


@pytest.mark.parametrize(("project", "axes"), [(from_above, [0, 1]), (from_the_side, [0, 2])])
def test_a_flat_view_shows_the_outline_of_the_ellipsoid_and_the_ends_of_a_link(project, axes):
    scenario = mixed_team()
    view = RobotView(scenario, "drone", Viewport.of(scenario))
    shapes = {(s.layer, s.key): s for s in project(view.all_shapes(moment().beliefs["drone"]))}
    outline, link = shapes["ellipses/drone", 0], shapes["links", "('rover', 'drone')"]
    rim = outline.at[:2] + outline.outline() - DRONE[axes]
    squared = np.einsum("ij,ji->i", rim, np.linalg.solve(COVARIANCE[axes][:, axes], rim.T))
    np.testing.assert_allclose(squared, CHI_SQUARE, rtol=1e-4)
    ends = np.array([DRONE, (4, 0, 2.5)])[:, axes]
    np.testing.assert_allclose(link.at[:2] + link.outline(), ends, atol=1e-9)


def test_the_paths_from_the_side_are_x_and_z():
    figure = paths(mixed_team(), [moment(0), moment(1, climbed=2)], ["p"], FROM_THE_SIDE)
    lines = [line.get_xydata().tolist() for line in figure.axes[0].lines]
    for expected in ([[1, 5], [1, 7]], [[1.25, 5.25], [1.25, 7.25]], [[4, 2.5]], [[-2, 0]]):
        assert expected in lines
    assert figure.axes[0].get_ylabel() == "z (m)"


def test_a_planar_report_has_no_side_view(tmp_path):
    history = History(1)
    history.snapshots = [Snapshot(0, {"a": Belief({}, {}, {})}, {"t": np.zeros(2)})]
    write_report(tmp_path / "r.html", "demo", load_scenario(watchers()), [], [], history)
    assert "from the side" not in (tmp_path / "r.html").read_text()


def test_the_side_view_has_nothing_of_the_close_ups():
    data = playback(mixed_team(), [moment()])
    above, side = (
        {data["styles"][r[0]]["layer"] for r in v["frames"][0]} for v in (data, data["side"])
    )
    assert above - side == {"close-ups"}


@pytest.mark.slow
def test_a_height_can_be_read_off_the_side_view_in_a_browser(tmp_path):
    if reason := why_no_browser():
        pytest.skip(reason)
    history = History(2)
    history.snapshots = [moment(0), moment(1, climbed=2)]
    write_report(tmp_path / "r.html", "demo", mixed_team(), [], [], history)
    with open_browser() as browser:
        browser.get((tmp_path / "r.html").as_uri())

        def page(selector):
            return browser.find_elements("css selector", selector)

        def middle(view):
            box = page(f'#{view} circle[data-layer="estimates/drone"]')[-2].rect
            return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

        def height():
            lines, labels = page("#side line"), page("#side line + text")
            pixels = [line.rect["y"] + line.rect["height"] / 2 for line in lines]
            metres = [float(label.text.removesuffix(" m")) for label in labels]
            return np.polyval(np.polyfit(pixels, metres, 1), middle("side")[1])

        assert height() == pytest.approx(7, abs=0.05)
        assert middle("side")[0] == pytest.approx(middle("picture")[0], abs=1)
        page("#time")[0].send_keys("\ue011")  # The Home key.
        assert height() == pytest.approx(5, abs=0.05)
        assert "Paths from the side" in [heading.text for heading in page("h2")]
        assert browser.get_log("browser") == []

"""The report's playback, in a real browser."""

import json

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.beliefs import Belief, Marginal
from ddf_fusion.evaluation.series import History, Series, Snapshot
from ddf_fusion.evaluation.step_data import simulate_steps
from ddf_fusion.reporting.figures import curve_figures
from ddf_fusion.reporting.playback import playback, viewport_for
from ddf_fusion.reporting.view.viewport import Viewport
from ddf_fusion.simulation.team import Team
from support.browser import open_browser, why_no_browser
from support.commands import MRCLAM, ROOT, needs_mrclam, run
from support.teams import watchers
from support.waiting import wait_for

MARKUP = "</script><img src=x onerror=f()>"


@pytest.fixture(scope="module")
def browser():
    if reason := why_no_browser():
        pytest.skip(reason)
    with open_browser() as chrome:
        yield chrome


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Three seconds of the warehouse, whose first robot has markup for a name."""
    folder = tmp_path_factory.mktemp("playback")
    text = (ROOT / "config" / "warehouse.yaml").read_text()
    (folder / "s.yaml").write_text(text.replace("robot1", f"'{MARKUP}'"))
    run("simulate", folder / "s.yaml", "--runs", 1, "--steps", 31, "--report", folder / "r.html")
    return folder / "r.html"


@pytest.fixture
def page(browser, report):
    browser.get(report.as_uri())
    yield lambda selector: browser.find_elements("css selector", selector)
    # A script's error, or anything that the page tried to fetch, would be here.
    assert browser.get_log("browser") == []


def centre(shape):
    return np.array([float(shape.get_attribute(name)) for name in ("cx", "cy")])


@pytest.mark.slow
def test_a_name_with_markup_stays_text(page):
    assert not page("img")
    assert len(page("script")) == 2
    assert page("#switches label")[0].text.strip() == MARKUP
    assert MARKUP[:27] + "..." in [text.text for text in page("#picture text")]


def test_it_shows_the_truth_and_each_robots_estimates_tracks_and_links(page):
    people = len(page('#picture [data-layer="labels"]'))
    assert people > 0
    assert len(page('#picture [data-layer="truth"]')) >= 3 + people
    assert len(page('#picture [data-layer="links"]')) == 4
    for robot in ("robot2", "robot3"):
        assert len(page(f'#picture circle[data-layer="estimates/{robot}"]')) == 3 + people
        assert len(page(f'#picture [data-layer="ellipses/{robot}"]')) == 3 + people


def test_robots_that_agree_each_show_on_an_ellipse_and_only_ranges_are_dashed(page):
    ellipses = page('#picture [data-layer^="ellipses/"]')
    arcs = page("#picture polyline ~ path")
    assert {a.get_attribute("stroke") for a in arcs} == {
        e.get_attribute("stroke") for e in ellipses
    }
    assert not page('#picture path ~ [data-layer^="ellipses/"]')
    dashed = [line.get_attribute("data-layer") for line in page("#picture [stroke-dasharray]")]
    assert [layer.partition("/")[0] for layer in dashed] == ["estimates"] * 3


def test_the_slider_moves_a_robot_as_far_as_it_drove(page):
    def pose2():
        return centre(page('#picture circle[data-layer="estimates/robot2"]')[-2])

    last = pose2()
    page("#time")[0].send_keys("\ue011")  # The Home key.
    assert page("#clock")[0].text == "0.0 s"
    metre = float(page("#picture rect")[0].get_attribute("width"))
    assert page("#picture text")[-1].text == "1 m"
    # It starts westwards at 0.5 m/s and turns left at 0.2 rad/s. The screen's y points down.
    driven = 2.5 * np.array([-np.sin(0.6), 1 - np.cos(0.6)])
    np.testing.assert_allclose((last - pose2()) / metre, driven, atol=0.25)


def test_play_runs_to_the_end_and_stops(page):
    page("#time")[0].send_keys("\ue011")
    page("#speed")[0].send_keys("16")
    page("#play")[0].click()
    wait_for(lambda: page("#clock")[0].text == "3.0 s" and page("#play")[0].text == "Play")


def test_a_robot_can_be_switched_off(page):
    page("#switches input")[1].click()
    assert not page('#picture [data-layer$="/robot2"]')
    assert page('#picture [data-layer$="/robot3"]')


def test_zooming_spreads_the_scene_and_a_double_click_undoes_it(page, browser):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    def spread():
        return np.ptp([centre(dot)[0] for dot in page('#picture circle[data-layer$="/robot3"]')])

    before, (picture,) = spread(), page("#picture")
    actions = ActionChains(browser).key_down(Keys.CONTROL)
    actions.scroll_from_origin(ScrollOrigin.from_element(picture), 0, -300).perform()
    wait_for(lambda: page("#picture rect")[0].get_attribute("width") and spread() > 2 * before)
    ActionChains(browser).key_up(Keys.CONTROL).double_click(picture).perform()
    assert spread() == pytest.approx(before)


def test_a_long_run_of_many_variables_is_thinned_to_a_few_megabytes():
    scenario = load_scenario("mrclam_mapping")
    truth, rng = next(simulate_steps(scenario, 1)).positions, np.random.default_rng(0)
    beliefs = {
        name: Belief(
            {n: Marginal(rng.normal(size=2), np.eye(2), 0.0) for n in r.scope.names}, {}, {}
        )
        for name, r in scenario.robots.items()
    }
    data = playback(scenario, [Snapshot(step, beliefs, truth) for step in range(1500)])
    assert (data["times"][0] < 5, data["times"][-1]) == (True, 1499)
    assert len(data["frames"]) > 300
    assert len(json.dumps(data, separators=(",", ":"))) < 6e6


@needs_mrclam
def test_the_report_of_a_real_recording_is_under_10_mb(tmp_path):
    run("replay", "mrclam_mapping", MRCLAM / "set6", "--report", tmp_path / "r.html")
    assert 1e6 < (tmp_path / "r.html").stat().st_size < 10e6


def test_nees_is_drawn_per_state_with_one_band():
    """chain4's robots have 10, 10, 14 and 10 states."""
    series = Series("rule", np.arange(2.0), {"nees": np.array([[10.0, 20, 14, 5]] * 2)})
    ((_, _, figure),) = curve_figures(load_scenario("chain4"), [series], runs=10)
    (axes,) = figure.axes
    assert [line.get_ydata()[0] for line in axes.lines] == [1, 2, 1, 0.5, 1]
    (band,) = axes.patches
    heights = axes.transData.inverted().transform(band.get_verts())[:, 1]
    # From a table of chi-square with 100 degrees of freedom.
    np.testing.assert_allclose([heights.min(), heights.max()], [0.74222, 1.29561], atol=1e-4)


def test_a_coarse_estimate_with_no_truth_is_kept_in_the_picture():
    spots = (Marginal(np.array([x, 900.0]), 400 * np.eye(2)) for x in (2000, 3000))
    moments = [Snapshot(0, {"a": Belief({"t": spot}, {}, {})}, {}) for spot in spots]
    assert viewport_for(load_scenario(watchers()), moments) == Viewport(2000, 900, 3000, 900)


def test_a_label_that_moves_around_its_target_keeps_one_style():
    spots = (Marginal(np.array([np.cos(turn), np.sin(turn)]), np.eye(2)) for turn in range(50))
    moments = [Snapshot(0, {"a": Belief({"t": spot}, {}, {})}, {}) for spot in spots]
    styles = playback(load_scenario(watchers()), moments)["styles"]
    assert [style["text"] for style in styles].count("t") == 1


def test_the_walls_of_a_very_large_area_keep_their_length():
    area = [[0, 0], [6e4, 0], [6e4, 6e4], [0, 6e4]]
    scenario = load_scenario("warehouse", groups={"people": {"area": area}})
    data = playback(scenario, [Snapshot(0, dict.fromkeys(scenario.robots, Belief({}, {}, {})), {})])
    rows = ((data["styles"][row[0]], row) for row in data["frames"][0])
    (wall,) = (row for style, row in rows if (style["layer"], style["kind"]) == ("map", "line"))
    assert wall[4] * data["unit"] == pytest.approx(1, rel=1e-3)


def test_the_history_of_many_targets_keeps_fewer_moments():
    team = watchers()
    team["variables"] |= {f"t{number}": team["variables"]["t"] for number in range(199)}
    team["robots"]["a"]["variables"] = list(team["variables"])
    running, history = Team(load_scenario(team | {"fusion": "pooled"})), History(1001)
    for step in range(3):
        history.add(running, step, running.step(step, []), {})
    assert [moment.time for moment in history.snapshots] == [0, 0.2]


def test_every_rule_gets_a_curve_that_shows_even_after_one_step():
    series = [Series(f"rule {n}", np.zeros(1), {"deflation": np.array([[0.5]])}) for n in range(7)]
    ((_, _, figure),) = curve_figures(load_scenario(watchers()), series, runs=1)
    assert [dots.get_offsets().tolist() for dots in figure.axes[0].collections] == [[[0, 0.5]]] * 7

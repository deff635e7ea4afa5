"""The shapes that rviz and the playback both show."""

import math
import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import yaml

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.beliefs import Belief, LinkState, Marginal, belief_of, drawn_variables
from ddf_fusion.evaluation.replay import run_team
from ddf_fusion.evaluation.series import History
from ddf_fusion.evaluation.step_data import preview_positions, simulate_steps
from ddf_fusion.models.registry import SENSOR_MODELS
from ddf_fusion.models.sensor import SensorModel
from ddf_fusion.recordings.recording import Recording, TrueTrack
from ddf_fusion.reporting.view.robot import RobotView
from ddf_fusion.reporting.view.rviz import rviz_config
from ddf_fusion.reporting.view.shapes import Kind, layers_of, track_label
from ddf_fusion.reporting.view.viewport import Viewport
from ddf_fusion.reporting.view.world import WorldView
from ddf_fusion.ros.starting.layout import _recorded_bounds
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.crowds import posts
from support.outages import isolated
from support.teams import watchers

LAUNCHED = ["chain4", "patrol3", "convoy4", "warehouse", "explorers"]
SPOT = Marginal(np.array([3.0, 4.0]), np.array([[2.0, -1.2], [-1.2, 1.0]]))


def last_moment(scenario, steps=15, faults=None):
    history = History(steps)
    run_team(Team(scenario, faults), simulate_steps(scenario, steps), history, lambda *_: None)
    return history.snapshots[-1]


def drawn(scenario, robot, belief):
    return list(RobotView(scenario, robot, Viewport.of(scenario)).all_shapes(belief))


def picture(scenario, moment):
    return {robot: drawn(scenario, robot, belief) for robot, belief in moment.beliefs.items()}


@pytest.mark.parametrize(("name", "seed"), [*((name, 0) for name in LAUNCHED), ("chain4", 7)])
def test_rviz_keeps_the_whole_run_in_view_and_large(name, seed):
    scenario = load_scenario(name)
    stage = Viewport.of(scenario, preview_positions(scenario, scenario.steps, seed))
    view = yaml.safe_load(rviz_config(scenario, stage))["Visualization Manager"]["Views"]["Current"]
    scenes = simulate_steps(scenario, scenario.steps, seed)
    truth = [p for scene in scenes for n, p in scene.positions.items() if "bias" not in n]
    pixels = view["Scale"] * (np.array(truth) - (view["X"], view["Y"]))
    assert (np.abs(pixels) < (480, 360)).all()
    assert np.ptp(pixels, axis=0).max() > 450


@pytest.mark.parametrize("name", [*LAUNCHED, "four_cameras", "star6"])
def test_each_target_has_one_label_and_each_robot_one_colour_in_its_own_layers(name):
    busier = {"groups": {"people": {"arrivals": 2}}} if name == "four_cameras" else {}
    scenario = load_scenario(name, **busier)
    moment = last_moment(scenario)
    shapes = picture(scenario, moment)
    labels = Counter(s.text for own in shapes.values() for s in own if s.layer == "labels")
    tracks = {track for belief in moment.beliefs.values() for _, track in belief.tracks}
    assert labels == Counter([*scenario.targets, *map(track_label, tracks)])
    assert tracks or not scenario.groups
    colours = set()
    for robot, own in shapes.items():
        private = [s for s in own if "/" in s.layer]
        assert {s.layer for s in private} == {f"estimates/{robot}", f"ellipses/{robot}"}
        (colour,) = {s.colour for s in private}
        colours.add(colour)
    assert len(colours) == len(scenario.robots)
    identities = [(s.layer, s.key) for own in shapes.values() for s in own]
    assert len(set(identities)) == len(identities)


def chain_of(size):
    team, names = watchers(), [f"r{number}" for number in range(size)]
    robots, links = dict.fromkeys(names, team["robots"]["a"]), list(map(list, pairwise(names)))
    return load_scenario(team | {"robots": robots, "links": links})


def marker_displays(scenario):
    config = yaml.safe_load(rviz_config(scenario, Viewport.of(scenario)))
    listed = config["Visualization Manager"]["Displays"]
    return [d for each in listed for d in each.get("Displays", [each]) if "Topic" in d]


@pytest.mark.parametrize("size", [1, 20])
def test_each_robot_has_a_display_and_no_two_displays_share_a_topic(size):
    scenario = chain_of(size)
    read = {d["Name"]: d["Topic"]["Value"] for d in marker_displays(scenario)}
    own = {robot: f"/markers/{robot}" for robot in scenario.robots}
    assert own.items() <= read.items()
    common = [f"{topic}/common" for topic in own.values()]
    assert sorted(read.values()) == sorted([*own.values(), *common, "/monitor/markers"])


def test_an_open_team_has_a_display_for_the_robots_that_the_file_does_not_list():
    scenario = load_scenario("depot")
    others = marker_displays(scenario)[-1]
    assert others["Topic"]["Value"] == "/teams/depot/markers"
    hidden = {layer for layer, is_on in others["Namespaces"].items() if not is_on}
    assert hidden == {layer for robot in scenario.robots for layer in layers_of(robot)}


def test_a_tracks_label_is_short_and_seldom_that_of_another():
    labels = [track_label(f"{100 * step}-1-{row}") for step in range(20) for row in range(5)]
    assert all(re.fullmatch(r"[A-Z]\d\d", label) for label in labels)
    assert len(set(labels)) > 95


@pytest.mark.parametrize("size", [2, 4, 20])
def test_the_dots_of_robots_that_agree_make_rings_in_the_scene_and_in_the_close_up(size):
    scenario = chain_of(size)
    beliefs = dict.fromkeys(scenario.robots, Belief({"t": SPOT}, {}, {}))
    scene = [s for robot, belief in beliefs.items() for s in drawn(scenario, robot, belief)]
    for shapes in (scene, WorldView(scenario, Viewport.of(scenario)).shapes({}, beliefs)):
        dots = [s for s in shapes if s.kind is Kind.DOT and s.key != "seat"]
        dots.sort(key=lambda dot: dot.height)
        assert len(dots) == size
        assert (np.diff([dot.size for dot in dots]) < 0).all()


def test_the_dots_of_a_pose_lie_on_its_arrow():
    scenario = load_scenario("convoy4")
    belief = Belief({"pose1": Marginal(SPOT.position, SPOT.covariance, 0.0)}, {}, {})
    shapes = [
        s for robot in scenario.topology.holders["pose1"] for s in drawn(scenario, robot, belief)
    ]
    (arrow,) = (s for s in shapes if s.key == "body")
    dots = [s for s in shapes if s.kind is Kind.DOT and s.key != "seat"]
    assert len({dot.size for dot in dots}) == len(dots) > 1
    assert min(dot.height for dot in dots) > arrow.height


@pytest.mark.parametrize(
    ("robot", "silent", "labels"),
    [("a", "", 1), ("b", "", 0), ("b", "a", 1), ("b", "c", 0), ("c", "", 0), ("c", "b", 1)],
)
def test_a_label_passes_to_the_next_holder_when_the_first_falls_silent(robot, silent, labels):
    scenario = load_scenario(watchers(3))
    links = {
        other: LinkState.SILENT if other in silent else LinkState.GOOD
        for other in scenario.topology.graph[robot]
    }
    shapes = drawn(scenario, robot, Belief({"t": SPOT}, {}, links))
    assert [s.text for s in shapes if s.layer == "labels"] == ["t"] * labels


def test_with_interests_a_track_is_labelled_by_a_robot_that_cares_about_it():
    scenario = load_scenario(posts(2, local=True))
    tracks = {("people", str(x)): Marginal(np.array([x, 5.0]), np.eye(2)) for x in (9, 16)}
    shapes = drawn(scenario, "b", Belief({}, tracks, {"a": LinkState.GOOD}))
    assert [s.text for s in shapes if s.layer == "labels"] == [track_label("16")]


def test_an_ellipse_holds_95_percent():
    shapes = drawn(load_scenario(watchers()), "a", Belief({"t": SPOT}, {}, {}))
    (ellipse,) = (s for s in shapes if s.layer == "ellipses/a")
    rim = ellipse.at + ellipse.outline() - SPOT.position
    squared = np.einsum("ij,ji->i", rim, np.linalg.solve(SPOT.covariance, rim.T))
    np.testing.assert_allclose(squared, -2 * math.log(0.05))


@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        (Faults(), ["green", "green"]),
        (Faults(loss=0.3), ["yellow", "yellow"]),
        (Faults(is_down=lambda sender, _, step: sender == "a" and step > 30), ["green", "red"]),
    ],
)
def test_each_half_of_a_link_shows_what_its_end_receives(faults, expected):
    scenario = load_scenario(watchers(2))
    shapes = picture(scenario, last_moment(scenario, 60, faults)).values()
    halves = [shape for own in shapes for shape in own if shape.layer == "links"]
    names = {(False, True): "green", (True, True): "yellow", (True, False): "red"}
    assert [names[h.colour[0] > 0.5, h.colour[1] > 0.5] for h in halves] == expected
    np.testing.assert_allclose(*(half.at + half.outline()[-1] for half in halves), atol=1e-9)


def test_robots_that_know_each_others_place_are_linked_there():
    scenario = load_scenario("four_cameras")
    shapes = picture(scenario, last_moment(scenario, 2))["cam1"]
    ends = [s.at + s.outline()[-1] for s in shapes if s.layer == "links"]
    np.testing.assert_allclose(sorted(map(tuple, ends)), [(0.236, 2.14), (3.6895, 3.196)])


def test_the_arrow_and_the_coverage_follow_the_pose_and_go_while_it_is_unknown():
    lidar = {"lidar": {"field_of_view": math.pi / 2}}
    scenario = load_scenario("patrol3", robots={"robot1": {"sensors": lidar}})
    north = Marginal(SPOT.position, SPOT.covariance, math.pi / 2)
    shapes = {s.key: s for s in drawn(scenario, "robot1", Belief({"pose1": north}, {}, {}))}
    assert shapes["body"].outline()[0] == pytest.approx((0, 2.8))
    sector = shapes["coverage of lidar"].at + shapes["coverage of lidar"].outline()
    np.testing.assert_allclose(sector.min(axis=0), (3 - 9 / 2**0.5, 4))
    np.testing.assert_allclose(sector.max(axis=0), (3 + 9 / 2**0.5, 13))
    assert [s.key for s in shapes.values() if s.is_dashed] == ["coverage of lidar"]
    lost = {s.key for s in drawn(scenario, "robot1", Belief({}, {}, {}))}
    assert not lost & {"body", "coverage of lidar"}


def test_a_close_up_magnifies_the_error_and_the_ellipse_alike():
    scenario = load_scenario(watchers())
    stage, truth = Viewport.of(scenario), np.array([3.5, 3.0])
    world = WorldView(scenario, stage).shapes({"t": truth}, {"a": Belief({"t": SPOT}, {}, {})})
    shapes = {s.key: s for s in world if s.layer == "close-ups"}
    (title,) = (s.text for s in shapes.values() if s.kind is Kind.TEXT)
    panel, ellipse = shapes["0 panel"], shapes["0 ellipse of a"]
    zoom = stage.unit * np.ptp(panel.outline()[:, 0]) / float(title.split()[1])
    np.testing.assert_allclose((ellipse.at - shapes["0 truth"].at) / zoom, SPOT.position - truth)
    radii = np.sqrt(-2 * math.log(0.05) * np.linalg.eigvalsh(SPOT.covariance))
    np.testing.assert_allclose(np.divide(ellipse.stretch, zoom), radii[::-1])
    assert np.abs(ellipse.at + ellipse.outline() - panel.at).max() < panel.stretch[0] * stage.unit


@pytest.mark.parametrize("text", ["", "1,2,3", "0,0,nan,1", "5,0,1,1", "a,b,c,d"])
def test_a_bad_view_is_refused(text):
    with pytest.raises(ValueError, match=repr(text)):
        Viewport.parse(text)


class Beacon(SensorModel):
    """A distance along x from a `pose` of any size."""

    roles = ("pose",)
    size = 1

    def measure(self, target, pose):
        return target[:1] - pose[:1]


@pytest.mark.parametrize("numbers", [1, 2, 3, 4])
def test_a_landmark_or_a_station_is_drawn_if_its_numbers_are_a_position(numbers, monkeypatch):
    monkeypatch.setitem(SENSOR_MODELS.built_in, "beacon", Beacon)
    team = watchers(model="beacon", pose="mast")
    scenario = load_scenario(team | {"landmarks": {"mast": [5] * numbers}})
    keys = {shape.key for shape in drawn(scenario, "a", Belief({}, {}, {}))}
    of_the_mast = {"landmark mast", "body"}
    assert keys & of_the_mast == (of_the_mast if numbers in (2, 3) else set())


def test_without_odometry_a_robot_is_drawn_at_the_pose_that_it_looks_from():
    def pose(x):
        prior = {"mean": [x, 0, 0], "variance": 1e-6}
        return {"model": "unicycle", "process_variance": 1e-6, "prior": prior}

    def robot(own, other):
        eye = {"model": "range_bearing", "pose": own, "targets": [other], "variance": 1}
        return {"variables": ["p", "q"], "sensors": {"eye": eye}}

    robots = {"a": robot("p", "q"), "b": robot("q", "p")}
    team = {"dt": 0.1, "variables": {"p": pose(0), "q": pose(7)}, "robots": robots}
    scenario = load_scenario(team | {"fusion": "pooled", "links": [["a", "b"]]})
    shapes = picture(scenario, last_moment(scenario, 1)).values()
    assert [round(s.at[0]) for own in shapes for s in own if s.key == "body"] == [0, 7]
    assert [round(s.at[0]) for own in shapes for s in own if s.kind is Kind.TRAIL] == [0, 7]


@pytest.mark.parametrize("changes", [{"fusion": "none"}, {"links": []}, {"fusion": "centralized"}])
def test_each_track_has_one_label_among_robots_that_do_not_talk(changes):
    scenario = load_scenario("four_cameras", groups={"people": {"arrivals": 3}}, **changes)
    moment = last_moment(scenario, 4)
    shapes = picture(scenario, moment).values()
    tracks = {track for belief in moment.beliefs.values() for _, track in belief.tracks}
    assert tracks
    labels = Counter(s.text for own in shapes for s in own if s.layer == "labels")
    assert labels == Counter(map(track_label, tracks))


UTM = np.array([5e5, 4e6])


def test_a_prior_that_says_nothing_does_not_stretch_the_scene():
    team = watchers()
    team["variables"]["t"]["prior"] = {"mean": [70, 0, 0, 0], "variance": 1e14}
    assert Viewport.of(load_scenario(team)).left == 56
    assert Viewport.of(load_scenario(team | {"landmarks": {"mast": UTM.tolist()}})).unit < 1


def test_a_replay_is_framed_by_the_truth_that_is_drawn_and_the_priors_of_the_rest():
    team = watchers(model="biased_position", bias="bias")
    team["robots"]["a"]["variables"] = ["t", "bias", "box"]
    for name, mean in (("bias", [0, 0]), ("box", (UTM + 100).tolist())):
        team["variables"][name] = {"model": "constant", "prior": {"mean": mean, "variance": 1}}
    truth = {"t": TrueTrack([UTM]), "bias": TrueTrack([np.zeros(2)])}
    scenario = load_scenario(team)
    stage = Viewport.of(scenario, _recorded_bounds(Recording(scenario, [], truth)))
    assert stage == Viewport(*UTM, *(UTM + 102))


@pytest.mark.parametrize("name", ["explorers", "chain4"])
def test_a_robot_lists_the_teammates_whose_data_is_behind(name):
    scenario = load_scenario(name, fusion="pooled", radio_range=None)
    team = Team(scenario, isolated("robot2", 5, 100))
    estimate = [
        team.step(step, data.measurements) for step, data in enumerate(simulate_steps(scenario, 45))
    ][-1][0]
    belief = belief_of(scenario, estimate, drawn_variables(scenario), team.agents["robot1"])
    texts = [shape.text for shape in drawn(scenario, "robot1", belief) if "behind" in shape.text]
    assert texts[0] == "robot2: 4 s behind"
    assert len(texts) == 1 or name == "chain4"

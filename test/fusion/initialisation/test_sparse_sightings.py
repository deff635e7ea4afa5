"""Unknown robots that are seen rarely, alone or together, in the plane and in space."""

import numpy as np
import pytest

from ddf_fusion import Measurement, load_scenario
from ddf_fusion.fusion.initialisation import search
from ddf_fusion.simulation.team import Team
from support.driving import POSE, driver, reading
from support.flying import ANYWHERE, DRONE, Flight, by_step, drone, miss, vio

LOST = POSE | {"prior": {"mean": [0, 0, 0], "variance": [100, 100, 10]}}
CAMERA = {"model": "range_bearing", "variance": [0.01, 0.0004]}


def sighted(pose, point, rng):
    x, y = np.subtract(point[:2], pose[:2])
    return rng.normal([np.hypot(x, y), np.arctan2(y, x) - pose[2]], [0.1, 0.02])


def arc(start, time, speed=0.3, rate=0.05):
    heading, radius = start[2] + rate * time, speed / rate
    turned = np.array([np.sin(heading) - np.sin(start[2]), np.cos(start[2]) - np.cos(heading)])
    return np.append(start[:2] + radius * turned, heading)


@pytest.mark.parametrize(("seed", "rule"), list(enumerate(["pooled", "federated"])))
def test_two_single_sightings_two_minutes_apart_find_a_robot(seed, rule):
    rng, posts = np.random.default_rng(seed), {"p": [9, 0], "q": [-3, 9]}
    start = np.array([*rng.uniform(-2, 2, 2), rng.uniform(-3, 3)])
    pose = LOST | {"process_variance": [1e-5, 1e-5, 1e-6]}
    team = driver({"pose": pose}, eye=CAMERA | {"pose": "pose", "targets": list(posts)})
    team = Team(load_scenario(team, landmarks=posts, fusion=rule))
    for step in range(1211):
        given, truth = [reading(step / 10, "wheels", "pose", 0.3, 0.05)], arc(start, step / 10)
        if post := {10: "p", 1210: "q"}.get(step):
            given.append(reading(step / 10, "eye", post, *sighted(truth, posts[post], rng)))
        (estimate,) = team.step(step, given)
        assert bool(estimate.unknown) == (step < 1210)
    error, deviations = miss(estimate, truth)
    assert deviations < 3.5
    assert np.abs(error).max() < 0.5


def parked(sees, steps=30, seed=0):
    """Parked robots of unknown poses. `sees` has the targets of each one's camera."""
    rng, posts = np.random.default_rng(seed), {"p": [6, 0], "q": [-6, 1]}
    truth = {
        n: np.array([4 - 3.0 * k, 3 - 5 * (k % 2), rng.uniform(-3, 3)]) for k, n in enumerate(sees)
    }
    robots = {
        name: {
            "variables": list(sees),
            "sensors": {"eye": CAMERA | {"pose": name, "targets": list(seen)}},
        }
        for name, seen in sees.items()
    }
    keys = {"variables": dict.fromkeys(sees, LOST), "landmarks": posts, "robots": robots}
    team = Team(load_scenario({"dt": 0.1, "fusion": "centralized", **keys}))
    for step in range(steps):
        pairs = ((name, target) for name, seen in sees.items() for target in seen)
        given = [
            reading(step / 10, "eye", t, *sighted(truth[n], (truth | posts)[t], rng), robot=n)
            for n, t in pairs
        ]
        estimate = team.step(step, given)[0]
    return estimate, truth, team


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "sees", [{"a": "pb", "b": "qa"}, {"a": "pb", "b": "ac", "c": "bq"}], ids=["two", "three"]
)
def test_robots_that_each_see_too_little_are_found_together(sees, seed):
    estimate, truth, _ = parked(sees, seed=seed)
    assert not estimate.unknown
    assert max(miss(estimate, pose, name)[1] for name, pose in truth.items()) < 4


@pytest.mark.parametrize(
    ("sees", "words"),
    [
        ({"a": "p"}, "sight a second landmark"),
        ({"a": "b", "b": "a"}, "only against unknown variables (b)"),
    ],
)
def test_an_unknown_robot_says_what_would_settle_it(sees, words):
    estimate, _, team = parked(sees)
    assert "a" in estimate.unknown
    assert words in team.agents["a"].advice["a"]
    assert any(words in line and "[lost]" in line for line in team.ledger.summary())


def test_one_fit_at_most_fails_in_a_step_however_many_are_unknown(monkeypatch):
    steps, solve = [], search._solve

    def counted(problem, attempt):
        steps.append(problem.entries[-1].step)
        return solve(problem, attempt)

    monkeypatch.setattr(search, "_solve", counted)
    estimate, _, _ = parked(dict.fromkeys("abcdef", "p"), steps=100)
    assert len(estimate.unknown) == 6
    assert 6 <= len(steps) == len(set(steps))


def fly(team, flights, measure, seconds, period=0.5):
    """Return the team after a flight in which no pose that is known is ever far off."""
    team = Team(load_scenario(team, fusion="centralized"))
    times = np.arange(10 * seconds + 1) / 10
    poses = {robot: team.scenario.odometry_of(robot)[0].target for robot in flights}
    log = [vio(t, flight.odometry(t), n, poses[n]) for n, flight in flights.items() for t in times]
    log += [each for time in np.arange(0.03, seconds, period) for each in measure(time)]
    for step, given in enumerate(by_step(log)):
        estimate = team.step(step, given)[0]
        for robot, flight in flights.items():
            if poses[robot] not in estimate.unknown:
                assert miss(estimate, flight.state(step / 10), poses[robot])[1] < 5
    return team


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_drones_find_each_other_from_rare_ranges_with_outliers(seed):
    rng, mast = np.random.default_rng(seed), [0.2, -0.1, 0.1]
    flights = {name: Flight([seed, number]) for number, name in enumerate("abc")}
    team = {
        "dt": 0.1,
        "variables": dict.fromkeys(flights, DRONE | {"prior": ANYWHERE}),
        "tags": {f"tag_{name}": {"pose": name, "position": mast} for name in flights},
        "robots": {},
    }
    team["variables"]["a"] = flights["a"].variable()
    for own, other in ("ab", "bc", "ca"):
        uwb = {"model": "range", "pose": own, "antenna": mast, "targets": [f"tag_{other}"]}
        uwb |= {"variance": 0.01, "outlier_threshold": 3}
        altimeter = {"model": "height", "targets": [own], "variance": 0.01}
        robot = drone(flights[own], own, uwb=uwb, altimeter=altimeter)["robots"]["a"]
        team["robots"][own] = robot | {"variables": list(flights)}

    def measure(time):
        for own, other in ("ab", "bc", "ca"):
            apart = flights[own].point(time, mast) - flights[other].point(time, mast)
            error = rng.normal(0, 0.1) + 2.0 * (rng.random() < 0.05)
            yield Measurement(time, own, "uwb", f"tag_{other}", np.linalg.norm(apart) + error)
            height = flights[own].position(time)[2] + rng.normal(0, 0.1)
            yield Measurement(time, own, "altimeter", own, height)

    assert not fly(team, flights, measure, 40, period=1.0).agents["a"].lost


@pytest.mark.parametrize(("climbs", "words"), [(False, "climb or descend"), (True, None)])
def test_anchors_at_one_height_do_not_tell_above_from_below_until_a_drone_climbs(climbs, words):
    rng, flight = np.random.default_rng(0), Flight(3)
    if not climbs:
        flight.position = lambda time: Flight(3).position(time) * [1, 1, 0] + [0, 0, 3]
    anchors = {"p": [6, 6, 0], "q": [-6, 6, 0], "r": [-6, -6, 0], "s": [6, -6, 0]}
    uwb = {"model": "range", "pose": "pose", "targets": list(anchors), "variance": 0.0025}
    team = drone(flight, uwb=uwb) | {"variables": {"pose": DRONE | {"prior": ANYWHERE}}}
    team["landmarks"] = {name: {"position": place} for name, place in anchors.items()}

    def measure(time):
        for name, place in anchors.items():
            distance = np.linalg.norm(flight.position(time) - place) + rng.normal(0, 0.05)
            yield Measurement(time, "a", "uwb", name, distance)

    advice = fly(team, {"a": flight}, measure, 12).agents["a"].advice
    assert words in advice["pose"] if words else not advice


@pytest.mark.parametrize("model", ["azimuth_elevation", "range"])
def test_a_tilting_drone_finds_a_point_in_space(model):
    rng, flight, point = np.random.default_rng(0), Flight(4, size=3), np.array([5, -2, 0.5])
    std, antenna = 0.02, np.array([0.2, 0, -0.1])
    eye = {"model": model, "pose": "pose", "targets": ["box"], "antenna": antenna}
    team = drone(flight, eye=eye | {"variance": std**2})
    team["variables"]["box"] = {"model": "constant", "prior": {"mean": [0, 0, 9], "variance": 1e4}}
    team["robots"]["a"]["variables"].append("box")

    def measure(time):
        x, y, z = flight.rotation(time).inv().apply(point - flight.point(time, antenna))
        angles = [np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]
        value = [np.linalg.norm([x, y, z])] if model == "range" else angles
        yield Measurement(time, "a", "eye", "box", rng.normal(value, std))

    estimate = fly(team, {"a": flight}, measure, 15).agents["a"].estimate()
    mean, covariance = estimate.of("box")
    assert not estimate.unknown
    assert np.linalg.norm(mean - point) < 0.2
    assert (mean - point) @ np.linalg.solve(covariance, mean - point) < 16

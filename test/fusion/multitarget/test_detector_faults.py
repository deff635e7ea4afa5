"""Detectors that do not behave as declared, and healthy ones that might seem not to."""

import numpy as np
import pytest

from ddf_fusion import Measurement, load_scenario, make_agent
from support.crowds import PEOPLE, assert_same_tracks, box, posts, scan
from support.driving import POSE, driver, reading
from support.teams import run_team

EYE = {"model": "position", "targets": ["people"], "variance": 0.01, "coverage": box(0, 20)}


def walkers(time, rows):
    return np.reshape([(2 + time / 2, y) for y in rows], (-1, 2))


def eye(rate=10, std=0.1, sees=lambda time, points: points, clutter=0, **declared):
    return rate, std, sees, clutter, EYE | {"timeout": 3600} | declared


def nothing(time, points):
    return points[:0]


class Run:
    """One robot's tracks and reported sensors at each step of 0.1 s."""

    def __init__(self, seconds, rows=(5,), seed=0, **eyes):
        robot = {"variables": ["people"], "sensors": {n: e[-1] for n, e in eyes.items()}}
        people = PEOPLE | {"arrivals": 0.1}
        team = {"dt": 0.1, "fusion": "pooled", "groups": {"people": people}}
        agent = make_agent(load_scenario(team | {"robots": {"r": robot}}), "r")
        rng, self.rows, self.tracks, self.faults = np.random.default_rng(seed), rows, [], []
        for step in range(10 * seconds):
            agent.advance(step)
            for name, (rate, std, sees, clutter, _) in eyes.items():
                for frame in range(max(0, int((step - 1) * rate // 10)), int(step * rate // 10)):
                    time = (frame + 1) / rate
                    points = sees(time, walkers(time, rows))
                    noisy = points + rng.normal(
                        0, std(time) if callable(std) else std, points.shape
                    )
                    junk = rng.uniform(0, (20, 10), (rng.poisson(clutter), 2))
                    agent.observe(Measurement(time, "r", name, "people", np.vstack([noisy, junk])))
            self.tracks.append(agent.estimate().tracks)
            self.faults.append({s: text for (_, s), text in agent._rule.detector_faults().items()})
        self.warnings = " ".join(agent.ledger.summary())
        self.reported = {name for faults in self.faults for name in faults}

    def ids(self, start):
        return {track.id for tracks in self.tracks[10 * start :] for track in tracks}

    def counts(self, start):
        return {len(tracks) for tracks in self.tracks[10 * start :]}

    def nees(self, start):
        values = []
        for step, tracks in list(enumerate(self.tracks))[10 * start :]:
            for track in tracks:
                error = min(track.mean[::2] - walkers(step / 10, self.rows), key=np.linalg.norm)
                values.append(error @ np.linalg.solve(track.covariance[::2, ::2], error))
        return np.mean(values)


@pytest.mark.parametrize(("slow", "fast", "rows"), [(5, 30, (5,)), (2, 10, (2, 5, 8))])
def test_people_whom_a_blocked_camera_misses_are_tracked(slow, fast, rows):
    run = Run(9, rows, lidar=eye(slow), camera=eye(fast, sees=nothing))
    assert run.reported == {"camera"}
    assert "sensor r/camera" in run.warnings
    assert "blind" in run.faults[-1]["camera"]
    assert run.counts(6) == {len(run.ids(6))} == {len(rows)}


def test_a_camera_is_blind_to_one_of_many_people_and_recovers():
    def sees(time, points):
        return points[:-1] if 2 < time < 7 else points

    rows = 1, 2, 3, 4, 5, 6, 9
    run = Run(10, rows, lidar=eye(5), radar=eye(5), camera=eye(30, sees=sees))
    assert run.reported == {"camera"}
    assert all(run.faults[55:70])
    assert not any(run.faults[85:])
    assert run.counts(6) == {len(run.ids(6))} == {len(rows)}


def test_a_track_ends_when_its_person_leaves_although_a_camera_is_blind():
    lidar = eye(sees=lambda time, points: points[: int(time < 4)])
    run = Run(6, lidar=lidar, camera=eye(20, sees=nothing))
    assert len(run.tracks[39]) == 1
    assert run.counts(5) == {0}
    assert "blind" in run.faults[-1]["camera"]


def test_a_camera_that_looks_at_an_empty_room_is_not_blind():
    run = Run(6, lidar=eye(), camera=eye(20, sees=nothing, coverage=box(0, 20, 5.5, 10)))
    assert not run.reported


@pytest.mark.parametrize(("declared", "reported"), [(10, set()), (0.1, {"radar"})])
def test_false_alarms_do_not_make_a_good_sensor_look_blind(declared, reported):
    run = Run(10, (), camera=eye(), radar=eye(clutter=10, false_alarms=declared))
    assert run.reported == reported
    assert all("false_alarms" in text for text in run.faults[-1].values())


@pytest.mark.parametrize(("rate", "std", "rows"), [(10, 0.4, (5,)), (20, 0.25, (2, 5, 8))])
def test_a_noisy_detector_gets_the_weight_that_it_deserves(rate, std, rows):
    run = Run(16, rows, lidar=eye(rate, std))
    assert "noisier" in run.faults[-1]["lidar"]
    assert len(run.ids(6)) == len(rows)
    assert 0.8 < run.nees(6) < 3.5


def test_only_the_noisy_one_of_two_detectors_is_reported_and_only_while_it_is():
    run = Run(16, (3, 7), good=eye(), bad=eye(std=lambda time: 0.4 if time < 6 else 0.1))
    assert run.reported == {"bad"}
    assert run.faults[59]
    assert not run.faults[-1]


def test_a_detector_is_too_slow_only_if_no_other_fills_its_gaps():
    assert "2.5 s apart" in Run(12, lidar=eye(0.4)).faults[-1]["lidar"]
    assert not Run(12, lidar=eye(0.4), camera=eye(5)).reported
    assert not Run(12, lidar=eye(1)).reported


@pytest.mark.parametrize(("rate", "rows"), [(10, (5,)), (2, (2, 5, 8)), (10, (4, 5.2))])
def test_each_sensors_persistent_error_is_its_own(rate, rows):
    def aside(by):
        return {"sees": lambda time, points: np.add(points, (0, by)), "persistent_variance": 0.09}

    run = Run(5, rows, lidar=eye(rate, **aside(-0.3)), camera=eye(**aside(0.3)))
    assert run.counts(1) == {len(run.ids(1))} == {len(rows)}
    assert not run.reported


def test_independent_persistent_errors_average_between_sensors():
    def variance(persistent):
        each = eye(std=0.0, persistent_variance=persistent)
        return Run(3, a=each, b=each, c=each).tracks[-1][0].covariance[0, 0]

    assert variance(0.09) - variance(0) == pytest.approx(0.09 / 3, rel=1e-3)


def test_a_blind_sensor_on_a_pose_is_reported():
    on_board = {"model": "body_position", "pose": "pose", "targets": ["people"], "max_range": 9}
    pose = POSE | {"prior": {"mean": [1, 1, 0], "variance": 1e-4}}
    team = driver({"pose": pose}, eye=EYE, lidar=on_board | {"variance": 0.01})
    team["robots"]["a"]["variables"].append("people")
    team |= {"dt": 0.1, "fusion": "pooled", "groups": {"people": PEOPLE}}
    agent = make_agent(load_scenario(team), "a")
    for step in range(50):
        agent.advance(step)
        agent.observe(reading(step / 10, "wheels", "pose", 0.5, 0))
        agent.observe(Measurement(step / 10, "a", "lidar", "people", np.zeros((0, 2))))
        if step % 4 == 0:
            agent.observe(scan(step / 10, (5, 5)))
    assert len(agent.estimate().tracks) == 1
    assert "a/lidar" in " ".join(line for line in agent.ledger.summary() if "blind" in line)


def test_robots_agree_on_faults_although_scans_come_late():
    rng, scenario = np.random.default_rng(0), load_scenario(posts(3))
    scans = []
    for step in range(40):
        at = walkers(step / 5, (3, 7))
        seen = at + rng.normal(0, 0.1, (2, 2)), at + rng.normal(0, 0.35, (2, 2)), ()
        scans.append([scan(step / 5, *p, robot=r) for r, p in zip("abc", seen, strict=True)])

    def last(delay):
        log = [[] for _ in range(46)]
        for step, each in enumerate(scans):
            for one in each:
                log[step + delay * (one.robot == "b" and step % 3 == 0)].append(one)
        return run_team(scenario, log)[-1]

    expected = last(0)[0]
    assert len(expected.tracks) == 2
    for estimate in last(2):
        assert_same_tracks(estimate, expected)

"""One robot that tracks a group."""

import numpy as np
import pytest

from ddf_fusion import InputError, Measurement, RejectedInput, load_scenario, make_agent
from ddf_fusion.fusion.rules import RULES
from support.crowds import PEOPLE, assert_same_tracks, box, posts, scan
from support.driving import POSE, driver, reading
from support.teams import run_team, simulated_log


def after(scans, steps, team=None):
    agent = make_agent(load_scenario(team or posts(1)), "a")
    for step in range(steps):
        agent.advance(step)
        for each in scans(step):
            agent.observe(each)
    return agent


def walk(step):
    return [scan(step / 5, (1 + step / 10, 2), (8, 8 - step / 10))]


@pytest.mark.parametrize("rule", ["pooled", "centralized", "none"])
def test_a_lone_walker_has_the_kalman_filters_estimate(rule):
    rng = np.random.default_rng(0)
    times = np.arange(15) / 5 - rng.uniform(0, 0.09, 15)
    points = np.column_stack([2 + times, 3 + 0 * times]) + rng.normal(0, 0.1, (15, 2))
    team = posts(1) | {"fusion": rule}
    (track,) = after(lambda k: [scan(times[k], points[k])], 15, team).estimate().tracks
    mean, spread = np.array([points[0], (0, 0)]), np.diag([0.01, 1.0])  # Both axes are alike.
    for gap, point in zip(np.diff([*times, 2.8]), [*points[1:], None], strict=True):
        motion = np.array([[1, gap], [0, 1]])
        noise = 0.05 * np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])
        mean, spread = motion @ mean, motion @ spread @ motion.T + noise
        if point is not None:
            gain = spread[:, :1] / (spread[0, 0] + 0.01)
            mean, spread = mean + gain * (point - mean[0]), spread - gain * spread[0]
    np.testing.assert_allclose(track.mean, mean.T.ravel(), atol=1e-9)
    np.testing.assert_allclose(track.covariance, np.kron(np.eye(2), spread), atol=1e-9)


def test_a_false_alarm_is_never_confirmed_and_empty_scans_end_a_track():
    assert not after(lambda k: [scan(k / 5, *[(5, 5)] * (k == 1))], 2).estimate().tracks
    assert len(after(lambda k: walk(k) if k < 10 else [scan(k / 5)], 11).estimate().tracks) == 2
    assert not after(lambda k: walk(k) if k < 10 else [scan(k / 5)], 14).estimate().tracks


def test_a_silent_sensor_leaves_tracks_that_grow_uncertain_and_end():
    def spreads(steps):
        tracks = after(lambda k: walk(k) * (k < 10), steps).estimate().tracks
        return [track.covariance[0, 0] for track in tracks]

    assert min(spreads(17)) > 10 * max(spreads(10))
    assert not spreads(50)


def test_a_miss_does_not_count_where_the_sensor_cannot_see():
    team = posts(1, coverage=box(0, 4)) | {"groups": {"people": PEOPLE | {"area": box(0, 10)}}}
    agent = after(lambda k: [scan(k / 5, *[(1 + k / 4, 5)] * (k < 12))], 18, team)
    (track,) = agent.estimate().tracks
    assert track.existence > 0.9
    assert track.mean[0] == pytest.approx(1 + 17 / 4, abs=0.1)


def test_late_repeated_and_piecemeal_scans_give_the_same_tracks():
    def untidy(step):
        (whole,) = walk(step - 2 * (step % 3 == 2) + 1 * (step % 3 < 2))
        return [scan(whole.time, point) for point in (*whole.value[::-1], whole.value[0])]

    assert_same_tracks(after(untidy, 12).estimate(), after(walk, 12).estimate())


def test_a_second_part_of_a_scan_that_is_in_use_is_refused():
    agent = after(walk, 3)
    agent.estimate()
    with pytest.raises(RejectedInput, match="in one piece"):
        agent.observe(scan(0.4, (5, 5)))


@pytest.mark.parametrize(
    ("time", "value", "covariance", "cause"),
    [
        (2.0, [1, 2, 3], None, "size"),
        (2.0, [[1, 2, 3], [4, 5, 6]], None, "size"),
        (2.0, [1, np.nan], None, "not_finite"),
        (2.0, [1, 2], [[1, 2], [2, 1]], "covariance"),
        (2.0, [1, 2], np.eye(3), "covariance"),
        (0.1, [1, 2], None, "late"),
    ],
)
def test_a_bad_scan_is_refused_and_changes_nothing(time, value, covariance, cause):
    agent = after(walk, 10)
    with pytest.raises(RejectedInput, match=rf"\[{cause}\]"):
        agent.observe(Measurement(time, "a", "eye", "people", np.array(value), covariance))
    assert_same_tracks(agent.estimate(), after(walk, 10).estimate())


def test_a_flood_is_cut_and_reported_and_confirmed_tracks_outlast_it():
    rng = np.random.default_rng(1)

    def flooded(step):
        junk = rng.uniform((20, 20), (900, 900), (2000 * (step >= 8), 2))
        return [scan(step / 5, *walk(step)[0].value, *junk)]

    agent = after(flooded, 14)
    assert {t.id for t in agent.estimate().tracks} == {
        t.id for t in after(walk, 14).estimate().tracks
    }
    said = " ".join(agent.ledger.summary())
    assert "only the first 500" in said
    assert "more than 1000 tracks" in said


def test_a_stations_noise_lies_along_its_line_of_sight():
    team = posts(1, station=[0, 0], variance=[0.09, 0.01])
    (track,) = after(lambda k: [scan(k / 5, (5, 5))], 8, team).estimate().tracks
    values, axes = np.linalg.eigh(track.covariance[::2, ::2])
    assert abs(axes[:, 1] @ (1, 1)) == pytest.approx(2**0.5)
    assert values[1] > 5 * values[0]


def test_a_persistent_error_widens_the_covariance_and_moves_nothing():
    plain, wide = (after(walk, 10, posts(1, persistent_variance=v)).estimate() for v in (0, 0.04))
    for one, other in zip(plain.tracks, wide.tracks, strict=True):
        np.testing.assert_allclose(other.mean, one.mean, atol=1e-12)
        added = other.covariance - one.covariance
        np.testing.assert_allclose(added, np.diag([0.04, 0, 0.04, 0]), atol=1e-12)
    assert len(wide.tracks) == 2


def test_a_lone_camera_learns_nothing_of_its_own_bias():
    team = posts(2, biased=True, station=[-1, 5]) | {"fusion": "none"}
    scenario = load_scenario(team)
    last = run_team(scenario, simulated_log(scenario, 100))[-1][1]
    np.testing.assert_allclose(last.mean, 0, atol=0.02)
    np.testing.assert_allclose(last.covariance, 0.04 * np.eye(2), atol=0.002)


def riding(variance):
    pose = POSE | {"prior": {"mean": [1, 1, np.pi / 2], "variance": variance}}
    eye = {"model": "range_bearing", "pose": "pose", "targets": ["people"], "max_range": 9}
    team = driver({"pose": pose}, eye=eye | {"variance": [0.01, 1e-4]})
    team["robots"]["a"]["variables"].append("people")
    return team | {"dt": 0.2, "fusion": "pooled", "groups": {"people": PEOPLE}}


def test_the_error_of_the_robots_pose_is_never_averaged_away():
    def sighted(step):
        return [reading(step / 5, "wheels", "pose", 0, 0), scan(step / 5, (4, -np.pi / 2), (9, 0))]

    (track,) = after(sighted, 40, riding([0.04, 0.04, 0.0025])).estimate().tracks
    np.testing.assert_allclose(track.mean, [5, 0, 1, 0], atol=1e-9)
    assert (track.covariance.diagonal()[::2] > (0.04, 0.04 + 4**2 * 0.0025)).all()
    lost = after(sighted, 10, riding([100, 100, 10]))
    assert not lost.estimate().tracks
    assert "[no_pose]" in " ".join(lost.ledger.summary())


@pytest.mark.parametrize("rule", sorted(set(RULES) - {"pooled", "centralized", "none"}))
def test_other_rules_refuse_groups(rule):
    with pytest.raises(InputError, match="cannot track groups; use the rule pooled"):
        load_scenario(posts(), fusion=rule)


@pytest.mark.parametrize(
    ("sensor", "said"),
    [
        ({"coverage": [[0, 0], [1, 1], [1, 0], [0, 2]]}, "edges cross"),
        ({"coverage": [[0, 0], [1, 1], [2, 2]]}, "no area"),
        ({"coverage": None}, "give it a coverage"),
        ({"detection_probability": 1.5}, "detection_probability"),
        ({"model": "direct"}, "must each give a position"),
        ({"outlier_threshold": 3}, "not for a group"),
        ({"min_score": 0.5}, "Detection3DArray has scores"),
        ({"message": "PointStamped", "topics": {"people": "p"}}, "needs a PoseArray"),
    ],
)
def test_a_bad_detector_is_named(sensor, said):
    with pytest.raises(InputError, match=said):
        load_scenario(posts(1), robots={"a": {"sensors": {"eye": sensor}}})

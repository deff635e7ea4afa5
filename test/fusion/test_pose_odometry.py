"""Odometry that gives a pose in a drifting frame: its changes are motion, and its jumps are not."""

import numpy as np
import pytest

from ddf_fusion import InputError, Measurement, RejectedInput, load_scenario, make_agent
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.driving import POSE
from support.flying import Flight, by_step, drone, miss, vio
from support.teams import assert_same_estimate, run_team

FLIGHT = Flight(0)


def fly(poses, team=None, rule="pooled", **keys):
    """Return each step's estimate, and the causes of the warnings."""
    team = Team(load_scenario(team or drone(FLIGHT), fusion=rule, **keys))
    steps = by_step([vio(*each) for each in poses], team.scenario.dt)
    estimates = [team.step(step, given)[0] for step, given in enumerate(steps)]
    return estimates, {cause for _, cause in (*team.ledger.counts, *team.ledger.notices)}


def poses(rate=10, seconds=6, frame=lambda time: None):
    return [(t, FLIGHT.odometry(t, frame(t))) for t in np.arange(seconds * rate + 1) / rate]


def errors(estimates):
    return np.array([miss(e, FLIGHT.state(e.time))[0] for e in estimates])


def deviations(estimates):
    return max(miss(e, FLIGHT.state(e.time))[1] for e in estimates)


@pytest.mark.parametrize(
    ("rate", "dt", "rule"),
    [
        (10, 0.1, "pooled"),
        (200, 0.1, "federated"),
        (33, 0.1, "pooled"),
        (7, 0.1, "channel_filter"),
        (2, 0.1, "pooled"),
        (30, 0.02, "pooled"),
        (30, 0.5, "pooled"),
    ],
)
def test_the_pose_follows_at_any_rate_whatever_the_frame(rate, dt, rule):
    estimates, causes = fly(poses(rate), rule=rule, dt=dt)
    assert np.abs(errors(estimates)[-1]).max() < 2e-3
    assert np.abs(errors(estimates)[round(1.1 / dt) :]).max() < 0.01 + 0.5 / rate**2
    assert not any(estimate.unknown for estimate in estimates)
    assert not causes


@pytest.mark.parametrize("size", [3, 6])
def test_it_drives_a_planar_pose_too(size):
    start = POSE | {"prior": {"mean": np.delete(FLIGHT.state(0), 2), "variance": 1e-6}}
    given = [(time, pose if size == 6 else pose[[0, 1, 5]]) for time, pose in poses(20)]
    estimates, _ = fly(given, drone(FLIGHT) | {"variables": {"pose": start}})
    assert np.abs(miss(estimates[-1], np.delete(FLIGHT.state(6), 2))[0]).max() < 1e-6


def shifted(metres, radians):
    """The frame after a jump by which the robot seems to move and turn so far at 3 s."""
    origin, yaw = FLIGHT.frame
    moved = FLIGHT.odometry(3, (np.zeros(3), yaw + radians))[:3]
    return FLIGHT.odometry(3, (origin, yaw))[:3] - moved + metres, yaw + radians


@pytest.mark.parametrize("rate", [10, 50])
@pytest.mark.parametrize(
    ("metres", "radians"),
    [([0.4, 0, 0], 0), ([0, 0, -1], 0), ([0, 0, 0], 0.4), ([-30, 12, 2], 2.5)],
)
def test_a_jump_of_the_frame_is_not_motion(metres, radians, rate):
    after = shifted(metres, radians)
    estimates, causes = fly(poses(rate, frame=lambda time: after if time >= 3 else None))
    assert np.abs(errors(estimates)).max() < 0.02
    assert causes == {"frame_jump"}
    assert not any(estimate.unknown for estimate in estimates)


@pytest.mark.parametrize("silence", [0.5, 1.5, 4])
@pytest.mark.parametrize("metres", [0.3, 5])
def test_a_reset_after_a_silence_is_never_believed_with_a_small_covariance(silence, metres):
    after = shifted([metres, 0, 0], metres / 2)
    given = poses(10, 9, lambda time: after if time > 3 else None)
    estimates, _ = fly([each for each in given if not 3 < each[0] < 3 + silence])
    assert deviations(estimates) < 4


def test_a_silence_within_the_lag_loses_no_motion():
    estimates, _ = fly([each for each in poses() if not 2 < each[0] < 4.5], lag=3)
    assert np.abs(errors(estimates)[-1]).max() < 1e-6


@pytest.mark.parametrize("error", [[3, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 2], [0, 0, 0, 3, 0.3, -2]])
@pytest.mark.parametrize("count", [1, 4])
def test_poses_that_return_from_a_burst_of_outliers_cost_nothing(error, count):
    given = poses()
    for index in range(30, 30 + count):
        given[index] = given[index][0], given[index][1] + error
    assert np.abs(errors(fly(given)[0])[-1]).max() < 1e-6


def test_a_sudden_start_is_motion():
    team = drone(FLIGHT) | {"variables": {"pose": POSE}}
    estimates, causes = fly([(k / 10, [0.3 * max(0, k - 10), 0, 0]) for k in range(21)], team)
    assert estimates[-1].mean[0] == pytest.approx(3.0)
    assert not causes


def test_a_pose_that_is_republished_between_its_updates_is_followed():
    given = [(k / 50, FLIGHT.odometry(k // 5 / 10)) for k in range(301)]
    estimates, causes = fly(given)
    assert np.abs(errors(estimates)[-1]).max() < 0.01
    assert not causes


def test_a_pose_that_makes_all_its_progress_in_jumps_is_not_taken_to_be_parked():
    team = drone(FLIGHT) | {"variables": {"pose": POSE}}
    estimates, causes = fly([(k / 10, [k // 10 * 1.0, 0, 0]) for k in range(86)], team)
    assert estimates[-1].mean[0] > 5
    assert miss(estimates[-1], [8.5, 0, 0])[1] < 3
    assert "frame_jump" in causes


def test_a_noisy_pose_that_freezes_counts_as_silent():
    rng = np.random.default_rng(0)
    given = [(t, pose + np.append(rng.normal(0, 0.002, 3), [0, 0, 0])) for t, pose in poses(10, 9)]
    estimates, causes = fly([(t, given[30][1] if 3 < t < 6 else pose) for t, pose in given])
    assert "frozen" in causes
    assert estimates[55].unknown
    assert deviations(estimates) < 5


def test_a_robot_that_stops_is_not_frozen():
    team = drone(FLIGHT) | {"variables": {"pose": POSE}}
    estimates, causes = fly([(k / 10, [0.08 * min(k, 20), 0, 0]) for k in range(80)], team)
    assert estimates[-1].mean[0] == pytest.approx(1.6)
    assert estimates[-1].covariance.max() < 0.01
    assert not causes


def test_poses_out_of_order_lose_no_motion():
    agent, given = make_agent(load_scenario(drone(FLIGHT)), "a"), poses(20, 3)
    for index in range(1, len(given) - 2, 4):
        given[index], given[index + 1] = given[index + 1], given[index]
    for time, pose in given:
        agent.advance(int(10 * time))
        agent.observe(vio(time, pose))
    assert np.abs(miss(agent.estimate(), FLIGHT.state(3))[0]).max() < 1e-6


@pytest.mark.parametrize(
    ("value", "cause"),
    [([0, 0, 0, 3.1, 0, 0], "frame"), ([0, 0, 0, 0], "size"), ([0, np.nan, 0], "not_finite")],
)
def test_a_bad_pose_is_refused(value, cause):
    with pytest.raises(RejectedInput, match=rf"\[{cause}]"):
        make_agent(load_scenario(drone(FLIGHT)), "a").observe(vio(0, value))


def test_the_noise_may_grow_with_the_distance():
    pose = POSE | {"process_variance": 0, "variance_per_metre": [0.01, 0, 0]}
    team = drone(FLIGHT) | {"variables": {"pose": pose}}
    estimates, _ = fly([(k / 10, [0.05 * min(k, 40), 0, 0]) for k in range(81)], team)
    assert [estimates[k].covariance[0, 0] for k in (20, 80)] == pytest.approx([0.01, 0.02], 1e-3)


def test_speeds_cannot_drive_a_spatial_pose():
    team = drone(FLIGHT, vio={"model": "odometry", "targets": ["pose"]})
    with pytest.raises(InputError, match=r"roll and pitch.*pose_odometry"):
        load_scenario(team)


def pair(rate):
    """Two tilting drones that range each other's tags, between the steps, with no noise."""
    flights, mast = {"a": Flight(1), "b": Flight(2)}, [0.5, -0.3, 0.4]
    team = {
        "dt": 0.1,
        "fusion": "pooled",
        "variables": {f"{n}_pose": flight.variable() for n, flight in flights.items()},
        "tags": {f"{n}_tag": {"pose": f"{n}_pose", "position": mast} for n in flights},
        "robots": {},
        "links": "all",
    }
    log = []
    for own, other in ("ab", "ba"):
        uwb = {"model": "range", "pose": f"{own}_pose", "antenna": mast, "variance": 1e-4}
        sensors = drone(flights[own], f"{own}_pose", uwb=uwb | {"targets": [f"{other}_tag"]})
        sensors = sensors["robots"]["a"]["sensors"]
        team["robots"][own] = {"variables": list(team["variables"]), "sensors": sensors}
        times = np.arange(8 * rate) / rate
        log += [vio(time, flights[own].odometry(time), own, f"{own}_pose") for time in times]
        for time in np.arange(0, 6, 0.137):
            ends = (flight.point(time, mast) for flight in flights.values())
            value = np.linalg.norm(np.subtract(*ends), keepdims=True)
            log.append(Measurement(time, own, "uwb", f"{other}_tag", value))
    return load_scenario(team), by_step(log), flights


@pytest.mark.parametrize("rate", [10, 30])
def test_a_teammates_tilt_travels_with_its_odometry_over_a_bad_radio(rate):
    scenario, log, flights = pair(rate)
    faults = Faults(loss=0.3, is_down=lambda sender, receiver, step: 15 <= step < 45)
    *_, server = run_team(load_scenario(scenario.document, fusion="centralized"), log)[:-2]
    lossless, lossy = (run_team(scenario, log, each)[-3] for each in (None, faults))
    for estimate in lossless:
        assert_same_estimate(estimate, lossless[0])
        np.testing.assert_allclose(estimate.mean, server[0].mean, atol=1e-3)
    for estimate, (robot, flight) in zip(lossy, flights.items(), strict=True):
        own = f"{robot}_pose"
        np.testing.assert_allclose(estimate.of(own)[0], lossless[0].of(own)[0], atol=1e-9)
        assert np.abs(miss(estimate, flight.state(estimate.time), own)[0]).max() < 5e-3

"""The outputs for control, from a real agent, against the true path."""

from contextlib import suppress

import numpy as np
import pytest

from ddf_fusion import RejectedInput, load_scenario, make_agent
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.interfaces.navigation.fused_odometry import FusedOdometry, is_usable
from ddf_fusion.interfaces.navigation.initial_pose import initial_pose
from ddf_fusion.interfaces.navigation.map_to_odom import MapToOdom
from ddf_fusion.interfaces.sensors.feed import SensorFeed
from ddf_fusion.interfaces.tf.frames import Frames
from ddf_fusion.interfaces.tf.tree import TfTree
from support.driving import POSE, driver
from support.drone_messages import (
    ODOM,
    TRACKER,
    angles_of,
    flyer,
    pose_fields,
    state_of,
    tracker_fields,
    true_pose,
    twist_of,
)
from support.frames import decoded, header, matrix, pose, transform, vector

RESET = matrix(-7, 2, 4, yaw=-1.0)


class Flight:
    """What a node does with its odometry, which comes `latency` seconds after its stamp."""

    def __init__(self, team=None, latency=0.0):
        scenario = load_scenario(team or flyer())
        self.ledger, self.agent, self.latency = Ledger(), make_agent(scenario, "a"), latency
        self.source, self.step, self.is_stepping = scenario.odometry["pose"], 0, True
        self.fused = FusedOdometry(self.source, scenario.timeline, self.ledger.record)
        self.feed = SensorFeed(scenario, "a", self.give, self.ledger.record, follow=self.follow)
        self.fused.update(0.0, *self.agent.estimate().of("pose"))
        self.states, self.dt = {}, scenario.dt

    def give(self, measurement):
        with suppress(RejectedInput):
            self.agent.observe(measurement)

    def follow(self, sample):
        if is_usable(self.source, sample) and self.fused.add(sample):
            self.states[sample.measurement.time] = self.fused.state()

    def send(self, time, fields, stamp=None):
        while self.is_stepping and (self.step + 1) * self.dt + 0.02 < time + self.latency:
            self.step += 1
            self.agent.advance(self.step)
            self.fused.update(self.step * self.dt, *self.agent.estimate().of("pose"))
        self.feed.take("/vio", decoded({"header": header(stamp or time, "odom"), **fields}), 0)

    def fly(self, fields=tracker_fields, rate=30, start=0.0, stop=4.0):
        for time in np.arange(start, stop, 1 / rate):
            self.send(time, fields(time))
        return self

    def errors(self, path=true_pose, after=0.5):
        """The largest error of the pose, and that of the twist."""
        states = {time: state for time, state in self.states.items() if time > after}
        poses = [
            matrix(*[*s.mean[:-1], 0][:3], *s.tilt.angles, s.mean[-1]) - path(time)
            for time, s in states.items()
        ]
        twists = [s.twist - twist_of(path, time) for time, s in states.items()]
        return np.abs(poses).max(), np.abs(twists).max()


@pytest.mark.parametrize(("rate", "latency"), [(30, 0.0), (30, 0.13), (200, 0.04), (10, 0.05)])
def test_each_message_gives_the_true_pose_tilt_and_twist(rate, latency):
    """With latency the filter's own estimate is extrapolated, and out by centimetres."""
    flight = Flight(latency=latency).fly(rate=rate, stop=3)
    assert len(flight.states) == 3 * rate
    pose_error, twist_error = flight.errors()
    assert pose_error < 0.003
    assert twist_error < 1e-6
    assert not flight.ledger.summary()


def with_reset(time):
    fields = tracker_fields(time, ODOM if time < 2.04 else RESET)
    if 2.04 <= time < 2.07:  # The driver differences its own poses.
        fields["twist"]["twist"]["linear"] = vector(300, 0, 0)
    return fields


@pytest.mark.parametrize("latency", [0.0, 0.07])
def test_a_reset_of_the_frame_does_not_show_and_map_to_odom_takes_it_at_once(latency):
    flight = Flight(latency=latency).fly(with_reset, stop=2.04)
    np.testing.assert_allclose(flight.fused.correction("odom"), state_of(ODOM), atol=0.005)
    flight.send(62 / 30, with_reset(62 / 30))
    np.testing.assert_allclose(flight.fused.correction("odom"), state_of(RESET), atol=0.005)
    assert flight.fused.correction("another") is None
    pose_error, twist_error = flight.fly(with_reset, start=2.1).errors()
    assert pose_error < 0.01
    assert twist_error < 0.1


@pytest.mark.parametrize("is_zero", [True, False])
def test_a_twist_that_is_missing_or_in_the_worlds_axes_is_taken_from_the_poses(is_zero):
    def fields(time):
        given = tracker_fields(time)
        given["twist"]["covariance"] *= not is_zero
        speeds = given["twist"]["twist"]
        to_odom = (np.linalg.inv(ODOM) @ true_pose(time) @ matrix(*TRACKER))[:3, :3]
        for name in speeds:
            speeds[name] = vector(*to_odom @ list(speeds[name].values()) * (not is_zero))
        return given

    flight = Flight().fly(fields)
    assert flight.errors(after=1)[1] < 0.05
    assert ("[twist]" in "".join(flight.ledger.summary())) != is_zero
    time, last = list(flight.states.items())[-1]
    miss = last.twist - twist_of(true_pose, time)
    assert (miss**2 < 9 * last.twist_covariance.diagonal()).all()


def test_a_planar_robot_on_poses_does_not_claim_to_know_its_rate_of_climb():
    start = {"mean": state_of(true_pose(0))[[0, 1, 3]].tolist(), "variance": 1e-4}
    team = flyer({"message": "PoseStamped", "topics": {"pose": "/vio"}})
    team["variables"]["pose"] = POSE | {"prior": start}
    flight = Flight(team).fly(lambda time: {"pose": pose_fields(true_pose(time))}, stop=2)
    for time, state in list(flight.states.items())[10:]:
        np.testing.assert_allclose(state.mean[:2], true_pose(time)[:2, 3], atol=0.003)
        miss = state.twist - twist_of(true_pose, time)
        assert miss @ np.linalg.solve(state.twist_covariance, miss) < 16


def test_the_covariance_is_that_of_an_old_estimate_carried_along():
    flight, rng = Flight(), np.random.default_rng(0)
    flight.fly(stop=1.01).is_stepping = False
    start, prior = state_of(true_pose(1.0)), np.diag([0.01, 0.02, 0.03, 0.002])
    flight.fused.update(1.0, start, prior)
    time, state = list(flight.fly(start=31 / 30, stop=3).states.items())[-1]
    starts = rng.multivariate_normal(start, prior, 4000)
    moved = np.linalg.inv(matrix(*start[:3], yaw=start[3])) @ true_pose(time)[:, 3]
    ends = [[*(matrix(*each[:3], yaw=each[3]) @ moved)[:3], each[3]] for each in starts]
    expected = np.cov(np.transpose(ends)) + 1e-4 * (time - 1) * np.eye(4)
    np.testing.assert_allclose(state.covariance, expected, atol=0.002)
    assert state.covariance[3, 3] == pytest.approx(0.002 + 1e-4 * (time - 1))


def frozen(time):
    noise = np.random.default_rng(round(30 * min(time, 2.0))).normal(size=3) * 0.002
    return tracker_fields(min(time, 2.0), ODOM @ matrix(*noise))


@pytest.mark.parametrize("fault", ["gap", "long gap", "frozen", "future stamp", "not finite"])
def test_after_a_fault_the_covariance_covers_the_error(fault):
    flight = Flight().fly(frozen if fault == "frozen" else tracker_fields, stop=2.5)
    if fault == "frozen":
        flight.fly(frozen, start=2.5)
    elif "gap" in fault:
        flight.fly(
            lambda time: tracker_fields(time, RESET), start=3.3 + 3 * ("long" in fault), stop=7
        )
    else:
        fields = tracker_fields(2.5)
        if fault == "not finite":
            fields["pose"]["pose"]["position"]["x"] = np.nan
        flight.send(2.5, fields, stamp=2.5 + 900 * (fault == "future stamp"))
        flight.fly(start=2.55)
    states = {time: state for time, state in flight.states.items() if 2 < time < 900}
    assert max(states) > 3.9
    for time, state in states.items():
        miss = (state.mean - state_of(true_pose(time)))[:3]
        assert miss @ np.linalg.solve(state.covariance[:3, :3], miss) < 16, time


def test_wheels_are_followed_by_their_speeds_and_a_spike_is_left_out():
    def circle(time):
        return matrix(2 * np.sin(time / 2), 2 - 2 * np.cos(time / 2), 0, 0.1, -0.2, time / 2)

    def fields(time):
        speeds = {
            "linear": vector(500 if 2 < time < 2.04 else 0.5, 0, 0),
            "angular": vector(0, 0, 0.5),
        }
        place = pose_fields((ODOM if time < 1 else RESET) @ circle(time))
        return {
            "child_frame_id": "base_link",
            "pose": {"pose": place, "covariance": np.zeros(36)},
            "twist": {"twist": speeds, "covariance": np.zeros(36)},
        }

    wheels = {"message": "Odometry", "topics": {"pose": "/vio"}, "scale": [2, 1]}
    team = driver({"pose": POSE}, wheels={"model": "odometry", "targets": ["pose"], **wheels})
    flight = Flight(team, latency=0.03).fly(fields)
    assert len(flight.states) == 120
    assert flight.errors(circle)[0] < 1e-6
    for state in flight.states.values():
        np.testing.assert_allclose(state.twist, [1, 0, 0, 0, 0, 0.5])


def test_map_to_odom_by_tf_leads_to_the_tilted_body():
    tree, body = TfTree(), true_pose(0.7)
    in_odom = np.linalg.inv(ODOM) @ body
    tree.add(
        decoded(transform(1, "odom", "base_link", *in_odom[:3, 3], *angles_of(in_odom))), False
    )
    found = MapToOdom(Frames("a", tree), "odom", "base_link").update(1.0, state_of(body))
    np.testing.assert_allclose(matrix(*found[:3], yaw=found[3]) @ in_odom, body, atol=1e-9)


@pytest.mark.parametrize(
    ("z", "variance", "expected"),
    [(0, 0, (7, 0.29)), (0, 0.01, (0, 0.01)), (2, 0, (2, 0.25))],
)
def test_a_click_in_rviz_keeps_the_height_unless_it_gives_one(z, variance, expected):
    own = np.diag([0.1, 0.2, variance, 0, 0, 0.3]).ravel()
    fields = {
        "header": header(0, "map"),
        "pose": {"pose": pose(3, 4, z, 0, 0, 1), "covariance": own},
    }
    mean, covariance = initial_pose(decoded(fields), "map", (np.full(4, 7.0), 0.04 * np.eye(4)))
    np.testing.assert_allclose(mean, [3, 4, expected[0], 1])
    np.testing.assert_allclose(covariance, np.diag([0.1, 0.2, expected[1], 0.3]))

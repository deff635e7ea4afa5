"""What the estimate does while a sensor lies, on data made here and not by the simulator."""

from contextlib import suppress

import numpy as np
import pytest

from ddf_fusion import Measurement, RejectedInput, load_scenario, make_agent
from ddf_fusion.fusion.rules import RULES
from support.driving import POSE, driver
from support.kalman import assert_is_kalman
from support.teams import sighting, watchers

POSTS = {"p": [6, 1], "q": [-5, 4], "r": [1, -6], "s": [0, 9]}
SENSORS = {
    "gps": {"model": "position", "targets": ["pose"], "variance": 0.25},
    "rtk": {"model": "position", "targets": ["pose"], "variance": 0.01},
    "uwb": {"model": "range", "pose": "pose", "targets": list(POSTS), "variance": 0.01},
    "camera": {
        "model": "range_bearing",
        "pose": "pose",
        "targets": list(POSTS),
        "variance": [0.01, 0.001],
    },
}


def true_values(sensor, pose):
    if SENSORS[sensor]["model"] == "position":
        return {"pose": pose[:2]}
    arms = {name: post - pose[:2] for name, post in POSTS.items()}
    polar = {n: [np.hypot(*arm), np.arctan2(arm[1], arm[0]) - pose[2]] for n, arm in arms.items()}
    return {name: np.array(value[: 1 + (sensor == "camera")]) for name, value in polar.items()}


class Drive:
    """A robot on a circle. `lie` is added to its readings, and `push` to its pose, by the time."""

    def __init__(self, sensors, seconds, lie=None, push=None, rule="pooled", every=2, late=0):
        pose = POSE | {"process_variance": 1e-4, "prior": {"mean": [0, 0, 0], "variance": 0.01}}
        team = driver({"pose": pose}, **{name: SENSORS[name] for name in sensors})
        agent = self.agent = make_agent(load_scenario(team, landmarks=POSTS, fusion=rule), "a")
        rng, true, waiting = np.random.default_rng(0), np.zeros(3), []
        self.estimates, self.problems, errors = [], [], []
        for step in range(10 * seconds):
            time = step / 10
            agent.advance(step)
            agent.observe(Measurement(time, "a", "wheels", "pose", np.array([0.5, 0.2])))
            for sensor in () if step % every else sensors:
                for target, value in true_values(sensor, true).items():
                    value = rng.normal(value, np.sqrt(SENSORS[sensor]["variance"]))
                    value += lie(time, sensor, target) if lie else 0
                    waiting.append((step + late, Measurement(time, "a", sensor, target, value)))
            while waiting and waiting[0][0] <= step:
                with suppress(RejectedInput):
                    agent.observe(waiting.pop(0)[1])
            self.estimates.append(agent.estimate())
            self.problems.append({key[1] for key, h in agent.sensors.items() if h.problem})
            errors.append(self.estimates[-1].mean[:2] - true[:2])
            chord = [0.05 * np.cos(true[2] + 0.01), 0.05 * np.sin(true[2] + 0.01), 0.02]
            true = rng.normal(true + chord, 0.01) + (push(time) if push else 0)
        self.errors = np.hypot(*np.transpose(errors))
        pairs = zip(errors, self.estimates, strict=True)
        self.deviations = np.sqrt([e @ np.linalg.solve(x.covariance[:2, :2], e) for e, x in pairs])
        self.suspect = np.array([bool(estimate.suspect) for estimate in self.estimates])
        self.unknown = np.array([bool(estimate.unknown) for estimate in self.estimates])

    @property
    def uncovered(self):
        """The seconds for which the covariance alone would mislead, whatever the flags say."""
        return ((self.deviations > 5) & (self.errors > 0.2)).sum() / 10

    def is_well_from(self, time):
        rest = slice(10 * time, None)
        return not (self.suspect | self.unknown | (self.deviations > 5))[rest].any()

    def named(self, cause):
        return {source[9:] for source, found in self.agent.ledger.notices if found == cause}


def between(start, stop, sensor, error, target=None):
    return lambda t, s, at: (
        error if start <= t < stop and s == sensor and target in (at, None) else 0
    )


@pytest.mark.parametrize("rule", RULES)
def test_a_burst_is_not_followed_but_is_covered_and_named(rule):
    drive = Drive(["gps"], 10, between(5, 7, "gps", [0, 20]), rule=rule)
    assert drive.errors.max() < 0.5
    assert drive.suspect[53:70].all()
    assert drive.estimates[60].covariance[1, 1] > 15**2
    assert drive.is_well_from(8)
    assert drive.named("disagrees") == {"gps"}


@pytest.mark.parametrize("every", [1, 10])
def test_a_burst_is_judged_by_its_duration_at_any_rate(every):
    drive = Drive(["gps"], 12, between(5, 8, "gps", [20, 0]), every=every)
    assert drive.errors.max() < 1
    assert drive.is_well_from(9)


def test_one_outlier_is_dropped_and_counted_and_makes_nothing_suspect():
    drive = Drive(["gps"], 8, between(5, 5.1, "gps", [30, 0]))
    assert drive.errors.max() < 0.5
    assert drive.is_well_from(0)
    assert drive.agent.ledger.counts == {("sensor a/gps", "outlier"): 1}
    assert not drive.agent.ledger.notices


@pytest.mark.parametrize("rule", ["pooled", "centralized", "none"])
@pytest.mark.parametrize(
    ("sensors", "lie"),
    [
        (["rtk", "camera"], ("rtk", [2, 0])),
        (["uwb"], ("uwb", [1.5], "q")),
        (["rtk", "camera", "uwb"], ("rtk", [0.4, 0.3])),
    ],
    ids=["a jump", "one anchor", "a small bias"],
)
def test_an_outvoted_sensor_is_left_out_and_later_readmitted(sensors, lie, rule):
    drive = Drive(sensors, 22, between(3, 14, *lie), rule=rule)
    assert drive.errors.max() < 0.3
    assert drive.is_well_from(11)
    assert drive.problems[130] == {lie[0]}
    assert not drive.problems[-1]
    healthy = Drive(sensors, 22, rule=rule).estimates
    assert drive.estimates[130].covariance[0, 0] > 1.05 * healthy[130].covariance[0, 0] or (
        drive.estimates[130].covariance[1, 1] > 1.05 * healthy[130].covariance[1, 1]
    )
    np.testing.assert_allclose(drive.estimates[-1].covariance, healthy[-1].covariance, atol=1e-4)


def test_one_sensor_against_another_stays_suspect_while_either_may_be_drifting():
    drive = Drive(
        ["rtk", "gps"], 40, lambda t, sensor, _: (sensor == "rtk") * np.array([0.05 * t, 0])
    )
    assert drive.errors[-1] > 1.5
    assert drive.suspect[250:].all()
    assert drive.deviations[250:].max() < 5


@pytest.mark.parametrize("late", [0, 4])
@pytest.mark.parametrize("rule", ["pooled", "none"])
@pytest.mark.parametrize("sensor", ["gps", "camera"])
def test_a_robot_that_is_carried_and_turned_round_finds_itself(sensor, rule, late):
    drive = Drive(
        [sensor], 21, push=lambda t: np.multiply([3, -3, 3], t == 3), rule=rule, late=late
    )
    assert drive.uncovered <= 1
    assert drive.is_well_from(18)
    assert drive.errors[-1] < 0.4
    assert drive.named("slip") == {"wheels"}


def test_being_dragged_is_reported_as_slip_and_covered():
    drive = Drive(["camera"], 22, push=lambda t: np.multiply([0, 0.04, 0], 3 <= t < 9))
    assert drive.uncovered < 3
    assert "wheels" in drive.problems[60]
    assert drive.is_well_from(20)


def test_a_sensor_that_is_always_noisier_than_declared_ends_with_an_honest_covariance():
    rng = np.random.default_rng(1)
    drive = Drive(["rtk"], 60, lambda *_: rng.normal(0, 0.49, 2))
    assert drive.is_well_from(25)
    assert np.mean(drive.deviations[250:] ** 2) < 4
    assert "times the expected standard deviation" in drive.agent.sensors["a", "rtk"].problem


@pytest.mark.parametrize("rule", RULES)
def test_healthy_data_give_exactly_the_kalman_filter(rule):
    agent, rng, seen = (
        make_agent(load_scenario(watchers(), fusion=rule), "a"),
        np.random.default_rng(2),
        [],
    )
    for step in range(60):
        agent.advance(step)
        seen.append(sighting(step / 10, *rng.normal([step / 10, 0], 0.5)))
        agent.observe(seen[-1])
        assert not agent.estimate().suspect
    assert_is_kalman(agent.estimate(), seen)


@pytest.mark.parametrize("rule", ["pooled", "none"])
@pytest.mark.parametrize(("late", "per_step"), [(8, 1), (0, 10)], ids=["late", "fast"])
def test_readings_that_share_one_prediction_raise_no_false_alarm(rule, late, per_step):
    """The target's process noise dominates, so such readings' innovations are nearly equal."""
    team = watchers(variance=0.01)
    team["variables"]["t"]["process_variance"] = [0.25, 1e-6, 0.25, 1e-6]
    agent, rng = make_agent(load_scenario(team, fusion=rule), "a"), np.random.default_rng(3)
    path = np.cumsum(rng.normal(0, 0.5 / per_step**0.5, (150 * per_step, 2)), axis=0)
    for step in range(late, 150):
        agent.advance(step)
        for index in range((step - late) * per_step, (step - late + 1) * per_step):
            agent.observe(sighting(index / per_step / 10, *rng.normal(path[index], 0.1)))
        assert not agent.estimate().suspect
    assert not agent.ledger.summary()

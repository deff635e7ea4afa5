"""Once the logs are exchanged, an open team's estimates are those of the listed team."""

import numpy as np
import pytest

from ddf_fusion import Measurement, load_scenario, make_agent
from ddf_fusion.simulation.team import Team, step_alone
from support.open_teams import BIAS, DT, TARGETS, Radio, linear_profile

LISTS = {
    "ann": ("cart",),
    "bob": ("cart", "dog"),
    "cat": ("dog",),
    "dan": ("ball", "cart"),
    "eve": ("ball",),
}


def listed(fusion, lists=LISTS):
    """The same cameras in one file, written out by hand."""
    camera = {"model": "biased_position", "variance": 0.25}
    robots = {
        robot: {
            "variables": [*targets, f"{robot}_bias"],
            "sensors": {"camera": camera | {"targets": targets, "bias": f"{robot}_bias"}},
        }
        for robot, targets in lists.items()
    }
    variables = TARGETS | {f"{robot}_bias": BIAS for robot in lists}
    keys = {"dt": DT, "fusion": fusion, "links": "all", "summary_period": DT}
    return load_scenario({"variables": variables, "robots": robots, **keys})


class Cameras:
    """Gives random readings, some of them between steps or late, and keeps them all."""

    def __init__(self, random, radio, off_step=True):
        self.random, self.radio, self.off_step = random, radio, off_step
        self.taken, self.is_on = [], True

    def __call__(self, robot, step):
        random, start = self.random, self.radio.agents[robot].role.timeline.nearest
        for target in LISTS[robot] if self.is_on else ():
            if random.random() < 0.5:
                time = (step + self.off_step * random.choice([0, 0, -0.3, 0.2, -2.1])) * DT
                if start(time) >= self.radio.started[robot]:
                    value = np.add(TARGETS[target]["prior"]["mean"][::2], [0.5 * time, 0])
                    value = value + random.normal(0, 0.4, 2)
                    self.taken.append(Measurement(time, robot, "camera", target, value))
                    yield self.taken[-1]


def by_step(measurements, steps):
    rows = [[] for _ in range(steps)]
    for measurement in measurements:
        rows[round(measurement.time / DT)].append(measurement)
    return rows


def central(measurements, steps):
    agent = make_agent(listed("centralized"), "ann")
    for step, readings in enumerate(by_step(measurements, steps)):
        estimate = step_alone(agent, step, readings)
    return estimate


def assert_equal(estimate, whole):
    expected = whole.marginal(estimate.robot, estimate.scope)
    assert estimate.scope.names == (*LISTS[estimate.robot], f"{estimate.robot}_bias")
    np.testing.assert_allclose(estimate.mean, expected.mean, rtol=0, atol=1e-6)
    np.testing.assert_allclose(estimate.covariance, expected.covariance, rtol=0, atol=1e-6)


def start(radio, robot, **keys):
    radio.started = getattr(radio, "started", {}) | {robot: radio.step}
    radio.start(robot, linear_profile(LISTS[robot], **keys))


def test_with_a_good_radio_it_equals_the_pooled_team_at_every_step():
    radio, team = Radio(), Team(listed("pooled"))
    cameras = Cameras(np.random.default_rng(0), radio, off_step=False)
    for robot in LISTS:
        start(radio, robot)
    for step in range(40):
        cameras.taken = []
        estimates = radio.run(1, cameras)
        for expected in team.step(step, cameras.taken):
            assert_equal(estimates[expected.robot], expected)


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 12))]
)
def test_it_equals_the_listed_team_after_joins_departures_restarts_partitions_and_loss(seed):
    random = np.random.default_rng(seed)
    sides, loss = dict.fromkeys(LISTS, 0), [random.choice([0.0, 0.2, 0.4])]

    def hears(sender, receiver, step):
        return sides[sender] == sides[receiver] and random.random() >= loss[0]

    radio = Radio(hears)
    cameras, keys = Cameras(random, radio), {"send_period": DT * (1 + seed % 3 // 2)}
    start(radio, "ann", **keys)

    def hand_over():
        """What a robot alone knows goes with it, so the others get that first."""
        before, given = dict(sides), loss[0]
        sides.update(dict.fromkeys(LISTS, 0))
        cameras.is_on, loss[0] = False, 0.0
        radio.run(14, cameras)
        sides.update(before)
        cameras.is_on, loss[0] = True, given

    for _ in range(9):
        radio.run(int(random.integers(1, 25)), cameras)
        event, robot = random.choice(["toggle", "restart", "split"]), str(random.choice([*LISTS]))
        if event == "split":
            sides.update({each: random.integers(2) for each in LISTS})
        elif robot not in radio.agents:
            start(radio, robot, **keys)
        elif len(radio.agents) > 1:
            hand_over()
            radio.stop(robot)
            if event == "restart":
                start(radio, robot, **keys)
    sides.update(dict.fromkeys(LISTS, 0))
    radio.run(30, cameras)
    loss[0], cameras.is_on = 0.0, False
    estimates = radio.run(30, cameras)
    whole = central(cameras.taken, radio.step)
    assert len(cameras.taken) > 30
    for estimate in estimates.values():
        assert_equal(estimate, whole)


def test_readings_cross_a_chain_of_robots_that_hear_only_their_neighbours():
    order = list(LISTS)
    radio = Radio(lambda sender, receiver, _: abs(order.index(sender) - order.index(receiver)) == 1)
    cameras = Cameras(np.random.default_rng(1), radio)
    for robot in LISTS:
        start(radio, robot)
    radio.run(60, cameras)
    assert max(radio.agents["ann"].last_heard.values()) <= 3 * DT
    cameras.is_on = False
    for estimate in radio.run(4, cameras).values():
        assert_equal(estimate, central(cameras.taken, radio.step))


@pytest.mark.parametrize("history", [10, 600])
@pytest.mark.slow
def test_a_newcomer_to_an_old_team_has_its_belief_within_a_second(history):
    radio = Radio()
    cameras = Cameras(np.random.default_rng(2), radio, off_step=False)
    for robot in ("ann", "bob"):
        start(radio, robot, history=history)
    radio.run(500, cameras)
    start(radio, "dan", history=history)
    assert_equal(radio.run(10, cameras)["dan"], central(cameras.taken, radio.step))
    assert_equal(radio.run(150, cameras)["dan"], central(cameras.taken, radio.step))


def test_a_newcomer_can_use_old_readings_that_turn_up_after_its_snapshot():
    """It has to have fetched the log before its snapshot, since those who had it are gone."""
    apart = {"cat"}
    radio = Radio(lambda sender, receiver, _: apart.isdisjoint((sender, receiver)))
    cameras = Cameras(np.random.default_rng(3), radio)
    for robot in ("ann", "cat"):
        start(radio, robot)
    radio.run(400, cameras)
    start(radio, "bob")
    radio.run(40, cameras)
    cameras.is_on = False
    radio.run(2, cameras)
    radio.stop("ann")
    apart.clear()
    for estimate in radio.run(60, cameras).values():
        assert_equal(estimate, central(cameras.taken, radio.step))


def test_a_sighting_from_before_a_robot_starts_counts_once_it_has_announced_itself():
    pose = TARGETS["cart"]
    sensor = {"model": "position", "variance": 0.04}
    overhead = {"variables": ["dog"], "sensors": {"camera": sensor | {"targets": ["teammates"]}}}
    common = {"team": "yard", "dt": DT, "variables": TARGETS}
    radio, taken = Radio(), []

    def measure(robot, step):
        if robot == "mast":
            taken.append(Measurement(step * DT, robot, "camera", "cart_pose", [0.05 * step, 1]))
            yield taken[-1]

    radio.start("mast", common | {"self": overhead})
    assert radio.run(30, measure)["mast"].scope.names == ("dog",)
    radio.start("cart", common | {"self": {"pose": pose}})
    estimates = radio.run(10, measure)
    robot = {"variables": ["cart_pose"], "sensors": {"camera": sensor | {"targets": ["cart_pose"]}}}
    alone = load_scenario({"dt": DT, "variables": {"cart_pose": pose}, "robots": {"mast": robot}})
    agent = make_agent(alone, "mast")
    for step, readings in enumerate(by_step(taken, radio.step)):
        expected = step_alone(agent, step, readings)
    for estimate in estimates.values():
        for found, right in zip(estimate.of("cart_pose"), expected.of("cart_pose"), strict=True):
            np.testing.assert_allclose(found, right, rtol=0, atol=1e-6)

"""Odometry that comes several times per step, and is integrated on the robot that measures it."""

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.fusion.rules import RULES
from support.convoy import convoy
from support.driving import WHEELS, driver, reading
from support.teams import assert_same_estimate, run_team

STEPS = 40


def samples(rate, seed=0, pose="pose", robot="a"):
    """A weaving drive, with jitter in the stamps."""
    rng = np.random.default_rng(seed)
    times = (np.arange(rate * STEPS // 10) + rng.uniform(0.1, 0.9, rate * STEPS // 10)) / rate
    return [
        reading(t, "wheels", pose, 0.5 + 0.3 * np.sin(2 * t), 0.6 * np.cos(3 * t), robot=robot)
        for t in times
    ]


def driven(given, until, scale=(1, 1), delay=0.0):
    """Integrate the held samples in small steps."""
    pose, stamps = np.zeros(3), np.array([m.time + delay for m in given])
    for time in np.arange(5e-5, until, 1e-4):
        if (index := np.searchsorted(stamps, time) - 1) >= 0:
            speed, turn_rate = given[index].value * scale
            pose += 1e-4 * np.array([speed * np.cos(pose[2]), speed * np.sin(pose[2]), turn_rate])
    return pose


def run(rule, given, arrivals, **wheels):
    agent = make_agent(load_scenario(driver(wheels=WHEELS | wheels), fusion=rule), "a")
    queue = sorted(zip(arrivals, range(len(given)), strict=True))
    for step in range(STEPS + 1):
        while queue and queue[0][0] <= step / 10:
            agent.observe(given[queue.pop(0)[1]])
        agent.advance(step)
        agent.estimate()
    for _, index in queue:
        agent.observe(given[index])
    assert not agent.ledger.counts
    return agent.estimate()


@pytest.mark.parametrize("rule", ["pooled", "centralized", "federated"])
@pytest.mark.parametrize(
    ("rate", "wheels"), [(15, {}), (50, {}), (200, {"scale": [0.9, 1.1], "delay": 0.23})]
)
def test_the_pose_is_that_of_every_sample_held_until_the_next(rule, rate, wheels):
    given = samples(rate)
    estimate = run(rule, given, [m.time for m in given], **wheels)
    np.testing.assert_allclose(estimate.mean, driven(given, STEPS / 10, **wheels), atol=3e-3)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(3))
def test_late_and_shuffled_samples_give_the_same_pose(rule, seed):
    given, rng = samples(50, seed), np.random.default_rng(seed)
    on_time = run(rule, given, [m.time for m in given])
    late = run(rule, given, [m.time + rng.uniform(0, 0.6) for m in given])
    assert_same_estimate(late, on_time, 2e-4)


def test_a_team_sends_one_reading_per_step_and_still_equals_the_server():
    scenario, sent = load_scenario(convoy()), []
    given = [m for seed, name in enumerate("abc") for m in samples(100, seed, name, name)]
    log = [[m for m in given if step - 1 < 10 * m.time <= step] for step in range(STEPS)]
    server = run_team(load_scenario(convoy(fusion="centralized")), log)[-1]
    for found, expected in zip(run_team(scenario, log)[-1], server, strict=True):
        assert_same_estimate(found, expected)
    agent = make_agent(scenario, "a")
    for step, measurements in enumerate(log):
        for measurement in (m for m in measurements if m.robot == "a"):
            agent.observe(measurement)
        agent.advance(step)
        (message,) = agent.outbox(deadline=True)
        fresh = zip(message.bundle.counts, message.bundle.ages, strict=True)
        sent.append(sum(count for count, age in fresh if not age))
    assert set(sent[5:]) == {1}

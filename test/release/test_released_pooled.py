"""Robots of format version 2 and today's fuse with each other under `pooled`."""

import numpy as np
import pytest

from ddf_fusion import Measurement, load_scenario, make_agent
from release.accuracy import agreement, assert_as_accurate, scores
from release.frozen import FORMAT2, assert_holds, load
from release.history import extract, released_robots
from release.teams import Robot, begin_step, causes, decoded, readings_of, run_team

pytest.importorskip("rosbags", reason="rosbags is not installed")

CASES = load("expected/teams.json.gz", FORMAT2)
RECORDED = sorted(file.name.removesuffix(".json.gz") for file in (FORMAT2 / "links").iterdir())
#: The causes with which a robot refuses a message.
REFUSALS = {
    *("scenario", "version", "sender", "variables", "size", "step", "asymmetric", "indefinite"),
    *("not_finite", "covariance", "late", "future", "overflow", "clock"),
}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    with released_robots(extract(tmp_path_factory.mktemp("release"))) as robot:
        yield robot


def assert_fuses_as_released(case, estimates, robots):
    """A linear team's estimates are the released team's. Any other's are as accurate."""
    for name, robot in robots.items():
        refused = causes(robot.warnings()) & REFUSALS
        assert refused <= set(case["causes"][name]), robot.warnings()
    if "estimates" in case:
        found = {(line["time"], line["robot"]): line for line in estimates}
        for line in case["estimates"]:
            if line["robot"] in robots:
                key = line["time"], line["robot"]
                assert_holds(found[key], line, str(key))
    else:
        released = {k: v for k, v in case["scores"].items() if k.partition(":")[0] in robots}
        assert_as_accurate(scores(estimates, case["log"]), released)


def assert_is_centralized(case, estimates):
    scenario = load_scenario(FORMAT2 / case["scenario"], fusion="centralized")
    agent = make_agent(scenario, case["robots"][0])
    for (step, robot), readings in sorted(readings_of(case).items()):
        if step < case["steps"]:
            agent.advance(max(0, step - 1))
            for time, sensor, target, value, own in readings:
                own = None if own is None else np.array(own)
                agent.observe(Measurement(time, robot, sensor, target, np.array(value), own))
    agent.advance(case["steps"] - 1)
    for line in estimates:
        means = np.concatenate([agent.estimate().of(name)[0] for name in line["variables"]])
        assert_holds(line["mean"], means.tolist(), line["robot"])


@pytest.mark.parametrize("first", ["released", "today"])
@pytest.mark.parametrize("name", CASES)
def test_a_mixed_team_fuses_as_a_released_one(name, first, release):
    """Released robots and today's alternate, so every link has one of each."""
    case = CASES[name]
    robots = {
        robot: release(robot) if number % 2 == (first == "today") else Robot()
        for number, robot in enumerate(case["robots"])
    }
    estimates, arrived = run_team(case, robots)
    assert_fuses_as_released(case, estimates, robots)

    if case["is_centralized"]:
        assert_is_centralized(case, estimates[-len(robots) :])
    assert agreement(estimates) >= 0.9 * case["agreement"]
    repairing = {sender for _, sender, _, data in arrived if decoded(data).checkpoints}
    if case["restarts"]:
        assert repairing >= set(case["repairing"])
    elif "estimates" in case:
        assert not repairing, "the two releases compute different digests of the same readings"


@pytest.mark.parametrize("name", RECORDED)
def test_a_new_robot_fuses_the_recorded_messages_of_released_ones(name):
    """This needs no git history. The robot is the one that restarts."""
    case, messages = CASES[name], load(f"links/{name}.json.gz", FORMAT2)
    (receiver,) = case["restarts"]
    robot, readings, estimates = Robot(), readings_of(case), []
    for step in range(case["steps"]):
        begin_step(robot, receiver, step, case, readings)
        robot.outbox(deadline=False)
        for data in messages[step]:
            robot.receive(data)
            robot.outbox(deadline=False)
        robot.outbox(deadline=True)
        estimates.append(robot.estimate())
    assert_fuses_as_released(case, estimates, {receiver: robot})

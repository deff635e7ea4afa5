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
#: Each run, and whose the first robot is. Each release takes a turn at restarting and placing.
MIXED = [(name, "today") for name in CASES] + [
    (name, "released") for name, case in CASES.items() if case["restarts"] or case["placements"]
]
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


@pytest.mark.parametrize(("name", "first"), MIXED)
@pytest.mark.slow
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
        # A robot that takes one neighbour's checkpoint whole needs none from its others.
        assert set(case["restarts"]) & set(case["repairing"]) <= repairing
        assert len({type(robots[name]) for name in repairing}) == 2 or not case["repairing"]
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


@pytest.mark.parametrize("sender_is", ["released", "today"])
def test_a_robot_that_joins_late_copies_the_other_releases_tracks(sender_is, release):
    """The person was last seen more than a lag ago, so only a Roster can tell of the track."""
    file = str(FORMAT2 / "teams" / "pair.yaml")
    sender, receiver = release("left"), Robot()
    if sender_is == "today":
        sender, receiver = Robot(), release("right")
    overrides = {"lag": 0.2, "summary_period": 0.1}
    sender.start(file, overrides, "left", 0)
    receiver.start(file, overrides, "right", 20)
    for step in range(23):
        scan = [[step / 10, "lidar", "people", [[3 + step / 20, 1.0]], None]]
        sender.advance(step, scan if step < 12 else [])
        messages = sender.outbox(True)
        if step >= 20:
            receiver.advance(step, [])
            for _, data in messages:
                assert not decoded(data).sightings[0].scans
                receiver.receive(data)
    (original,), (copy,) = (robot.estimate()["tracks"] for robot in (sender, receiver))
    assert copy["id"] == original["id"]
    np.testing.assert_allclose(copy["mean"], original["mean"], atol=0.05)
    np.testing.assert_allclose(copy["covariance"], original["covariance"], rtol=0.5, atol=0.01)

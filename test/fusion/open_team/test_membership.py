"""Robots join with an unknown pose, leave, return, and meet as teams."""

import gc
import weakref
from contextlib import suppress

import numpy as np
import pytest

from ddf_fusion import Measurement, RejectedInput
from ddf_fusion.fusion.open_team.member import MAX_TEAM
from support.open_teams import DT, Radio, Rovers, linear_profile, rover_profile

STARTS = {"ann": (0, 0, 0), "bob": (6, 1, 2), "cat": (1, 8, -1), "dan": (-6, 4, 1)}


def assert_found(world, estimates, robots, origin=None, metres=0.5):
    for estimate in estimates.values():
        for robot in robots:
            assert f"{robot}_pose" not in estimate.unknown
            miss, deviations = world.error(estimate, robot, origin)
            assert miss < metres
            assert deviations < 4


def assert_honest(world, radio, steps, origin=None):
    """Run, and check that no pose is ever reported as known where it is not."""
    for _ in range(steps):
        estimates = radio.run(1, world.measure)
        for estimate in estimates.values():
            for name in set(estimate.scope.names) - estimate.unknown:
                assert world.error(estimate, name.removesuffix("_pose"), origin)[1] < 5
    return estimates


def test_a_robot_with_no_prior_is_found_by_its_teammates_and_is_never_shown_elsewhere():
    radio, world = Radio(), Rovers(STARTS)
    radio.start("ann", rover_profile(STARTS["ann"]))
    radio.run(20, world.measure)
    radio.start("bob", rover_profile())
    assert "bob_pose" in radio.run(1, world.measure)["bob"].unknown
    estimates = assert_honest(world, radio, 30)
    assert_found(world, estimates, ["ann", "bob"])
    assert estimates["bob"].scope.names == ("ann_pose", "bob_pose")


def test_with_no_prior_anywhere_the_frame_is_the_start_of_the_first_robot():
    radio, world = Radio(), Rovers(STARTS)
    radio.start("cat", rover_profile())
    assert radio.run(20, world.measure)["cat"].unknown == {"cat_pose"}
    assert not radio.run(20, world.measure)["cat"].unknown
    radio.start("ann", rover_profile())
    origin = np.array(STARTS["cat"])
    assert_found(world, assert_honest(world, radio, 40, origin), ["ann", "cat"], origin)
    assert {agent.frame_origin for agent in radio.agents.values()} == {"cat"}
    assert "origin" in radio.causes("ann")


def test_a_team_with_a_frame_of_its_own_moves_to_that_of_a_robot_with_a_prior():
    radio, world = Radio(), Rovers(STARTS)
    for robot in ("bob", "cat"):
        radio.start(robot, rover_profile())
    radio.run(50, world.measure)
    radio.start("ann", rover_profile(world.pose("ann", 50)))
    assert_found(world, assert_honest(world, radio, 40), ["ann", "bob", "cat"])
    assert radio.agents["bob"].frame_origin is None


def test_a_team_makes_a_new_frame_if_the_robot_that_gave_it_one_leaves_unseen():
    radio, world = Radio(), Rovers(STARTS)
    world.visible = lambda *names_and_step: "ann" not in names_and_step
    for robot in ("ann", "bob", "cat"):
        radio.start(robot, rover_profile())
    assert radio.run(40, world.measure)["bob"].unknown == {"bob_pose", "cat_pose"}
    radio.stop("ann")
    estimate = radio.run(150, world.measure)["cat"]
    assert radio.agents["cat"].frame_origin == "bob"
    apart = estimate.of("bob_pose")[0][:2] - estimate.of("cat_pose")[0][:2]
    true = world.pose("bob", estimate.step)[:2] - world.pose("cat", estimate.step)[:2]
    assert np.hypot(*apart) == pytest.approx(np.hypot(*true), abs=0.2)


@pytest.mark.parametrize("history", [5, 600], ids=["beyond the history", "within it"])
@pytest.mark.parametrize("has_priors", [True, False])
@pytest.mark.slow
def test_two_teams_that_formed_apart_merge(history, has_priors):
    side = {"ann": 0, "bob": 0, "cat": 1, "dan": 1}
    radio, world = Radio(lambda one, other, _: side[one] == side[other]), Rovers(STARTS)
    world.visible = lambda one, other, _: side[one] == side[other]
    for robot in STARTS:
        prior = STARTS[robot] if has_priors and robot in ("ann", "cat") else None
        radio.start(robot, rover_profile(prior, history=history))
    assert radio.run(150, world.measure)["dan"].scope.names == ("cat_pose", "dan_pose")
    side.update(cat=0, dan=0)
    estimates = radio.run(120, world.measure)
    (name,) = {agent.frame_origin for agent in radio.agents.values()}
    assert (name is None) == has_priors
    assert_found(world, estimates, STARTS, None if has_priors else np.array(STARTS[name]))
    for estimate in estimates.values():
        np.testing.assert_allclose(estimate.mean, estimates["ann"].mean, atol=0.02)


def test_teams_older_than_the_history_keep_each_others_poses_without_a_sighting():
    is_apart = [True]
    radio, world = Radio(lambda *_: not is_apart[0]), Rovers(STARTS)
    world.visible = lambda *_: False
    for robot in ("ann", "bob"):
        radio.start(robot, rover_profile(STARTS[robot], history=5))
    radio.run(150, world.measure)
    is_apart[0] = False
    assert_found(world, radio.run(60, world.measure), ["ann", "bob"])


def test_a_robot_returns_with_other_sensors_and_is_not_taken_to_be_at_its_prior():
    radio, world = Radio(), Rovers(STARTS)
    for robot in ("ann", "bob"):
        radio.start(robot, rover_profile(STARTS[robot]))
    radio.run(40, world.measure)
    radio.stop("bob")
    world.visible = lambda *_: False
    assert "bob_pose" in radio.run(60, world.measure)["ann"].unknown
    gps = {"gps": {"model": "position", "targets": ["self"], "variance": 0.01}}
    changed = rover_profile(STARTS["bob"], gps)
    changed["self"]["pose"]["process_variance"] = 2e-4
    radio.start("bob", changed)

    def measure(robot, step):
        yield from world.measure(robot, step)
        if robot == "bob":
            yield Measurement(step * DT, robot, "gps", "bob_pose", world.pose(robot, step)[:2])

    for _ in range(4):  # Until it hears of its earlier run, its GPS contradicts its prior.
        assert world.error(radio.run(1, measure)["bob"], "bob")[1] < 3
    del radio.warnings["bob"]
    for _ in range(30):  # Its readings are exact, so any miss is the filter's own.
        assert world.error(radio.run(1, measure)["bob"], "bob")[1] < 1
    assert_found(world, radio.run(50, measure), ["ann", "bob"], metres=0.2)
    assert not {"duplicate", "disagrees", "outlier"} & (radio.causes("ann") | radio.causes("bob"))


def test_a_robot_that_joins_on_the_move_is_not_taken_to_be_parked_while_its_odometry_connects():
    radio, world = Radio(), Rovers(STARTS)
    for robot in ("ann", "bob"):
        radio.start(robot, rover_profile(STARTS[robot]))
    radio.run(30, world.measure)
    radio.start("cat", rover_profile())
    for _ in range(45):
        estimates = radio.run(1, lambda r, k: world.measure(r, k) if r != "cat" or k >= 50 else ())
        assert not any(estimate.suspect for estimate in estimates.values())
    assert_found(world, estimates, ["ann", "bob", "cat"])


def test_a_robot_that_has_left_for_good_is_forgotten():
    radio, world = Radio(), Rovers(STARTS)
    for robot in ("ann", "bob"):
        radio.start(robot, rover_profile(STARTS[robot], history=3))
    radio.run(20, world.measure)
    held = weakref.ref(radio.agents["ann"].team.runs["bob"])
    radio.stop("bob")
    assert "bob_pose" in radio.run(25, world.measure)["ann"].scope
    assert radio.run(10, world.measure)["ann"].scope.names == ("ann_pose",)
    radio.run(160, world.measure)
    gc.collect()
    assert held() is None
    assert radio.agents["ann"].links == {}
    (message,) = radio.sent
    assert len(message.broadcast.offers) == 1


@pytest.mark.parametrize("is_heard_at_once", [True, False])
def test_sightings_by_tag_wait_for_the_robot_that_declares_it(is_heard_at_once):
    radio = Radio(lambda sender, receiver, step: is_heard_at_once or step >= 130)
    world = Rovers({"rover1": (0, 0, 0), "rover7": (6, 1, 2)})
    world.spelling = lambda target: f"tag={target[-1]}_pose"
    world.visible = lambda observer, target, step: observer == "rover1" and step < 120
    ids = {"own": {"ids": {"tag": "{number}"}}}
    radio.start("rover1", rover_profile((0, 0, 0), **ids))
    radio.start("rover7", rover_profile(**ids))
    assert_found(world, radio.run(170, world.measure), ["rover1", "rover7"])
    assert ("unannounced" in radio.causes("rover1")) != is_heard_at_once


def test_an_id_that_two_robots_declare_is_used_for_neither():
    radio, world = Radio(), Rovers(STARTS)
    world.spelling = lambda target: "tag=7_pose"
    world.visible = lambda observer, target, step: (observer, target) == ("ann", "bob")
    radio.start("ann", rover_profile(STARTS["ann"]))
    for robot in ("bob", "cat"):
        radio.start(robot, rover_profile(own={"ids": {"tag": 7}}))
    assert radio.run(100, world.measure)["ann"].unknown == {"bob_pose", "cat_pose"}
    assert "bob declares tag=7 too" in radio.agents["ann"].conflicts["cat"]


@pytest.mark.parametrize("delay", [0, 25])
def test_of_two_robots_with_one_name_the_later_is_refused_until_the_first_has_gone(delay):
    radio, world = Radio(), Rovers(STARTS)
    world.visible = lambda observer, target, step: {observer, target} == {"ann", "bob"}

    def measure(key, step):
        if key == "twin":  # It stands still, somewhere else.
            return [Measurement(step * DT, "bob", "wheels", "bob_pose", np.zeros(2))]
        return world.measure(key, step)

    for robot in ("ann", "bob"):
        radio.start(robot, rover_profile(STARTS[robot]))
    radio.run(delay + 1, measure)
    radio.start("twin", rover_profile((50, 50, 0)), name="bob")
    estimates = radio.run(40, measure)
    assert "bob_pose" in estimates.pop("twin").unknown
    assert_found(world, estimates, ["ann", "bob"])
    assert "so this one is refused" in radio.agents["twin"].conflicts["bob"]
    assert "the one that started later" in radio.agents["ann"].conflicts["bob"]
    radio.stop("bob")
    world.visible = lambda *_: False
    estimates = radio.run(130, measure)
    assert radio.agents["ann"].team.runs["bob"].member.start == delay + 1
    assert all("bob_pose" in estimate.unknown for estimate in estimates.values())
    assert not radio.agents["ann"].conflicts


def test_a_full_team_refuses_the_next_robot_until_another_has_left():
    radio, names = Radio(), [f"camera{number}" for number in range(MAX_TEAM + 1)]
    radio.hears = lambda sender, receiver, _: receiver == names[0] or sender == names[0]
    quiet = linear_profile(send_period=1.0, history=60)
    first = radio.start(names[0], quiet)
    others = [radio.start(name, quiet) for name in names[1:]]

    def run(steps, agents):
        for step in range(first.step, first.step + steps):
            first.advance(step)
            asked = first.outbox()
            for agent in agents if asked else ():
                agent.advance(step)
                if agent is others[-1]:
                    agent.receive(asked[0])
                for message in agent.outbox(deadline=True):
                    with suppress(RejectedInput):
                        first.receive(message)

    run(2, others)
    assert set(first.team.runs) == set(names[:-1])
    refusal = radio.warnings[names[0]][0]
    assert (refusal.source, refusal.cause) == (f"robot {names[-1]}", "team_full")
    assert f"limit of {MAX_TEAM} robots" in str(refusal)
    run(170, others[-1:])
    assert names[-1] in first.team.runs
    assert len(first.team.runs) == MAX_TEAM


def test_a_long_stall_of_the_clock_loses_nothing_and_a_leap_costs_little():
    radio = Radio()
    for robot in ("ann", "bob"):
        radio.start(robot, linear_profile(history=20))
    radio.run(5)
    radio.step += 100_000_000
    estimates = radio.run(30)
    assert set(radio.agents["ann"].team.runs) == {"ann", "bob"}
    np.testing.assert_allclose(estimates["ann"].of("cart")[1], estimates["bob"].of("cart")[1])

"""Radios that come and go: the replicated log makes up for an outage."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import Measurement, load_scenario, make_agent
from ddf_fusion.interfaces.wire import backlog
from ddf_fusion.interfaces.wire.cdr import serialise
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.convoy import convoy
from support.exact import exact
from support.outages import (
    bad_radio,
    driving_team,
    isolated,
    quiet_end,
    run,
    thinned,
    without_the_undelivered,
)
from support.teams import assert_same_estimate, random_team, sighting, simulated_log, watchers


def timings(seed):
    return {
        "fusion": "pooled",
        "lag": [1, 1, 0.3][seed % 3],
        "send_period": [0.1, 0.2][seed % 5 == 4],
    }


def assert_as_if_always_in_reach(scenario, log, faults, restarts=()):
    behind = []
    found = run(scenario, log, faults, restarts, lambda team, _: behind.append(most_behind(team)))
    assert max(behind) > 1.2, "the outages were too short to need the log"
    for one, other in zip(found, run(scenario, log, None, restarts), strict=True):
        assert_same_estimate(one, other, 1e-6)
        assert one.unknown == other.unknown


def most_behind(team):
    return max(late for agent in team.distinct for late in (0, *agent.behind.values()))


def sent_by(team, first):
    """Return a list that gains every message that the team sends from a step on."""
    sent, transmit = [], team._network.transmit
    team._network.transmit = lambda m, to: sent.extend([m] * (m.step >= first)) or transmit(m, to)
    return sent


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_a_random_driving_team_ends_as_if_always_in_reach(seed):
    scenario = load_scenario(driving_team(seed), **timings(seed))
    log = quiet_end(thinned(simulated_log(scenario, 131, seed), seed), 15)
    assert_as_if_always_in_reach(scenario, log, bad_radio(list(scenario.robots), seed, 75))


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_a_random_linear_team_with_restarts_ends_as_if_always_in_reach(seed):
    scenario = load_scenario(
        random_team(seed, seed % 3, connected_holders=seed % 2 == 0), **timings(seed)
    )
    rng, robots = np.random.default_rng(seed), list(scenario.robots)
    restarts = [(int(rng.integers(5, 85)), str(rng.choice(robots))) for _ in range(seed % 4)]
    faults, log = (
        bad_radio(robots, seed, 75),
        thinned(simulated_log(scenario, 161, seed), seed, 0.5),
    )
    log = quiet_end(without_the_undelivered(log, restarts, faults, robots), 25)
    assert_as_if_always_in_reach(scenario, log, faults, restarts)


@pytest.mark.parametrize("history", [600, 1])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_linear_team_is_never_overconfident_on_the_way(seed, history):
    scenario = load_scenario(
        random_team(seed + 20, seed % 2), fusion="pooled", lag=0.2, history=history
    )
    faults, robot = replace(bad_radio(list(scenario.robots), seed, 40), delay=0), f"r{seed % 2}"
    result = exact(
        scenario, 95 if history == 1 else 60, faults, lambda step: [robot] * (step == 31)
    )
    assert result.overconfidence.max() <= 1 + 1e-6


def test_a_robot_that_restarts_long_after_the_priors_gets_what_a_third_robot_brings_later():
    scenario = load_scenario(watchers(3), fusion="pooled", links="all", dt=0.5)
    log = simulated_log(scenario, 130)
    log[75:80] = [[m for m in step if m.robot != "a"] for step in log[75:80]]
    found = run(scenario, log, isolated("c", 20, 95), [(80, "a")])
    for one, other in zip(
        found, run(load_scenario(scenario.document, fusion="centralized"), log), strict=True
    ):
        assert_same_estimate(one, other, 1e-6)


def test_an_unknown_start_and_an_odometry_dropout_inside_the_outage_come_out_the_same():
    vague = {"prior": {"mean": [0, 0, 0], "variance": [100, 100, 10]}}
    truth, scenario = load_scenario(convoy()), load_scenario(convoy(), variables={"c": vague})
    log = thinned(simulated_log(truth, 140), 0, 0.25)
    log[30:60] = [[m for m in s if (m.robot, m.sensor) != ("b", "wheels")] for s in log[30:60]]
    assert_as_if_always_in_reach(scenario, quiet_end(log, 15), isolated("b", 0, 70))


def test_a_third_robot_carries_data_between_two_that_never_meet():
    scenario = load_scenario(watchers(3), fusion="pooled", links="all")
    up = {frozenset("ab"): range(40, 55), frozenset("bc"): range(100, 115)}
    team = Team(scenario, Faults(is_down=lambda a, b, k: k not in up.get(frozenset(a + b), ())))
    log = [
        [m for m in step if m.robot == "a" and m.time < 3] for step in simulated_log(scenario, 125)
    ]
    for step, measurements in enumerate(log):
        a, _, c = team.step(step, measurements)
        if step == 99:
            assert c.covariance[0, 0] > 100 * a.covariance[0, 0]
    assert_same_estimate(c, a)


def test_links_that_work_in_one_direction_only_still_close_a_gap():
    """Each request has to go round the ring, to reach a robot that cannot hear its sender."""
    scenario = load_scenario(watchers(3), fusion="pooled", links="all")
    ring = Faults(is_down=lambda a, b, k: a + b not in ("ab", "bc", "ca") or 10 <= k < 50)
    team, log = Team(scenario, ring), simulated_log(scenario, 70) + [[]] * 60
    estimates = [team.step(step, measurements) for step, measurements in enumerate(log)][-1]
    central = run(load_scenario(watchers(3), fusion="centralized"), log)
    for one, other in zip(estimates, central, strict=True):
        assert_same_estimate(one, other, 1e-6)


@pytest.mark.parametrize(("loss", "copies"), [(0, 1), (0.3, 2.2)])
def test_with_every_pair_linked_a_reading_crosses_few_links(loss, copies):
    """Flooding would send each to a robot over all 5 of its links, and repeat them all."""
    scenario = load_scenario(watchers(6), fusion="pooled", links="all")
    team, first_sent = Team(scenario, Faults(loss=loss)), 0
    sent = sent_by(team, 40)
    for step, measurements in enumerate(simulated_log(scenario, 80)):
        team.step(step, measurements)
    for payload in (message.bundle for message in sent if message.bundle):
        runs = zip(payload.counts, payload.ages, strict=True)
        first_sent += sum(count for count, age in runs if age == 0)
    assert 40 * 6 * 5 <= first_sent <= copies * 40 * 6 * 5


def test_a_dead_link_in_a_mesh_is_bridged_by_one_relay():
    scenario = load_scenario(watchers(5), fusion="pooled", links="all")
    team = Team(scenario, Faults(is_down=lambda a, b, k: {a, b} == {"a", "b"} and k >= 10))
    log = simulated_log(scenario, 60)
    sent = sent_by(team, 50)
    for step, measurements in enumerate(log):
        estimates = team.step(step, measurements)
    assert len({m.sender for m in sent if m.receiver == "b" and 0 in m.bundle.sources} - {"a"}) == 1
    assert max(team.agents["b"].behind.values()) <= 0.1
    assert estimates[1].covariance[0, 0] < 1.1 * estimates[2].covariance[0, 0]


def test_the_backlog_goes_in_small_messages_and_fresh_data_does_not_wait_for_it():
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    scenario = load_scenario(watchers(2), fusion="pooled")
    team, rng, sizes, late = Team(scenario, isolated("a", 5, 300)), np.random.default_rng(0), [], []
    sent = sent_by(team, 300)
    for step in range(420):
        readings = [sighting(step / 10, *rng.normal(0, 0.5, 2)) for _ in range(20)]
        _, b = team.step(step, readings)
        late.append(team.agents["b"].behind["a"])
        if step >= 300:
            assert b.covariance[0, 0] < 0.02
    for fields in (fields for message in sent for fields in backlog.to_fields(message)):
        sizes.append(len(serialise(fields, "ddf_fusion/msg/Backlog")))
    assert len(sizes) > 100
    assert max(sizes) <= 1400
    assert max(message.bundle.size for message in sent if message.bundle) <= 1400
    assert late[299] == pytest.approx(29.5)
    assert 20 < late[305] < 31
    assert late[-1] == 0


def test_a_caller_with_a_clock_decides_when_to_catch_up():
    scenario, log = load_scenario(convoy()), simulated_log(load_scenario(convoy()), 75)
    team = Team(
        scenario, isolated("c", 10, 50), build=lambda *a, **k: make_agent(*a, **k, catch_up_share=0)
    )
    for step, measurements in enumerate(log):
        team.step(step, measurements)
    agent, calls = team.agents["a"], 1
    assert agent.behind["c"] > 6
    while agent.catch_up(1e-6):
        calls += 1
    assert 65 <= calls <= 75
    assert agent.behind["c"] == 0
    assert_same_estimate(agent.estimate(), run(scenario, log)[0], 1e-6)


@pytest.mark.parametrize("limit", [{"history": 5}, {"history_megabytes": 0.3}])
def test_memory_stops_growing_once_the_log_is_full(limit):
    scenario = load_scenario(watchers(2), fusion="pooled", dt=0.5, **limit)
    team, log, used = Team(scenario), simulated_log(scenario, 720), []
    for step, measurements in enumerate(log):
        if step == 240:
            tracemalloc.start()
        if step in (480, 719):
            used.append(tracemalloc.get_traced_memory()[0])
        team.step(step, measurements)
    tracemalloc.stop()
    assert used[1] < used[0] + 60_000
    assert used[1] < 2 * 300_000 + 200_000
    assert team.ledger.notices["log", "history"] == 2 * ("history_megabytes" in limit)


def test_a_neighbour_whose_clock_is_far_behind_adds_nothing_to_the_past():
    scenario = load_scenario(watchers(2), fusion="pooled")
    a, b, alone = (make_agent(scenario, name) for name in "aba")
    for step in range(60):
        for agent in (a, alone):
            agent.advance(step + 100)
        b.advance(step)
        b.observe(Measurement(step / 10, "b", "eye", "t", np.array([5.0, 5.0])))
        for message in b.outbox(deadline=True):
            a.receive(message)
        for message in a.outbox(deadline=True):
            statuses = tuple(replace(status, step=step) for status in message.statuses)
            b.receive(replace(message, step=step, statuses=statuses))
    assert_same_estimate(a.estimate(), alone.estimate())

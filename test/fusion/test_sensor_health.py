"""Readings that repeat or see nothing, and sensors and clocks that disagree or go quiet."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import RejectedInput, load_scenario, make_agent
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.driving import driver, reading
from support.kalman import assert_is_kalman
from support.teams import assert_same_estimate, sighting, simulated_log, watchers

every_rule = pytest.mark.parametrize("rule", RULES)
TALKING = sorted(set(RULES) - {"centralized", "none"})


@every_rule
def test_copies_are_used_once_whenever_they_come_and_other_values_are_all_used(rule):
    agent = make_agent(load_scenario(watchers(), fusion=rule), "a")
    distinct = [sighting(0.5, 1), sighting(0.5, 1.25), sighting(0.6, 1)]
    for step in (0, 5, 6, 15):
        agent.advance(step)
        for seen in distinct:
            agent.observe(replace(seen, value=seen.value.copy()))
    assert_is_kalman(agent.estimate(), distinct)
    assert agent.ledger.counts == {("sensor a/eye", "repeated"): 9}


@every_rule
@pytest.mark.parametrize(
    ("model", "values"),
    [
        ("range", [[0], [-1], [0.2], [8], [65.535]]),
        ("range_bearing", [[0, 0], [9, 0.1]]),
        ("body_position", [[0, 0], [6, 6]]),
    ],
)
def test_a_range_outside_the_limits_is_no_return(rule, model, values):
    eye = {"model": model, "targets": ["post"], "pose": "pose", "variance": 1e-4}
    team = driver(eye=eye | {"min_range": 0.2, "max_range": 8})
    scenario = load_scenario(team, landmarks={"post": [3, 0]}, fusion=rule)
    agent = make_agent(scenario, "a")
    for value in values:
        agent.observe(reading(0, "eye", "post", *value))
    assert_same_estimate(agent.estimate(), make_agent(scenario, "a").estimate(), 0)
    assert agent.ledger.counts == {("sensor a/eye", "no_return"): len(values)}


@pytest.mark.parametrize(("keys", "reported_by"), [({}, 75), ({"timeout": 0.4}, 30)])
def test_a_quiet_sensor_is_reported_once_and_cleared_when_it_is_back(keys, reported_by):
    agent = make_agent(load_scenario(watchers(**keys)), "a")
    health = agent.sensors["a", "eye"]
    for step in range(120):
        agent.advance(step)
        if step < 20 or step > 110:
            agent.observe(sighting(step / 10, 0))
        if not 20 <= step < reported_by:
            assert (health.problem is not None) == (20 <= step <= 110)
    assert agent.ledger.notices == {("sensor a/eye", "quiet"): 1}


def run(scenario, steps, change=lambda m: m, seed=0, faults=None):
    team = Team(scenario, faults)
    for step, readings in enumerate(simulated_log(scenario, steps, seed)):
        team.step(step, map(change, readings))
    return team


@pytest.mark.parametrize("rule", [*TALKING, "centralized"])
def test_a_biased_sensor_is_named_with_its_bias(rule):
    def shifted(m):
        return replace(m, value=m.value + np.array([[0], [-2.0]]) * (m.robot == "c"))

    team = watchers(3, variance=0.01)
    team["robots"]["c"] = watchers(variance=0.25)["robots"]["a"]
    team = run(load_scenario(team, fusion=rule), 80, shifted)
    assert team.ledger.notices == {("sensor c/eye", "disagrees"): 1}
    assert "z2 is biased by -" in team.ledger.summary()[0]
    bias = team.agents["c"].sensors["c", "eye"].innovations.bias[0]
    np.testing.assert_allclose(bias, [0, -2], atol=0.25)


@every_rule
def test_a_sensor_that_is_noisier_than_it_says_is_named_with_the_factor(rule):
    still = {"t": {"model": "constant", "process_variance": None, "prior": {"mean": [0, 0]}}}
    agent = make_agent(load_scenario(watchers(), fusion=rule, variables=still), "a")
    for step, (x, y) in enumerate(np.random.default_rng(0).normal(0, 1.5, (300, 2))):
        agent.advance(step)
        agent.observe(sighting(step / 10, x, y))
    assert agent.sensors["a", "eye"].innovations.spread == pytest.approx(3, rel=0.1)
    assert "times the expected standard deviation" in agent.ledger.summary()[0]


@pytest.mark.parametrize(
    ("name", "rule"), [*(("chain4", rule) for rule in TALKING), ("patrol3", "federated")]
)
def test_honest_sensors_and_a_few_outliers_raise_no_alarm(name, rule):
    def spoiled(m):
        return replace(m, value=m.value + 10 * (m.time in (3, 9) and m.sensor == "landmark"))

    team = run(load_scenario(name, fusion=rule), 150, spoiled, faults=Faults(loss=0.3, delay=0.2))
    assert not {cause for _, cause in team.ledger.notices} & {"disagrees", "clock", "lost"}


@pytest.mark.parametrize("rule", TALKING)
@pytest.mark.parametrize("ahead", [0, 1, 3, -4, 600, -600])
def test_a_clock_offset_is_estimated_even_from_refused_messages(rule, ahead):
    scenario, rng = load_scenario(watchers(2), fusion=rule), np.random.default_rng(0)
    a, b = make_agent(scenario, "a", start=1000), make_agent(scenario, "b", start=1000 + ahead)
    on_the_way = []
    for step in range(1000, 1040):
        a.advance(step)
        b.advance(step + ahead)
        on_the_way += [(step + rng.choice([0, 0, 2, 6]), m) for m in b.outbox(deadline=True)]
        for message in (m for due, m in on_the_way if due == step):
            with suppress(RejectedInput):
                a.receive(message)
    assert a.links["b"].clock.offset == pytest.approx(ahead / 10)
    assert a.ledger.notices["link from b", "clock"] == (abs(ahead) > 1)

"""Sensors faster than dt, whose readings share the process noise within a step."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.simulation.team import Team
from support.fast import best_estimate, fast_team, unit_world
from support.teams import assert_same_estimate

STEPS = 8


def stamps_of(count, rate, seed=0):
    """Each robot's stamps have a phase of their own, and jitter."""
    rng, end = np.random.default_rng(seed), STEPS / 10 - 0.051
    times = (np.arange(rng.uniform(0, 1 / rate), end, 1 / rate) for _ in range(count))
    jittered = (t - rng.uniform(0, 0.2 / rate, len(t)) for t in times)
    return {name: t[t > 0].round(4) for name, t in zip("abcd", jittered, strict=False)}


def run(rule, count, rate, deviation, biased=False):
    """Yield each step's truth, the readings so far, and the robots' estimates of the target."""
    truths, log = unit_world(stamps_of(count, rate), STEPS, deviation, biased)
    scenario = load_scenario(fast_team(count, deviation, biased), fusion=rule)
    team, so_far = Team(scenario, columns=truths[0].shape[1]), []
    for step, (truth, readings) in enumerate(zip(truths, log, strict=True)):
        so_far += readings
        yield truth, so_far, [estimate.of("t") for estimate in team.step(step, readings)]


def ratios(truth, mean, covariance):
    """The error's true covariance over the reported one, in each direction."""
    return eigh((mean - truth) @ (mean - truth).T, covariance, eigvals_only=True)


@pytest.mark.parametrize(
    ("rule", "count"), [*((rule, 1) for rule in RULES), ("centralized", 3), ("pooled", 3)]
)
@pytest.mark.parametrize(("rate", "biased"), [(37, True), (200, False)])
def test_one_filter_is_the_best_estimate_at_any_rate(rule, count, rate, biased):
    for truth, readings, estimates in run(rule, count, rate, 1e-3, biased):
        mean, covariance = best_estimate(truth, readings)
        np.testing.assert_allclose(estimates[0][0], mean, atol=1e-6)
        np.testing.assert_allclose(eigh(estimates[0][1], covariance)[0], 1, rtol=1e-5)


@pytest.mark.parametrize("rule", sorted(set(RULES) - {"centralized", "none"}))
@pytest.mark.parametrize(("count", "rate"), [(2, 200), (4, 10), (4, 60)])
@pytest.mark.parametrize("deviation", [1e-4, 1e-2])
def test_a_team_is_honest_and_does_not_throw_its_readings_away(rule, count, rate, deviation):
    is_proven = rule not in ("channel_filter", "channel_filter_plain")
    for truth, _, estimates in run(rule, count, rate, deviation):
        worst = max(ratios(truth, *estimate).max() for estimate in estimates)
        assert worst < (1 + 1e-6 if is_proven else 1.05)
    *_, (_, _, alone) = run("none", count, rate, deviation)
    squared_error = np.sum((estimates[0][0] - truth)[::2] ** 2)
    assert squared_error < (1 if rule == "federated" else 1.3) * np.trace(alone[0][1][::2, ::2])


@pytest.mark.parametrize("rule", RULES)
def test_the_order_and_the_delay_of_arrival_change_nothing(rule):
    rng = np.random.default_rng(1)
    truths, log = unit_world(stamps_of(1, 70), STEPS, 1e-3)
    draw = rng.normal(size=truths[0].shape[1])
    readings = [replace(m, value=m.value @ draw) for step in log for m in step]
    scenario = load_scenario(fast_team(1, 1e-3), fusion=rule)
    prompt, late = make_agent(scenario, "a"), make_agent(scenario, "a")
    late.advance(STEPS - 1)
    for reading, shuffled in zip(readings, rng.permutation(readings), strict=True):
        prompt.observe(reading)
        late.observe(shuffled)
        late.estimate()
    prompt.advance(STEPS - 1)
    assert_same_estimate(late.estimate(), prompt.estimate(), 1e-9)

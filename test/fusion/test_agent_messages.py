"""Messages that are wrong, late, repeated or lost, under every rule that talks."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import Factor, RejectedInput, Scope, load_scenario, make_agent
from ddf_fusion.simulation.network import Faults
from support.exact import exact
from support.teams import assert_same_estimate, run_team, sighting, simulated_log, watchers

TALKING = ["channel_filter", "channel_filter_plain", "federated", "covariance_intersection"]
every_rule = pytest.mark.parametrize("rule", TALKING)
with_pooled = pytest.mark.parametrize("rule", [*TALKING, "pooled"])


def message_and_receiver(rule, step=2, team=None, **senders_overrides):
    team = team or watchers(2)
    sender = make_agent(load_scenario(team, **{"fusion": rule, **senders_overrides}), "a")
    receiver = make_agent(load_scenario(team, fusion=rule), "b")
    sender.advance(step)
    sender.observe(sighting(sender.role.timeline.time(step), 3))
    receiver.advance(step)
    return sender.outbox(deadline=True)[0], receiver


def with_factor(change):
    def spoil(message):
        piece = message.pieces[0]
        return replace(message, pieces=(replace(piece, factor=change(piece.factor)),))

    return spoil


def with_entry(row, column, value):
    def change(factor):
        data = factor.data.copy()
        data[row, column] = value
        return Factor(factor.scope, data)

    return with_factor(change)


@every_rule
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda m: replace(m, version=2), "version"),
        (lambda m: replace(m, sender="c"), "sender"),
        (lambda m: replace(m, receiver="a"), "sender"),
        (lambda m: replace(m, pieces=()), "variables"),
        (lambda m: replace(m, pieces=m.pieces * 2), "variables"),
        (lambda m: replace(m, step=1), "step"),
        (lambda m: replace(m, step=2**62, pieces=(replace(m.pieces[0], step=2**62),)), "future"),
        (
            lambda m: replace(m, step=-(2**62), pieces=(replace(m.pieces[0], step=-(2**62)),)),
            "late",
        ),
        (with_factor(lambda f: Factor(Scope.of({"other": 4}), f.data)), "variables"),
        (with_factor(lambda f: Factor(f.scope, f.data[:3])), "size"),
        (with_entry(0, 4, np.nan), "not_finite"),
        (with_entry(1, 1, 1e308), "not_finite"),
        (with_entry(0, 1, 0.5), "asymmetric"),
        (with_entry(0, 0, -50.0), "indefinite"),
    ],
)
def test_a_bad_message_is_counted_changes_nothing_and_blocks_no_good_one(rule, spoil, cause):
    message, receiver = message_and_receiver(rule)
    before = receiver.estimate()
    with pytest.raises(RejectedInput, match=cause):
        receiver.receive(spoil(message))
    assert [kind[1] for kind in receiver.ledger.counts.elements()] == [cause]
    assert_same_estimate(receiver.estimate(), before, 0)
    receiver.receive(message)
    assert receiver.estimate().mean[0] == pytest.approx(3, abs=0.02)


def test_one_bad_piece_refuses_the_whole_message():
    ring = watchers(3) | {"links": [["a", "b"], ["b", "c"], ["c", "a"]]}
    message, receiver = message_and_receiver("federated", team=ring)
    before, good = receiver.estimate(), message.pieces[0]
    with pytest.raises(RejectedInput, match="indefinite"):
        receiver.receive(
            replace(
                message, pieces=(good, replace(good, origin="c", factor=good.factor.scaled(-1)))
            )
        )
    assert_same_estimate(receiver.estimate(), before, 0)


@pytest.mark.parametrize(
    ("overrides", "part"),
    [
        ({"variables": {"t": {"shares": {"a": 0.9}}}}, "shares"),
        ({"variables": {"t": {"process_variance": 0.02}}}, "models"),
        ({"variables": {"t": {"prior": {"mean": [1, 0, 0, 0]}}}}, "models"),
        ({"dt": 0.2}, "timing"),
        ({"fusion": "channel_filter"}, "rule"),
    ],
)
def test_robots_whose_scenarios_differ_refuse_the_first_message_and_say_why(overrides, part):
    message, receiver = message_and_receiver("federated", 0, **overrides)
    with pytest.raises(RejectedInput, match=f"differs from ours in: {part} "):
        receiver.receive(message)


def test_a_message_can_travel_pickled():
    message, receiver = message_and_receiver("federated")
    receiver.receive(pickle.loads(pickle.dumps(message)))
    assert receiver.estimate().mean[0] == pytest.approx(3, abs=0.02)


@with_pooled
def test_repeats_change_nothing(rule):
    scenario = load_scenario("chain4", fusion=rule)
    log = simulated_log(scenario, 15)
    for once, twice in zip(
        run_team(scenario, log)[-1], run_team(scenario, log, Faults(repeat=1))[-1], strict=True
    ):
        assert_same_estimate(twice, once, 1e-12)


@with_pooled
@pytest.mark.parametrize("arrives", [0, 9])
def test_an_early_or_late_message_gives_what_a_prompt_one_would(rule, arrives):
    message, prompt = message_and_receiver(rule)
    other = make_agent(load_scenario(watchers(2), fusion=rule), "b")
    prompt.receive(message)
    other.advance(arrives)
    other.receive(message)
    for agent in (prompt, other):
        agent.advance(10)
    assert prompt.estimate().covariance[0, 0] < 70
    assert_same_estimate(other.estimate(), prompt.estimate())


@every_rule
def test_what_a_robot_sends_does_not_depend_on_whether_a_message_came_before_its_step(rule):
    message, prompt = message_and_receiver(rule, team=watchers(3))
    early = make_agent(load_scenario(watchers(3), fusion=rule), "b")
    for agent in (prompt, early):
        agent.receive(message)
        agent.advance(2)
    for one, other in zip(prompt.outbox(True), early.outbox(True), strict=True):
        np.testing.assert_allclose(
            one.pieces[0].factor.data, other.pieces[0].factor.data, atol=1e-12
        )


@pytest.mark.parametrize("rule", TALKING[:2])
def test_a_restarted_robot_refuses_news_that_its_earlier_life_may_have_passed_on(rule):
    message, _ = message_and_receiver(rule)
    with pytest.raises(RejectedInput, match="before this robot started"):
        make_agent(load_scenario(watchers(2), fusion=rule), "b", start=4).receive(message)


@with_pooled
@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_counted_twice_whatever_the_links_do(rule, seed):
    """With a static variable every rule is exact but for what it misses or counts twice."""
    team = watchers(4)
    team["variables"]["t"] = {"model": "constant", "prior": {"mean": [0, 0], "variance": 100}}
    faults = Faults(loss=0.2, repeat=0.5, delay=0.5, longest_delay=14, seed=seed)
    result = exact(
        load_scenario(team, fusion=rule),
        40,
        faults,
        lambda step: {11: ["b"], 23: ["c"]}.get(step, []),
    )
    assert result.overconfidence.max() <= 1 + 1e-9
    assert result.min_eigenvalue.min() >= -1e-9


@with_pooled
def test_fusion_resumes_after_a_partition_and_after_a_restart(rule):
    team = watchers(2)
    team["robots"]["b"] = {"variables": ["t"]}
    faults = Faults(is_down=lambda sender, receiver, step: 20 <= step < 120)
    blind = exact(
        load_scenario(team, fusion=rule), 260, faults, lambda step: ["a"] * (step == 190)
    ).rmse_ratio[:, 1]
    assert blind[119] > 10
    assert blind[170] < 1.1
    assert blind[240] < 1.1

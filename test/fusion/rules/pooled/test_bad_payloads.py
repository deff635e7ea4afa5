"""Messages of the pooled rule that are wrong in one way each, and floods of right ones."""

from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import RejectedInput, load_scenario, make_agent
from ddf_fusion.fusion.types.context import QUEUE_LIMIT
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.teams import assert_same_estimate, sighting, simulated_log, watchers


@pytest.fixture
def message_and_receiver():
    """A message with readings, a covariance, a summary and a checkpoint, just after a partition."""
    scenario = load_scenario("hand_down", summary_period=0.1, lag=0.2)
    team = Team(scenario, Faults(is_down=lambda sender, receiver, step: step < 8))
    log = simulated_log(scenario, 10)
    for step in range(9):
        team.step(step, log[step])
    sender, receiver = team.agents["r1"], team.agents["r2"]
    sender.observe(replace(log[9][0], covariance=np.eye(2)))
    sender.advance(9)
    receiver.advance(9)
    (message,) = sender.outbox(deadline=True)
    assert message.bundle.checkpoints
    return message, receiver


def bundle(**changes):
    def spoil(message):
        new = {name: change(getattr(message.bundle, name)) for name, change in changes.items()}
        return replace(message, bundle=replace(message.bundle, **new))

    return spoil


def checkpoint(**changes):
    return bundle(checkpoints=lambda old: (replace(old[0], **changes),))


def replicas(name, change):
    def spoil(old):
        arrays = old[0].replicas._replace(**{name: change(getattr(old[0].replicas, name))})
        return (replace(old[0], replicas=arrays),)

    return bundle(checkpoints=spoil)


def summary(change):
    return lambda message: replace(message, pieces=change(message.pieces[0]))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda m: replace(m, bundle=None), "variables"),
        (lambda m: replace(m, version=2), "version"),
        (lambda m: replace(m, step=2**62), "future"),
        (bundle(counts=lambda old: [*old[:-1], 7]), "size"),
        (bundle(ages=lambda old: old[1:]), "size"),
        (bundle(values=lambda old: old[1:]), "size"),
        (bundle(covariances=lambda old: old[1:]), "size"),
        (bundle(digests=lambda old: old * 2), "size"),
        (bundle(sources=lambda old: [*old[:-1], 1]), "variables"),
        (bundle(sources=lambda old: [*old[:-1], 99]), "variables"),
        (bundle(extras=lambda old: [*old[:-1], 3]), "variables"),
        (bundle(values=lambda old: old * np.nan), "not_finite"),
        (bundle(stamps=lambda old: [np.nan, *old[1:]]), "not_finite"),
        (bundle(stamps=lambda old: [*old[:-1], 5.0]), "step"),
        (bundle(covariances=lambda old: -old), "covariance"),
        (summary(lambda piece: (piece, piece)), "variables"),
        (summary(lambda piece: (replace(piece, origin="r3"),)), "variables"),
        (summary(lambda piece: (replace(piece, step=10),)), "step"),
        (summary(lambda piece: (replace(piece, factor=piece.factor.scaled(-1)),)), "indefinite"),
        (checkpoint(family=2), "variables"),
        (checkpoint(first=1), "size"),
        (checkpoint(step=9), "step"),
        (replicas("mean", lambda old: old[..., 1:]), "size"),
        (replicas("mean", lambda old: old + np.inf), "not_finite"),
        (replicas("covariance", np.triu), "asymmetric"),
        (replicas("covariance", np.negative), "indefinite"),
        (replicas("static_likelihood", np.negative), "indefinite"),
    ],
)
def test_a_bad_message_changes_nothing_and_blocks_no_good_one(message_and_receiver, spoil, cause):
    message, receiver = message_and_receiver
    before = receiver.estimate()
    with pytest.raises(RejectedInput, match=rf"\[{cause}\]"):
        receiver.receive(spoil(message))
    assert_same_estimate(receiver.estimate(), before, 0)
    receiver.receive(message)
    assert receiver.estimate().covariance[0, 0] < before.covariance[0, 0]


def test_queues_are_bounded_while_nobody_answers():
    agent = make_agent(load_scenario(watchers(2), fusion="pooled"), "a")
    for step in range(3):
        agent.advance(step)
        for number in range(QUEUE_LIMIT):
            agent.observe(sighting(step / 10, number))
        with pytest.raises(RejectedInput, match="overflow"):
            agent.observe(sighting(step / 10, -1))
        (message,) = agent.outbox(deadline=True)
    assert len(message.bundle.sources) == 2 * QUEUE_LIMIT
    assert message.bundle.stamps == [0.1, 0.2]

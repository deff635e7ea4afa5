"""Statuses and chunks that are wrong in one way each, and their way over the wire."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from ddf_fusion import RejectedInput, load_scenario
from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.interfaces.wire import backlog
from ddf_fusion.interfaces.wire.cdr import deserialise, serialise, type_store
from ddf_fusion.simulation.network import Faults
from ddf_fusion.simulation.team import Team
from support.teams import assert_same_estimate, simulated_log, watchers

BACKLOG = "ddf_fusion/msg/Backlog"


def meeting():
    """Robot a's answer to b's request after an outage, with a status added, and b without it."""
    scenario, withheld = load_scenario(watchers(2), fusion="pooled"), []
    team = Team(scenario, Faults(is_down=lambda a, b, step: 5 <= step < 40))
    transmit = team._network.transmit
    team._network.transmit = lambda m, to: (
        (withheld.append(m) or []) if m.chunks else transmit(m, to)
    )
    for step, readings in enumerate(simulated_log(scenario, 44)):
        team.step(step, readings)
    a, b = team.distinct
    for agent in (a, b):
        agent.advance(44)
    chunks = next(m for m in withheld if m.sender == "a").chunks
    return replace(a.outbox(deadline=True)[0], bundle=None, chunks=chunks), b


def status(**changes):
    return lambda m: replace(m, statuses=(replace(m.statuses[0], **changes),))


def digest(**changes):
    return lambda m: status(logs=(replace(m.statuses[0].logs[0], **changes),))(m)


def chunk(**changes):
    return lambda m: replace(m, chunks=(replace(m.chunks[0], **changes),))


def readings(name, change):
    def spoil(message):
        old = message.chunks[0].readings
        return chunk(readings=replace(old, **{name: change(getattr(old, name))}))(message)

    return spoil


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda m: replace(m, step=2**62), "future"),
        (status(sender="c"), "sender"),
        (status(step=45), "step"),
        (digest(robot="c"), "variables"),
        (digest(start=2**62), "step"),
        (digest(complete=Intervals((3, 1))), "size"),
        (digest(wanted=Intervals((3,))), "size"),
        (chunk(cluster="u"), "variables"),
        (chunk(part=1), "size"),
        (chunk(segment=2**40), "step"),
        (readings("values", lambda old: old * np.nan), "not_finite"),
        (readings("values", lambda old: old[1:]), "size"),
        (readings("counts", lambda old: old[1:]), "size"),
        (readings("sources", lambda old: [0] * len(old)), "variables"),
    ],
)
def test_a_bad_backlog_changes_nothing_and_blocks_no_good_one(spoil, cause):
    message, receiver = meeting()
    before, unhelped = receiver.estimate(), meeting()[1]
    with pytest.raises(RejectedInput, match=rf"\[{cause}\]"):
        receiver.receive(spoil(message))
    assert not receiver.catch_up(10)
    assert_same_estimate(receiver.estimate(), before, 0)
    receiver.receive(message)
    for step in range(45, 60):  # It waits a while for the rest of the backlog.
        receiver.advance(step)
    unhelped.advance(59)
    assert receiver.estimate().covariance[0, 0] < unhelped.estimate().covariance[0, 0]


def test_absurd_claims_and_requests_cost_nothing():
    message, receiver = meeting()
    everything = Intervals((-(2**63), 2**63 - 1))
    receiver.receive(digest(complete=everything, wanted=everything)(message))
    receiver.advance(45)
    assert 1 <= len(receiver.outbox(deadline=True)) <= 9


def test_it_survives_the_wire():
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    message, _ = meeting()
    parts = list(backlog.to_fields(message))
    for fields in parts:
        decoded = deserialise(bytes(serialise(fields, BACKLOG)), BACKLOG, type_store())
        assert list(backlog.to_fields(backlog.from_backlog(decoded, "b"))) == [fields]
    assert [(len(f["statuses"]), len(f["chunks"]) > 0) for f in parts] == [(1, False), (0, True)]
    status = deserialise(bytes(serialise(parts[0], BACKLOG)), BACKLOG, type_store())
    assert backlog.from_backlog(status, "b").statuses == message.statuses
    status.statuses[0].logs[0].listed = np.array([0, 2**62])
    with pytest.raises(ValueError, match="do not fit"):
        backlog.from_backlog(status, "b")


def test_intervals_behave_as_sets():
    rng = np.random.default_rng(0)
    for _ in range(300):
        sets = [set(rng.integers(0, 20, rng.integers(0, 20)).tolist()) for _ in range(2)]
        one, other = (reduce(Intervals.add, numbers, Intervals()) for numbers in sets)
        start, stop = rng.integers(-2, 22, 2).tolist()
        results = one - other, one.between(start, stop), one.complement(start, stop)
        span = set(range(start, stop))
        assert list(map(set, results)) == [sets[0] - sets[1], sets[0] & span, span - sets[0]]
        assert all(result.is_valid for result in results)
        assert {number for number in range(-1, 21) if number in one} == sets[0]

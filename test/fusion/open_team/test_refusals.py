"""A robot that disagrees with a team, or talks nonsense, is refused, and the team carries on."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import Measurement, RejectedInput
from ddf_fusion.fusion.open_team.member import run_id
from ddf_fusion.fusion.types.intervals import Intervals
from ddf_fusion.fusion.types.open_team import LogRange, Snapshot
from ddf_fusion.graph.gaussian import Moments
from ddf_fusion.graph.scope import Scope
from support.open_teams import BIAS, DT, TARGETS, Radio, linear_profile


def measure(robot, step):
    far = 50.0 * (robot == "odd")
    return [Measurement(step * DT, robot, "camera", "cart", np.array([0.05 * step + far, 1.0]))]


def pair():
    radio = Radio()
    for robot in ("ann", "bob"):
        radio.start(robot, linear_profile())
    radio.run(5, measure)
    return radio


def assert_undisturbed(radio):
    radio.agents.pop("odd", None)
    found, clean = radio.run(10, measure), pair()
    expected = clean.run(radio.step - clean.step, measure)
    for robot in ("ann", "bob"):
        assert set(radio.agents[robot].team.runs) == {"ann", "bob"}
        np.testing.assert_allclose(found[robot].mean, expected[robot].mean, atol=1e-9)
        np.testing.assert_allclose(found[robot].covariance, expected[robot].covariance, atol=1e-9)


OTHER_CART = TARGETS | {"cart": TARGETS["cart"] | {"acceleration_density": 0.4}, "bias": BIAS}


@pytest.mark.parametrize(
    ("keys", "difference"),
    [
        ({"dt": 0.05}, "its dt is 0.05 in place of 0.1"),
        ({"team": "shed"}, 'its team is "shed" in place of "yard"'),
        ({"frame": "world"}, 'its frame is "world" in place of "map"'),
        ({"history": 30}, "its history is 30"),
        ({"variables": OTHER_CART}, "'cart' has acceleration_density 0.4 in place of 0.3"),
    ],
)
def test_a_robot_that_disagrees_is_refused_with_the_difference(keys, difference):
    radio = pair()
    radio.start("odd", linear_profile(**keys))
    radio.run(15, lambda robot, step: measure(robot, step) * (robot != "odd" or "dt" not in keys))
    for robot in ("ann", "bob"):
        refusal = radio.warnings[robot][0]
        assert (refusal.source, refusal.cause) == ("robot odd", "scenario")
        assert difference in str(refusal)
    assert "scenario" in radio.causes("odd")
    assert_undisturbed(radio)


def test_robots_may_define_differently_what_only_one_of_them_lists():
    radio = pair()
    radio.start("cat", linear_profile(("dog",), variables=OTHER_CART))
    radio.run(5)
    assert set(radio.agents["ann"].team.runs) == {"ann", "bob", "cat"}


def first_message(step):
    stranger = Radio()
    stranger.step = step
    stranger.start("odd", linear_profile())
    stranger.run(1, measure)
    return stranger.sent[0]


def announcing(message, text):
    first = replace(message.broadcast.entries[0], run=run_id(text), announcement=text)
    broadcast = replace(message.broadcast, run=first.run, entries=(first,), offers=())
    return replace(message, broadcast=broadcast)


def edited(path, value):
    def edit(text):
        part = content = json.loads(text)
        for key in path[:-1]:
            part = part[key]
        part[path[-1]] = value
        return json.dumps(content)

    return edit


CAMERA = ("scenario", "self", "sensors", "camera")


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (lambda text: text[:-9], "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[]", "announcement"),
        (lambda text: text + " " * 200_000, "limit of 200000 characters"),
        (edited(("start",), -1), "start"),
        (edited(("robot",), "tag=7"), "cannot name a robot"),
        (edited((*CAMERA, "variance"), -1), "variance"),
        (edited((*CAMERA, "variance"), float("nan")), "variance"),
        (edited((*CAMERA, "targets"), ["ghost"]), "ghost"),
        (edited((*CAMERA, "model"), "this:s"), "'this:s' is not built in"),
        (edited(("scenario", "landmarks"), "/etc/hostname"), "landmarks"),
        (edited(("scenario", "variables", "cart", "prior", "mean"), [0] * 5000), "cart"),
    ],
)
def test_a_bad_announcement_is_refused_and_loads_no_code(edit, reason):
    radio, modules = pair(), set(sys.modules)
    message = first_message(radio.step - 1)
    message = announcing(message, edit(message.broadcast.entries[0].announcement))
    with pytest.raises(RejectedInput, match=reason) as refusal:
        radio.agents["ann"].receive(message)
    assert refusal.value.cause == "announcement"
    assert "this" not in sys.modules.keys() - modules
    assert_undisturbed(radio)


def with_entry(**changes):
    return lambda b: replace(b, entries=(replace(b.entries[-1], **changes),))


def with_values(value):
    def change(broadcast):
        readings = broadcast.entries[-1].readings
        values = np.full_like(readings.values, value)
        return with_entry(readings=replace(readings, values=values))(broadcast)

    return change


def with_snapshot(data):
    belief = Moments(Scope.of({"cart": 1}), np.array([data], float))
    return lambda b: replace(b, snapshot=Snapshot(0, 99, 1, 0, {}, belief))


@pytest.mark.parametrize(
    "change",
    [
        lambda broadcast: None,
        with_entry(step=10**6),
        with_entry(number=10**6),
        with_entry(teammates=("ann",)),
        with_entry(announcement="{}"),
        with_values(np.nan),
        with_values(1e300),
        with_snapshot([-1, 0]),
        with_snapshot([1, np.inf]),
        lambda b: replace(b, offers=(LogRange(b.run, Intervals((5, 2))),)),
        lambda b: replace(b, requests=(LogRange(b.run, Intervals((0, 2**40)), server="ann"),)),
    ],
)
def test_a_bad_message_of_a_member_is_refused_whole(change):
    radio = pair()
    for robot, agent in radio.agents.items():
        agent.observe(*measure(robot, radio.step))
        agent.advance(radio.step)
    ann, bob = radio.agents.values()
    (of_ann,), (of_bob,) = ann.outbox(), bob.outbox()
    with pytest.raises(RejectedInput):
        ann.receive(replace(of_bob, broadcast=change(of_bob.broadcast)))
    for _ in range(2):  # A repeat counts once.
        ann.receive(of_bob)
        bob.receive(of_ann)
    radio.step += 1
    assert_undisturbed(radio)

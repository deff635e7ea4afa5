"""What /diagnostics says of time."""

from datetime import datetime

import pytest

from ddf_fusion import RejectedInput, load_scenario, make_agent
from ddf_fusion.fusion.types.ledger import Ledger
from support.teams import watchers

Diagnostics = pytest.importorskip("ddf_fusion.ros.robot.stepping.diagnostics").Diagnostics
NOW = 1_800_000_000


def statuses_after_20_steps(start, lockstep=False):
    """The neighbour's messages each come one step early, as they can in lockstep."""
    scenario = load_scenario(watchers(2))
    a, b = (make_agent(scenario, name, start=start, prior_step=None) for name in "ab")
    diagnostics = Diagnostics("a", ["b"], Ledger(), lockstep)
    diagnostics.statuses(a, [])
    for step in range(start + 1, start + 21):
        b.advance(step)
        for message in b.outbox(deadline=True):
            if message.receiver == "a":
                a.receive(message)
        a.advance(step)
    diagnostics.note(RejectedInput("sensor a/camera", "late", start * scenario.dt, "it is late"))
    robot, link, *_ = diagnostics.statuses(a, [])
    return robot.message, *({each.key: each.value for each in s.values} for s in (robot, link))


def test_a_calendar_clock_is_shown_as_dates_and_as_steps_since_the_start():
    message, robot, link = statuses_after_20_steps(10 * NOW)
    assert robot["step"] == "20"
    assert datetime.fromisoformat(link["up since"]).timestamp() == pytest.approx(NOW, abs=0.2)
    assert message.startswith("sensor a/camera: it is late [late]")


def test_a_simulated_clock_is_shown_as_it_is_and_lockstep_has_no_offset():
    _, robot, link = statuses_after_20_steps(50)
    assert (robot["step"], link["clock offset (s)"]) == ("70", "0.100")
    assert float(link["up since"]) == pytest.approx(5, abs=0.2)
    assert "clock offset (s)" not in statuses_after_20_steps(50, lockstep=True)[2]

"""A deployed robot of an open team, and the messages on its team's topic."""

from copy import deepcopy
from dataclasses import asdict

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.serialization import deserialize_message, serialize_message
from std_srvs.srv import Trigger

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.interfaces.wire.broadcast import from_broadcast, to_fields
from ddf_fusion.msg import Broadcast, LogRange, Snapshot
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.common.conversion import broadcast_message
from support.open_teams import Radio, rover_profile
from support.yard import Yard, profile_of


def test_a_broadcast_survives_the_wire():
    radio, yard, sent = Radio(), Yard(), []
    for robot, steps in (("ann", 60), ("cy", 40)):
        radio.start(robot, profile_of(robot) | {"history": 3})
        for _ in range(steps):
            radio.run(1, yard.measure)
            sent += radio.sent
    for message in sent:
        wire = serialize_message(broadcast_message(message))
        heard = from_broadcast(deserialize_message(wire, Broadcast))
        assert to_fields(heard) == to_fields(message)
        assert (heard.sender, heard.receiver) == (message.sender, message.receiver)
        np.testing.assert_equal(
            *([asdict(e) for e in m.broadcast.entries] for m in (heard, message))
        )
    parts = [message.broadcast for message in sent]
    assert any(part.requests for part in parts)
    assert any(part.snapshot_request for part in parts)
    assert any(part.snapshot and part.snapshot.belief.scope.size for part in parts)


def first_message(name, step, **keys):
    scenario = load_scenario(rover_profile((3, 0, 0), **keys))
    return broadcast_message(make_agent(scenario, name, start=step).outbox()[0])


def changed(message, **fields):
    other = deepcopy(message)
    for name, value in fields.items():
        setattr(other, name, value)
    return other


def test_a_node_reports_its_team_refuses_what_does_not_fit_and_resets(robot, probe):
    sent = probe.listen(Broadcast, "/teams/yard", reliable=False)
    a = robot(rover_profile((1, 2, 0)))
    publisher = probe.node.create_publisher(Broadcast, "/teams/yard", qos.TEAM)

    def send_until(message, key, status="a"):
        probe.until(lambda: key in probe.status(status), lambda: publisher.publish(message))

    a.estimate_at(1.0)
    b = first_message("b", 10)
    send_until(b, "last heard b (s)")
    status = probe.status("a")
    assert (status["teammates"], status["frame"]) == ("1", "the scenario's")
    assert probe.status("a: link from b")["message"] == "fusing"

    send_until(first_message("c", 5, dt=0.2), "rejected, scenario (robot c)")
    status = probe.status("a")
    assert (status["level"], status["teammates"]) == (DiagnosticStatus.WARN, "1")
    for text in (status["message"], a.process.log.read_text()):
        assert "nothing is fused with it" in text
        assert "dt" in text

    forged = changed(b.entries[0], announcement="{}", run=7)
    malformed = {
        "rejected, version (link from a stranger)": Broadcast(),
        "rejected, size (link from a stranger)": changed(b, snapshots=[Snapshot(sizes=[3])]),
        "rejected, sender (link from a stranger)": changed(b, sender=""),
        "rejected, variables (link from a stranger)": changed(b, sender="d", entries=[forged]),
    }
    probe.until(
        lambda: malformed.keys() <= probe.status("a").keys(),
        lambda: list(map(publisher.publish, malformed.values())),
    )
    backwards = changed(b, offers=[LogRange(run=b.run, numbers=[4, 2])])
    send_until(backwards, "rejected, size", "a: link from b")
    a.estimate_at(1.1)

    runs = {message.run for message in sent if message.sender == "a"}
    assert len(runs) == 1
    assert probe.call(Trigger, "/a/reset").success
    a.estimate_at(1.2)
    probe.until(lambda: any(m.sender == "a" and m.run not in runs for m in sent))
    assert "afresh" not in a.process.log.read_text()

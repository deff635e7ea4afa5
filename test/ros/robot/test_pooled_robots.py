"""The rule `pooled` on the wire, and in deployed robots."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from visualization_msgs.msg import MarkerArray

from ddf_fusion import Measurement, load_scenario, make_agent
from ddf_fusion.fusion.types.payloads import HAS_COVARIANCE, HAS_SIDEWAYS
from ddf_fusion.interfaces.wire import backlog, pool
from ddf_fusion.interfaces.wire.cdr import deserialise, serialise, type_store
from ddf_fusion.interfaces.wire.traffic import serialised_size
from ddf_fusion.msg import Backlog, Checkpoint, Estimate, Pool
from ddf_fusion.ros.common.conversion import backlog_messages, pool_message
from support.driving import POSE, WHEELS
from support.robot import NODE
from support.teams import assert_same_estimate, sighting, watchers

POOL = "ddf_fusion/msg/Pool"
# A robot that ends with an error if it ever forms a joint covariance.
WITHOUT_JOINT = """
import sys
from ddf_fusion.fusion.rules.pooled.posterior import Posterior
from ddf_fusion.ros.main import main

Posterior.joint = lambda self: sys.exit("the joint covariance was formed")
sys.exit(main("robot_node", sys.argv[1:]))
"""


def escorts(targets=("t",)):
    """Robots a and b see targets through a bias each, and a's odometry travels with the first."""
    variables = {"pose": POSE, **dict.fromkeys(targets, watchers()["variables"]["t"])}
    robots = {}
    for name in "ab":
        bias = f"bias_{name}"
        variables[bias] = {"model": "constant", "prior": {"mean": [0, 0], "variance": 1}}
        eye = {"model": "biased_position", "targets": list(targets), "bias": bias, "variance": 1}
        robots[name] = {"variables": [*targets, bias], "sensors": {"eye": eye}}
    lidar = {"model": "range_bearing", "pose": "pose", "targets": [targets[0]], "variance": 1}
    robots["a"]["variables"].append("pose")
    robots["a"]["sensors"] |= {"wheels": WHEELS, "lidar": lidar}
    robots["a"]["sensors"]["own"] = {"model": "direct", "targets": ["bias_a"], "variance": 1}
    team = {"dt": 0.1, "fusion": "pooled", "variables": variables, "robots": robots}
    return team | {"links": [["a", "b"]]}


def messages_around_a_partition(has_backlog):
    """Without the backlog, the robots turn to checkpoints."""
    scenario = load_scenario(escorts())
    agents, sent = {name: make_agent(scenario, name) for name in "ab"}, []
    for step in range(100):
        for agent in agents.values():
            agent.advance(step)
        now = step / 10
        agents["a"].observe(sighting(now, step, covariance=np.array([[2.0, 1.0], [1.0, 3.0]])))
        agents["a"].observe(Measurement(now, "a", "wheels", "pose", np.array([1.0, 0.1, 0.5])))
        messages = [m for agent in agents.values() for m in agent.outbox(deadline=True)]
        for message in messages if has_backlog else (replace(m, statuses=()) for m in messages):
            sent.append(message)
            if not 5 <= step < 30:
                agents[message.receiver].receive(message)
    return sent


def test_a_pool_survives_the_wire_at_the_size_we_count():
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    messages = messages_around_a_partition(has_backlog=False)
    assert any(
        m.pieces and m.bundle.checkpoints and {HAS_COVARIANCE, HAS_SIDEWAYS} <= {*m.bundle.extras}
        for m in messages
    )
    assert any(not m.bundle.sources for m in messages)
    for message in messages:
        fields, size = pool.to_fields(message), serialised_size(message)
        data = serialize_message(pool_message(message))
        # rclpy's buffer keeps room to align each empty array of doubles, which is never written.
        empty = sum(not fields[name] for name in ("stamps", "values", "covariances"))
        assert size <= len(data) <= size + 8 * empty
        for decoded in (
            deserialize_message(data[:size], Pool),
            deserialize_message(bytes(serialise(fields, POOL)), Pool),
            deserialise(data, POOL, type_store()),
        ):
            assert pool.to_fields(pool.from_pool(decoded, message.receiver)) == fields


def test_a_backlog_survives_the_wire_in_messages_that_fit_a_frame():
    messages = messages_around_a_partition(has_backlog=True)
    assert any(m.statuses for m in messages)
    assert any(c.readings.covariances.size for m in messages for c in m.chunks)
    for message in messages:
        parts = zip(backlog.to_fields(message), backlog_messages(message), strict=True)
        for fields, sent in parts:
            data = serialize_message(sent)
            assert len(data) < 1400
            heard = backlog.from_backlog(deserialize_message(data, Backlog), message.receiver)
            assert list(backlog.to_fields(heard)) == [fields]


@pytest.mark.slow
def test_bad_pools_are_counted_and_the_next_good_one_is_fused(robot, probe):
    a = robot(watchers(2) | {"fusion": "pooled"})
    a.estimate_at(1.0)
    publisher = probe.node.create_publisher(Pool, "/b/to/a", 20)

    def from_b(**fields):
        agent = make_agent(a.scenario, "b", start=10)
        agent.observe(sighting(1.0, 5, robot="b"))
        message = pool_message(agent.outbox()[0])
        for name, value in fields.items():
            setattr(message.summaries if hasattr(message.summaries, name) else message, name, value)
        return message

    def counts():
        status = probe.status("a: link from b")
        return {key.split()[1]: int(n) for key, n in status.items() if key.startswith("rejected")}

    def checkpoint(numbers):
        return [Checkpoint(step=5, digests=[1], states=4, numbers=numbers)]

    probe.until(counts, lambda: publisher.publish(from_b(sender="c")))
    for fields in (
        {"values": [1.0]},
        {"counts": [7]},
        {"digests": [1, 2, 3]},
        {"checkpoints": checkpoint([1.0])},
        {"checkpoints": checkpoint([-1.0] * 14)},
        {"values": [np.nan, 0.0]},
        {"sources": [99]},
        {"stamps": [50.0]},
        {"extras": [HAS_COVARIANCE], "covariances": [1.0, 5.0, 1.0]},
        {"fingerprint": [0] * 6},
        {"format_version": 9},
    ):
        publisher.publish(from_b(**fields))
    probe.until(lambda: "version" in counts())
    once = "indefinite", "not_finite", "variables", "step", "covariance", "scenario", "version"
    assert counts() | {"sender": 0} == {"sender": 0, "size": 4, **dict.fromkeys(once, 1)}
    assert a.estimate_at(1.1).mean[0] == 0

    for message in (from_b(), from_b(), from_b(format_version=9)):
        publisher.publish(message)
    probe.until(lambda: counts()["version"] == 2)
    assert "repeated" not in counts()  # A copy is no fault.
    expected = make_agent(a.scenario, "a", start=10)
    expected.receive(pool.from_pool(from_b(), "a"))
    expected.advance(12)
    assert expected.estimate().mean[0] > 4
    assert_same_estimate(a.estimate_at(1.2), expected.estimate())


@pytest.mark.slow
def test_robots_whose_rules_differ_both_say_so_and_go_on(start, probe):
    nodes = [
        start(*NODE, f"--robot={name}", "--ros-args", "-p", "scenario:=two_robots", "-p", rule)
        for name, rule in (("left", "fusion:=pooled"), ("right", "fusion:=federated"))
    ]
    for link in ("left: link from right", "right: link from left"):
        probe.until(lambda link=link: "rejected, scenario" in probe.status(link))
        assert probe.status(link)["level"] == DiagnosticStatus.ERROR
        assert "differs from ours in: rule [scenario]" in probe.status(link)["message"]
    tracks = [probe.listen(Odometry, f"/{name}/tracks/person") for name in ("left", "right")]
    probe.until(lambda: all(tracks))
    assert [node.poll() for node in nodes] == [None, None]


@pytest.mark.slow
def test_only_a_subscriber_makes_a_large_robot_form_its_joint_covariance(
    start, probe, tmp_path, any_reader
):
    targets = [f"t{n}" for n in range(30)]
    (tmp_path / "team.yaml").write_text(json.dumps(escorts(targets)))
    given = "--ros-args", "-p", f"scenario:={tmp_path}/team.yaml"
    a = start(NODE[0], "-c", WITHOUT_JOINT, "--robot=a", *given, "-p", f"record:={tmp_path}/bag")
    start(*NODE, "--robot=b", *given)
    tracks, markers = probe.listen(Odometry, "/a/tracks/t29"), probe.listen(MarkerArray, "/markers")
    joint = probe.listen(Estimate, "/b/estimate")

    def is_all_out():
        assert a.poll() is None, a.log.read_text()
        drawn = {m.id for array in markers[-20:] for m in array.markers if m.ns == "ellipses/a"}
        has_offset = "clock offset (s)" in probe.status("a: link from b")
        return has_offset and tracks and joint and len(drawn) == 31

    probe.until(is_all_out)
    assert len(joint[-1].covariance) == 122**2
    a.send_signal(signal.SIGINT)
    assert a.wait(30) == 0
    with any_reader([tmp_path / "bag"]) as bag:
        assert bag.topics["/a/to/b"].msgtype == bag.topics["/b/to/a"].msgtype == POOL
        topic, _, data = next(bag.messages(bag.topics["/a/estimate"].connections))
        recorded = bag.deserialize(data, topic.msgtype)
    assert (len(recorded.mean), len(recorded.covariance)) == (125, 0)

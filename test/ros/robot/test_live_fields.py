"""A deployed robot reads a type that we do not know by its fields, and records it."""

import json
import signal

import pytest
from std_msgs.msg import Float32MultiArray

from ddf_fusion.recordings.opening import open_recording
from support.robot import NODE
from support.teams import watchers


def team(message="std_msgs/Float32MultiArray", name="data"):
    fields = {"values": [f"{name}[0]", f"{name}[1]"], "scale": 0.001}
    return watchers(message=message, topics={"t": "/seen"}, fields=fields)


def publish(probe):
    publisher = probe.node.create_publisher(Float32MultiArray, "/seen", 10)
    return lambda *data: publisher.publish(Float32MultiArray(data=data))


@pytest.mark.slow
def test_a_message_without_a_header_is_fused_at_its_arrival(robot, probe, tmp_path):
    running, send = robot(team(), "-p", f"record:={tmp_path / 'bag'}"), publish(probe)
    running.estimate_at(2.0)
    probe.until(lambda: "data has 0 entries" in probe.status("a")["message"], send)
    send(3000.0, 4000.0)
    probe.until(lambda: "data has 1 entries" in probe.status("a")["message"], lambda: send(1.0))
    # The prior's position and velocity are equally wide, so a sighting at 2.09 s is extrapolated.
    gain = (1 + 2.09 * 2.5) / (1 + 2.09**2)
    assert running.estimate_at(2.5).of("t")[0][::2] == pytest.approx([3 * gain, 4 * gain], rel=2e-3)
    running.process.send_signal(signal.SIGINT)
    running.process.wait(30)
    (recorded,) = open_recording(tmp_path / "bag", running.scenario).measurements
    assert (recorded.time, *recorded.value) == pytest.approx((2.09, 3, 4))


@pytest.mark.parametrize("name", ["dta", "get_fields_and_field_types", "SLOT_TYPES"])
@pytest.mark.slow
def test_a_wrong_field_is_reported_and_the_node_goes_on(name, robot, probe):
    running, send = robot(team(name=name)), publish(probe)
    probe.until(lambda: "its fields are layout, data" in probe.status("a")["message"], send)
    assert running.estimate_at(1.0) is not None


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ("no_such_msgs/Seen", "needs the ROS package no_such_msgs, which is not installed"),
        ("std_msgs/Flaot32", "did you mean 'Float32'"),
    ],
)
@pytest.mark.slow
def test_a_type_that_is_not_installed_is_named(message, said, start, tmp_path):
    (file := tmp_path / "team.yaml").write_text(json.dumps(team(message)))
    process = start(*NODE, "--robot=a", "--ros-args", "-p", f"scenario:={file}")
    assert process.wait(60) != 0
    assert said in process.log.read_text()
    assert "Traceback" not in process.log.read_text()

"""Whole teams, as `ddf-fusion launch` starts them."""

import json
import os
import re
import signal
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64
from visualization_msgs.msg import MarkerArray

from ddf_fusion import load_scenario
from ddf_fusion.msg import Estimate, SubGraph
from ddf_fusion.ros.common import qos
from ddf_fusion.ros.starting.layout import Run, team_nodes
from support.commands import (
    DATA,
    DDF_FUSION,
    MRCLAM,
    ROOT,
    assert_same_records,
    needs_mrclam,
    read_lines,
    run,
)
from support.mrclam import made_up_recording
from support.perspectives import plotted
from support.real_data import assert_meets_the_tracking_targets
from support.teams import run_team, simulated_log, watchers
from support.waiting import wait_for


def scores(printed):
    """Return the tables' cells. A deflation of 1 is left out, as only `replay` prints that."""
    rows = [re.split(r" {2,}", line.strip()) for line in printed.splitlines() if "─" not in line]
    if "final deflation" in rows[1]:
        column = rows[1].index("final deflation")
        for row in takewhile(lambda row: len(row) > column, rows[1:]):
            assert row.pop(column) in ("final deflation", "1.000")
    return rows


def assert_launch_equals_replay(tmp_path, scenario, log, *options):
    run("launch", scenario, "--log", log, "--speed", 0, "--out", tmp_path / "launch", *options)
    run("replay", scenario, log, "--out", tmp_path / "replay", *options)
    found, expected = read_lines(tmp_path / "launch"), read_lines(tmp_path / "replay")
    assert list(found) == list(expected)
    assert_same_records(found, expected, 1e-9)


@pytest.mark.parametrize(
    "rule", ["channel_filter", "federated", "covariance_intersection", "centralized", "pooled"]
)
@pytest.mark.slow
def test_launch_over_dds_gives_what_replay_gives(rule, tmp_path):
    assert_launch_equals_replay(tmp_path, "chain4", DATA / "chain4.csv", "--fusion", rule)


@pytest.mark.slow
def test_the_same_with_odd_names_unix_stamps_and_a_send_period(tmp_path):
    def renamed(text, quote=""):
        for old, new in {"robot1": "1", "robot2": "r\xf6 $(x): 2", "target2": "<a b>"}.items():
            text = text.replace(old, quote + new + quote)
        return text

    header, *rows = (DATA / "chain4.csv").read_text().splitlines()[:261]
    rows = [f"{1.7e9 + float(row[:4]) + 0.01 * (n % 3):.3f}{row[4:]}" for n, row in enumerate(rows)]
    (tmp_path / "a log.csv").write_text(renamed("\n".join([header, *rows])))
    (tmp_path / "a: team.yaml").write_text(renamed((ROOT / "config/chain4.yaml").read_text(), "'"))
    assert_launch_equals_replay(
        tmp_path, tmp_path / "a: team.yaml", tmp_path / "a log.csv", "--send-period", 0.2
    )


@pytest.mark.slow
def test_the_same_with_slow_errors(tmp_path):
    text = (ROOT / "config/chain4.yaml").read_text()
    slow = re.sub(r"model: biased_position,", r"\g<0> persistent_variance: 0.3,", text)
    assert slow != text
    (tmp_path / "slow.yaml").write_text(slow)
    log = DATA / "chain4.csv"
    assert_launch_equals_replay(tmp_path, tmp_path / "slow.yaml", log, "--fusion", "pooled")


@pytest.mark.slow
def test_the_same_from_an_mrclam_folder(tmp_path):
    assert_launch_equals_replay(tmp_path, "mrclam_tracking", made_up_recording(tmp_path))


@pytest.mark.slow
def test_the_same_for_a_nonlinear_team_under_pooled(tmp_path):
    log = made_up_recording(tmp_path)
    assert_launch_equals_replay(tmp_path, "mrclam_tracking", log, "--fusion", "pooled")


@pytest.mark.parametrize(
    ("scenario", "rule", "link"),
    [
        ("ring4", "federated", "SubGraph"),
        ("patrol3", "federated", "SubGraph"),
        ("ring4", "pooled", "Pool"),
        ("convoy4", "pooled", "Pool"),
        ("warehouse", "pooled", "Pool"),
        ("four_cameras", "pooled", "Pool"),
    ],
)
@pytest.mark.slow
def test_a_recorded_run_replays_from_its_bag(scenario, rule, link, tmp_path, any_reader):
    live = run(
        "launch",
        scenario,
        f"--fusion={rule}",
        "--steps",
        30,
        "--speed",
        0,
        "--out",
        tmp_path / "live",
        "--record",
        tmp_path / "bag",
    )
    (mcap,) = (tmp_path / "bag").glob("*.mcap")
    for bag in (tmp_path / "bag", mcap):
        replayed = run("replay", scenario, bag, f"--fusion={rule}", "--out", tmp_path / "replay")
        assert_same_records(read_lines(tmp_path / "replay"), read_lines(tmp_path / "live"), 1e-9)
        # The scores too, since the bag holds the truth.
        assert scores(replayed.stdout.partition("Sensors")[0]) == scores(live.stdout)
    with any_reader([tmp_path / "bag"]) as bag:
        topic = bag.topics["/{}/to/{}".format(*load_scenario(scenario).topology.links[0])]
    assert topic.msgtype == f"ddf_fusion/msg/{link}"
    assert topic.msgcount >= 29  # The monitor need not wait for the last.


@pytest.mark.slow
def test_the_swarms_nodes_find_their_drones_as_replay_does(tmp_path, any_reader):
    options = "--steps", 40, "--speed", 0, "--record", tmp_path / "bag"
    live = run("launch", "swarm", *options, "--out", tmp_path / "live")
    replayed = run("replay", "swarm", tmp_path / "bag", "--out", tmp_path / "replay")
    found, expected = read_lines(tmp_path / "live"), read_lines(tmp_path / "replay")
    assert list(found) == list(expected)
    assert_same_records(found, expected, 1e-9)
    assert scores(replayed.stdout.partition("Sensors")[0]) == scores(live.stdout)
    assert len(found[0.0, "drone1"]["unknown"]) > len(found[3.9, "drone1"].get("unknown", ()))


@needs_mrclam
def test_real_data_through_the_nodes(tmp_path):
    run(
        "launch",
        MRCLAM / "tracking.yaml",
        "--log",
        MRCLAM / "tracking.csv",
        "--speed",
        0,
        "--out",
        tmp_path / "out",
    )
    assert_meets_the_tracking_targets(tmp_path / "out")


@pytest.mark.slow
def test_the_demos_report_is_of_the_run_that_the_nodes_made(tmp_path):
    options = "--steps", 10, "--speed", 0, "--seed", 4, "--report", tmp_path / "r.html"
    said = run("demo", "two_robots", *options).stdout
    assert said.endswith(f"{tmp_path}/r.html\n")
    (row,) = (line.split() for line in said.splitlines() if line.split()[:1] == ["left"])
    cells = re.search(r"<tr><td>left</td>.*</tr>", (tmp_path / "r.html").read_text())[0]
    assert re.sub("<.*?>", " ", cells).split() == row


def children(process):
    return [
        int(pid)
        for pid in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    ]


def test_a_simulation_puts_its_frame_on_tf_for_rviz(start, probe):
    tf = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs has no wheel")
    heard = []
    probe.node.create_subscription(tf.TFMessage, "/tf_static", heard.append, qos.LATCHED)
    start(*DDF_FUSION, "launch", "two_robots", "--steps", 100_000)
    (origin,) = probe.until(lambda: heard)[0].transforms
    assert (origin.header.frame_id, origin.transform.rotation.w) == ("map", 1)


def test_what_a_running_team_shows_and_that_ctrl_c_ends_it(start, probe):
    heard = {
        "tracks": probe.listen(Odometry, "/robot3/tracks/target4"),
        "estimates": probe.listen(Estimate, "/robot3/estimate"),
        "central": probe.listen(Estimate, "/monitor/centralized"),
        "link": probe.listen(SubGraph, "/robot3/to/robot4", reliable=False),
        **{
            key: probe.listen(Float64, f"/robot3/{key}")
            for key in ("deflation", "nees", "min_eigenvalue")
        },
    }
    markers = probe.listen(MarkerArray, "/markers")
    viewed = {
        "/monitor/markers": {"truth", "close-ups"},
        "/markers/robot4": {"estimates/robot4", "ellipses/robot4"},
        "/markers/robot4/common": {"links"},
    }
    shown = {topic: probe.listen(MarkerArray, topic) for topic in viewed}
    team = start(*DDF_FUSION, "launch", "chain4", "--steps", 100_000)
    probe.until(lambda: all(len(messages) > 25 for messages in heard.values()))

    track = heard["tracks"][-5]
    (joint,) = (e for e in heard["estimates"] if e.header == track.header)
    assert (track.pose.pose.position.y, track.twist.twist.linear.x) == (
        joint.mean[6],
        joint.mean[5],
    )
    assert track.pose.covariance[7] == joint.covariance[6 * 14 + 6]
    assert list(heard["link"][-1].variables) == ["target4", "target5"]
    assert len(heard["central"][-1].mean) == 28
    assert 0.8 < heard["deflation"][-1].data < 0.9
    assert heard["min_eigenvalue"][-1].data > 0
    assert 0 < heard["nees"][-1].data < 60
    layers = {"truth", "links", "estimates/robot1", "ellipses/robot4"}
    probe.until(lambda: layers <= {marker.ns for array in markers for marker in array.markers})
    probe.until(lambda: viewed == {t: {m.ns for a in shown[t] for m in a.markers} for t in shown})
    offered = dict(probe.node.get_topic_names_and_types())
    for field in plotted((ROOT / "config" / "team.perspective").read_text()):
        assert offered[field.removesuffix("/data")] == ["std_msgs/msg/Float64"]
    listens_to = {
        topic for topic, _ in probe.node.get_subscriber_names_and_types_by_node("fusion", "/robot2")
    }
    assert listens_to == {"/robot2/measurements", "/robot1/to/robot2", "/robot3/to/robot2"}

    nodes = children(team)
    assert len(nodes) == 6
    os.killpg(team.pid, signal.SIGINT)
    assert team.wait(30) == 0
    assert not any(Path(f"/proc/{pid}").exists() for pid in nodes)
    assert "Summary" in team.log.read_text()
    assert "Traceback" not in team.log.read_text()


@pytest.mark.slow
def test_a_node_that_dies_ends_the_run_and_spares_the_older_file(start, tmp_path):
    out = tmp_path / "out"
    out.write_text("older")
    team = start(*DDF_FUSION, "launch", "chain4", "--steps", 100_000, "--out", out)
    wait_for(lambda: "Running" in team.log.read_text())
    os.kill(children(team)[1], signal.SIGTERM)
    assert team.wait(30) == 1
    assert "robot2 ended early" in team.log.read_text()
    assert out.read_text() == "older"
    assert not list(tmp_path.glob(".*"))


def test_a_large_team_shares_processes_to_stay_discoverable():
    robots = {f"r{n}": {"variables": ["t"]} for n in range(45)}
    nodes = team_nodes(load_scenario(watchers() | {"robots": robots}), Run(), print)
    assert len(nodes) < 32
    assert [a for node in nodes for a in node.arguments] == [f"--robot={name}" for name in robots]


@pytest.mark.slow
def test_robots_on_ros_leave_radio_range_and_catch_up(tmp_path):
    """They drive the loops of `explorers` four times as fast, so that they are back in 10 s.

    The run ends just before they leave each other's range again.
    """
    team = load_scenario("explorers").document | {"steps": 108}
    for pose in team["variables"].values():
        pose["velocity"] = [5.6, 0.628]
    for robot in team["robots"].values():
        robot["sensors"]["wheels"]["max_speed"] = 6
    (tmp_path / "team.yaml").write_text(json.dumps(team))
    run("launch", tmp_path / "team.yaml", "--speed", 0, "--out", tmp_path / "out")
    lines = read_lines(tmp_path / "out")
    assert lines[5.0, "robot2"]["unknown"] == ["pose1", "pose3", "pose4"]
    scenario = load_scenario(tmp_path / "team.yaml", radio_range=None)
    for estimate in run_team(scenario, simulated_log(scenario, 108))[-1]:
        np.testing.assert_allclose(lines[10.7, estimate.robot]["mean"], estimate.mean, atol=1e-6)

"""The launch files under the genuine `ros2 launch`, wherever that is installed."""

import os
import shutil
import signal
import sys
from importlib.util import find_spec

import pytest

from support.commands import DATA, ROOT, assert_same_records, read_lines
from support.waiting import wait_for

pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and find_spec("launch_ros")),
    reason="ros2 launch and launch_ros are not installed; they have no wheels",
)
LAUNCH = ("ros2", "launch", "ddf_fusion")


def assert_ends_cleanly(process):
    assert process.wait(120) == 0
    said = process.log.read_text()
    assert "Traceback" not in said
    assert "ERROR" not in said
    return said


@pytest.mark.parametrize("name", ["chain4", "patrol3"])
def test_a_ready_team_runs_to_its_end(name, start, tmp_path):
    arguments = "fusion:=federated", "seed:=3", "steps:=20", "rviz:=false", f"out:={tmp_path}/out"
    assert "Summary: federated" in assert_ends_cleanly(
        start(*LAUNCH, f"{name}.launch.py", *arguments)
    )
    assert max(read_lines(tmp_path / "out"))[0] == 1.9


def test_the_general_file_plays_a_log(start, tmp_path):
    arguments = "scenario:=chain4", "log:=chain4.csv", "speed:=0", f"out:={tmp_path}/out"
    assert_ends_cleanly(start(*LAUNCH, "team.launch.py", *arguments))
    assert_same_records(
        read_lines(tmp_path / "out"), read_lines(DATA / "chain4.channel_filter.jsonl"), 1e-6
    )


def test_ctrl_c_stops_everything(start):
    team = start(*LAUNCH, "chain4.launch.py", "steps:=0")
    wait_for(lambda: "Running" in team.log.read_text())
    os.killpg(team.pid, signal.SIGINT)
    assert assert_ends_cleanly(team).count("process has finished cleanly") == 6


def test_two_deployed_robots_fuse(start, tmp_path):
    (tmp_path / "p.yaml").write_text("/**:\n  ros__parameters:\n    lag: 30\n")
    robots = [
        start(
            *LAUNCH,
            "robot.launch.py",
            f"robot:={name}",
            "scenario:=two_robots",
            f"params_file:={tmp_path}/p.yaml",
        )
        for name in ("left", "right")
    ]
    assert start(sys.executable, ROOT / "examples" / "feed_and_read.py").wait(90) == 0
    for robot in robots:
        os.killpg(robot.pid, signal.SIGINT)
        assert "WARN] [" not in assert_ends_cleanly(robot).replace("[WARNING] [launch]", "")

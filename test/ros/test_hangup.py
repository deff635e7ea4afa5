"""A node whose terminal goes away."""

import os
import pty
import signal
import subprocess

import pytest

from ddf_fusion.msg import Estimate
from ddf_fusion.ros.starting.layout import NodeSpec
from ddf_fusion.ros.starting.processes import command_line
from support.commands import read_lines


@pytest.mark.slow
def test_a_hangup_is_a_clean_stop_except_under_nohup(start, probe, tmp_path):
    """The monitor prints a summary as it stops, and has no terminal left to print it on."""
    settings = {"scenario": "two_robots", "lockstep": True}
    robots = NodeSpec("robot_node", settings, ("--robot=left", "--robot=right"))
    kept = start("nohup", *command_line(robots))
    start(*command_line(NodeSpec("simulator_node", settings | {"speed": 0.0})))
    monitor = NodeSpec("monitor_node", settings | {"out": str(tmp_path / "out")})
    window, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    process = subprocess.Popen(["setsid", "--ctty", *command_line(monitor)], **streams)
    try:
        os.close(terminal)
        estimates = probe.listen(Estimate, "/left/estimate")
        probe.until(lambda: estimates and estimates[-1].step > 2)
        kept.send_signal(signal.SIGHUP)
        step = estimates[-1].step
        probe.until(lambda: estimates[-1].step > step + 30)
        os.close(window)
        assert process.wait(30) == 0
    finally:
        process.kill()
    assert len(read_lines(tmp_path / "out")) > 30
    assert kept.poll() is None

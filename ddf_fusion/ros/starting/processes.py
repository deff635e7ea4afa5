"""Starts and stops node processes where there is no `ros2 launch`."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ddf_fusion.errors import RunFailed
from ddf_fusion.ros.starting.confinement import team_environment
from ddf_fusion.ros.starting.layout import NodeSpec

#: Holds the launcher's process id. A node whose launcher is gone stops by itself.
PARENT_VARIABLE = "DDF_FUSION_LAUNCHER"
_GRACE = 15.0


def missing_ros() -> str | None:
    """Return why nodes cannot run here, if they cannot."""
    if find_spec("rclpy") is None:
        return (
            'ROS 2 is not installed here: source it, or pip install ".[ros]" '
            "in a virtual environment on x86-64 Linux"
        )
    if find_spec("ddf_fusion.msg") is None:
        return "this copy of ddf_fusion has no ROS messages: install it with a C++ compiler present"
    return None


def command_line(node: NodeSpec) -> list[str]:
    """Return the command that runs a node. No shell sees it, and each value keeps its type."""
    command = [sys.executable, "-m", "ddf_fusion.ros.main", node.executable, *node.arguments]
    command.append("--ros-args")
    for name, value in node.parameters.items():
        command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return command


@contextmanager
def started(nodes: Sequence[NodeSpec], **streams: Any) -> Iterator[list["subprocess.Popen[bytes]"]]:
    """Start the nodes, with discovery confined to this machine, and stop them after the block."""
    environment = team_environment(os.environ) | {PARENT_VARIABLE: str(os.getpid())}
    # `python -m` looks in its own folder first, so make that the one which holds this very package.
    options = {
        "env": environment,
        "cwd": Path(__file__).parents[3],
        "start_new_session": True,
        **streams,
    }
    running: list[subprocess.Popen[bytes]] = []
    try:
        for node in nodes:
            running.append(subprocess.Popen(command_line(node), **options))
        yield running
    finally:
        _stop(running)


def run_nodes(nodes: Sequence[NodeSpec]) -> bool:
    """Run until the last node, the monitor, ends. Return False if Ctrl-C came first."""
    with suppress(KeyboardInterrupt), started(nodes) as running:
        while all(process.poll() is None for process in running):
            time.sleep(0.05)
        for node, process in zip(nodes, running, strict=True):
            status = process.returncode
            if status is not None and (status or process is not running[-1]):
                name = " ".join([node.executable, *node.arguments])
                raise RunFailed(f"{name} ended early, with status {status}")
        return True
    return False


def _stop(processes: Sequence["subprocess.Popen[bytes]"]) -> None:
    """Ask each to end, and kill only one that will not. A second Ctrl-C changes nothing."""
    before = {
        number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)
    }
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _GRACE
    for process in processes:
        try:
            process.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
    for number, handler in before.items():
        signal.signal(number, handler)

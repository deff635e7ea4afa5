"""Real ROS processes over real DDS, each test in a domain of its own."""

import itertools
import os
import signal
import subprocess

import pytest

from ddf_fusion.ros.starting.processes import missing_ros
from support.commands import DATA

_TURNS = itertools.count()
_WITHOUT_ROS = {
    "test_pacing.py",
    "test_rota.py",
    "test_round_trips.py",
    "test_team_restarts.py",
    "test_whereabouts.py",
}


def pytest_pycollect_makemodule(module_path, parent):
    if missing_ros() and module_path.name not in _WITHOUT_ROS:
        return _Skipped.from_parent(parent, path=module_path)
    return None


class _Skipped(pytest.Module):
    def collect(self):
        pytest.skip(missing_ros())


@pytest.fixture(autouse=True)
def own_domain(monkeypatch, tmp_path):
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    monkeypatch.setenv("ROS_DOMAIN_ID", str(21 + 10 * (worker % 8) + next(_TURNS) % 10))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))


@pytest.fixture
def start(tmp_path):
    """Start a process with its output in `process.log`, and end it after the test."""
    started = []

    def start_process(*command):
        log = tmp_path / f"process{len(started)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)), stdout=file, stderr=file, cwd=DATA, start_new_session=True
            )
        process.log = log
        started.append(process)
        return process

    yield start_process
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
    for process in started:
        try:
            process.wait(30)
        finally:
            process.kill()


@pytest.fixture
def any_reader():
    return pytest.importorskip("rosbags.highlevel", reason="rosbags is not installed").AnyReader


@pytest.fixture
def probe(own_domain):
    from support.probe import Probe

    probe = Probe()
    yield probe
    probe.close()


@pytest.fixture
def robot(start, probe, tmp_path):
    from support.robot import Robot

    return lambda team, *arguments: Robot(start, probe, tmp_path, team, *arguments)

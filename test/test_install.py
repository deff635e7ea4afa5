"""The package in a new venv, away from the checkout. `make test-install` runs these."""

import os
import platform
import shutil
import subprocess
import sys

import pytest

from support.commands import ROOT

pytestmark = pytest.mark.install
needs_wheels = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64") or sys.version_info >= (3, 14),
    reason="there are no ROS wheels for this platform",
)
# What this venv's ROS has set would keep another's from starting.
_OURS = ("LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE", "PYTHONPATH", "AMENT_PREFIX_PATH")
_KILTED = """
    rclpy[fastrtps]==9.1.2 diagnostic-msgs nav-msgs sensor-msgs std-srvs visualization-msgs
    ament-cmake ament-cmake-gmock ament-cmake-gtest ament-cmake-include-directories
    ament-cmake-pytest ament-cmake-ros ament-cmake-ros-core ament-package rosidl-core-generators
    rosidl-default-generators
"""


@pytest.fixture
def call(tmp_path):
    """Return a function that runs a command in a new venv, beside a repository of the sources."""

    def call(*command, **settings):
        environment = {name: value for name, value in os.environ.items() if name not in _OURS}
        result = subprocess.run(
            command,
            cwd=tmp_path,
            env=environment | settings,
            capture_output=True,
            text=True,
            timeout=1200,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result

    unwanted = shutil.ignore_patterns(".*", "build", "*.egg-info", "*.so", "__pycache__")
    shutil.copytree(ROOT, tmp_path / "source", ignore=unwanted)
    shutil.rmtree(tmp_path / "source" / "ddf_fusion" / "msg", ignore_errors=True)
    git = ("git", "-C", "source", "-c", "user.name=test", "-c", "user.email=test@test.invalid")
    for words in ("init", "add .", "commit -m sources"):
        call(*git, *words.split())
    call(sys.executable, "-m", "venv", "venv")
    yield call
    shutil.rmtree(tmp_path / "venv")


def assert_launches(call, tmp_path, domain):
    """From a folder that holds the bare sources too, as a checkout does."""
    (tmp_path / "source" / "ddf_fusion").rename(tmp_path / "ddf_fusion")
    shutil.rmtree(tmp_path / "source")
    said = call("venv/bin/ddf-fusion", "launch", "chain4", "--speed", "0", ROS_DOMAIN_ID=domain)
    assert ["robot4", "200"] in [line.split()[:2] for line in said.stdout.splitlines()]
    assert (tmp_path / "venv/share/ddf_fusion/launch/chain4.launch.py").is_file()
    assert os.access(tmp_path / "venv/lib/ddf_fusion/robot_node", os.X_OK)


@needs_wheels
def test_from_a_wheel(call, tmp_path):
    call("venv/bin/pip", "wheel", "--no-deps", "./source")
    (wheel,) = tmp_path.glob("*.whl")
    call("venv/bin/pip", "install", f"{wheel}[ros]")
    assert_launches(call, tmp_path, "11")


@needs_wheels
def test_from_a_git_url(call, tmp_path):
    # An older pip refuses a URL that has no host.
    call("venv/bin/pip", "install", f"ddf_fusion[ros] @ git+file://localhost{tmp_path}/source")
    assert_launches(call, tmp_path, "12")


@needs_wheels
def test_on_kilted(call, tmp_path):
    """An isolated build would generate the messages with Jazzy's wheels."""
    tools = "setuptools>=64", "wheel", "catkin-pkg", "cmake>=3.20,<4", "numpy"
    call("venv/bin/pip", "install", *tools, *(f"ros-kilted-{name}" for name in _KILTED.split()))
    path = f"{tmp_path}/venv/bin{os.pathsep}{os.environ['PATH']}"
    call("venv/bin/pip", "install", "--no-build-isolation", "./source", PATH=path)
    assert "Version: 9.1.2" in call("venv/bin/pip", "show", "ros-rclpy").stdout
    assert_launches(call, tmp_path, "13")


def test_without_ros_the_demo_runs_in_one_process_and_says_so(call, tmp_path):
    call("venv/bin/pip", "install", "./source", DDF_FUSION_WITHOUT_ROS="1")
    shutil.rmtree(tmp_path / "source")
    said = call("venv/bin/ddf-fusion", "demo", "--steps", "5")
    assert "ROS 2 is not installed" in said.stderr
    assert "in one process" in said.stderr
    assert "Summary: channel_filter" in said.stdout
    assert (
        "Exact analysis" in call("venv/bin/ddf-fusion", "analyze", "ring4", "--steps", "5").stdout
    )

"""When a node uses config/radio.xml, and when it watches the machine's addresses."""

import os
import tempfile
from pathlib import Path

import pytest

from ddf_fusion.resources import share_directory
from ddf_fusion.ros.dds import discovery, distribution
from ddf_fusion.ros.dds.discovery import ignored_confinement, radio_profile, reaches_other_machines
from ddf_fusion.ros.starting.confinement import team_environment

OLD, NEW = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
HUMBLE, JAZZY, KILTED = 3, 7, 9
ONLY, RANGE = ("ROS_LOCALHOST_ONLY", "1"), ("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")


@pytest.fixture(autouse=True)
def empty_environment(own_domain, monkeypatch, tmp_path):
    """No node is made here, and the process's real environment is not touched."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(distribution, "_rclpy_version", lambda: JAZZY)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("library", "names"), [("libfastrtps.so.2.14", {OLD, NEW}), ("libfastdds.so.3.2", {NEW})]
)
def test_both_generations_of_fast_dds_get_the_domains_ports(library, names, monkeypatch):
    monkeypatch.setattr(discovery, "loaded_library", lambda: library)
    with radio_profile(2):
        profile = Path(os.environ[NEW])
        assert {name for name in os.environ if os.environ[name] == str(profile)} == names
        assert "<port>8000</port>" in profile.read_text()
    assert not profile.parent.exists()


def test_with_nowhere_to_write_the_profile_has_no_ports(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with radio_profile(2):
        assert Path(os.environ[NEW]) == share_directory() / "config" / "radio.xml"
        assert "<port>" not in Path(os.environ[NEW]).read_text()


@pytest.mark.parametrize(
    ("users", "watching"),
    [
        ({OLD: "mine.xml"}, True),
        ({NEW: "mine.xml"}, True),
        ({"ROS_DISCOVERY_SERVER": "127.0.0.1"}, True),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": "127.0.0.1"}, True),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}, False),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}, False),
        ({"ROS_LOCALHOST_ONLY": "1"}, False),
    ],
)
def test_a_users_setup_is_left_alone(users, watching):
    os.environ.update(users)
    with radio_profile(0):
        assert [os.environ.get(name) for name in (OLD, NEW)] == [users.get(OLD), users.get(NEW)]
    assert reaches_other_machines() == watching


@pytest.mark.parametrize("name", ["DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml"])
def test_so_is_a_profile_in_the_working_directory(name):
    Path(name).touch()
    with radio_profile(0):
        assert not os.environ.keys() & {OLD, NEW}


@pytest.mark.parametrize(
    ("version", "ignored", "read"), [(HUMBLE, RANGE, ONLY), (KILTED, ONLY, RANGE)]
)
def test_a_variable_that_ros_ignores_confines_nothing(version, ignored, read, monkeypatch):
    monkeypatch.setattr(distribution, "_rclpy_version", lambda: version)
    os.environ.update([ignored])
    assert reaches_other_machines()
    assert ignored_confinement().endswith(f"set {'='.join(read)}")
    assert read in team_environment(os.environ).items()
    os.environ.update([read])
    assert not reaches_other_machines()
    assert ignored_confinement() is None

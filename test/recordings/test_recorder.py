"""Recording goes on beside the caller, and its failures stay its own. It takes rclpy messages."""

import errno
import os
import shutil
import struct
import subprocess
import sys
import time
from threading import Event

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.recordings.bags import BagReader, recorder
from ddf_fusion.recordings.bags.recorder import Recorder
from ddf_fusion.recordings.opening import open_recording
from support.bags import BATCH, rosbag2, sightings, write_bag
from support.teams import sighting, watchers
from support.waiting import wait_for

batch = pytest.importorskip("ddf_fusion.ros.team.conversion", reason="ROS 2 is absent").batch


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(recorder, "_PERIOD", 0.01)


def feed(bag, numbers):
    for n in numbers:
        bag.record("/a/measurements", n, batch("a", n, [sighting(n, n / 7)]))
    return bag


def held(folder):
    return sightings(open_recording(folder, load_scenario(watchers())))


def expected(numbers):
    return [(n, n / 7) for n in numbers]


def fail_to_sync(monkeypatch):
    def fsync(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)


def test_messages_are_synced_within_two_seconds_of_the_last(tmp_path, monkeypatch):
    synced, real, file = [], os.fsync, tmp_path / "bag" / "bag.mcap"
    monkeypatch.setattr(os, "fsync", lambda f: real(f) or synced.append(file.read_bytes()))
    bag = Recorder(tmp_path / "bag")
    wait_for(lambda: synced)  # The worst moment is just after a write.
    feed(bag, range(5))
    time.sleep(2)
    (tmp_path / "after_power_cut.mcap").write_bytes(synced[-1])
    bag.close()
    assert held(tmp_path / "after_power_cut.mcap") == expected(range(5))


def test_only_static_transforms_are_recorded_as_transient_local(tmp_path):
    bag = Recorder(tmp_path / "bag")
    for topic in ("/tf", "/tf_static", "/a/tf_static"):
        bag.record(topic, 1, batch("a", 1, []))
    bag.close()
    with rosbag2.Reader(bag.folder) as reader:
        offered = {c.topic: c.ext.offered_qos_profiles for c in reader.connections}
    assert offered.pop("/tf") == []
    assert [qos.durability.name for (qos,) in offered.values()] == ["TRANSIENT_LOCAL"] * 2


def test_a_closed_bag_is_a_standard_one(quick, tmp_path):
    bag = Recorder(tmp_path / "new" / "bag")
    for n in range(4):
        feed(bag, [n])
        time.sleep(0.03)
    feed(bag, [4]).close()
    bag.close()
    assert (bag.problem, held(bag.folder)) == ("", expected(range(5)))
    with rosbag2.Reader(bag.folder) as reader:
        assert reader.message_count == 5
        assert [time for _, time, _ in reader.messages()] == [n * 10**9 for n in range(5)]


@pytest.mark.parametrize(
    ("there", "names"),
    [("nothing", ["run", "run_2", "run_3"]), ("folder", ["run/run_1", "run/run_2", "run/run_3"])],
)
def test_each_start_gets_a_folder_of_its_own(there, names, tmp_path):
    if there == "folder":
        (tmp_path / "run").mkdir()
    for n in range(3):
        feed(Recorder(tmp_path / "run"), [n]).close()
    assert [held(tmp_path / name) for name in names] == [expected([n]) for n in range(3)]


def test_numbers_keep_rising_when_old_bags_are_removed(tmp_path):
    (tmp_path / "run").write_text("mine")
    (tmp_path / "run_10").mkdir()
    feed(Recorder(tmp_path / "run"), [1]).close()
    assert (held(tmp_path / "run_11"), (tmp_path / "run").read_text()) == (expected([1]), "mine")


def test_a_folder_that_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    bag = feed(Recorder(tmp_path / "file" / "bag"), [1])
    bag.close()
    assert bag.problem == f"recording to {tmp_path}/file/bag could not start: Not a directory"


def test_without_rosbags(tmp_path):
    code = (
        "import sys, pathlib; sys.modules['rosbags'] = None\n"
        "from ddf_fusion.recordings.bags.recorder import Recorder\n"
        "bag = Recorder(pathlib.Path(sys.argv[1])); bag.close(); print(bag.problem)"
    )
    said = subprocess.check_output([sys.executable, "-c", code, tmp_path / "bag"], text=True)
    assert "could not start: bags need the Python package rosbags" in said


def test_a_disk_that_fills_keeps_what_was_written(quick, tmp_path, monkeypatch):
    bag = feed(Recorder(tmp_path / "bag"), range(3))
    wait_for(lambda: struct.pack("<d", 2 / 7) in (bag.folder / "bag.mcap").read_bytes())
    fail_to_sync(monkeypatch)
    feed(bag, [3])
    wait_for(lambda: bag.problem)
    feed(bag, [9]).close()
    assert bag.problem == f"recording to {bag.folder} has stopped: No space left on device"
    assert held(bag.folder) in (expected(range(3)), expected(range(4)))


def test_a_failure_on_closing_keeps_the_messages(tmp_path):
    bag = feed(Recorder(tmp_path / "bag"), range(3))
    (bag.folder / "metadata.yaml").mkdir()
    bag.close()
    assert bag.problem == f"recording to {bag.folder} could not be completed: Is a directory"
    assert held(bag.folder) == expected(range(3))


def test_a_removed_folder_is_noticed_with_no_traffic(quick, tmp_path):
    bag = Recorder(tmp_path / "bag")
    shutil.rmtree(bag.folder)
    wait_for(lambda: bag.problem)
    bag.close()
    assert bag.problem.endswith("has stopped: its file has been removed or moved")


@pytest.mark.parametrize(
    ("count", "said"),
    [(1, "could not be completed: the disk does not answer"), (99, "the disk does not keep up")],
)
def test_a_disk_that_hangs_holds_nobody_up(count, said, tmp_path, monkeypatch):
    hanging, freed = Event(), Event()
    monkeypatch.setattr(os, "fsync", lambda _: hanging.set() or freed.wait(60))
    monkeypatch.setattr(recorder, "_BACKLOG", 1000)
    monkeypatch.setattr(recorder, "_PATIENCE", 0.05)
    bag, start = Recorder(tmp_path / "bag"), time.monotonic()
    assert hanging.wait(20)
    feed(bag, range(count)).close()
    freed.set()
    assert time.monotonic() - start < 30
    assert bag.problem.endswith(said)


def test_batches_of_any_size_are_read_as_rclpy_serialises_them(tmp_path):
    from rclpy.serialization import serialize_message

    sent = [
        batch(
            "a" * name,
            1,
            [sighting(1, n, covariance=np.eye(2) if n % 3 == name else None) for n in range(size)],
        )
        for size in (0, 1, 2, 5, 40)
        for name in range(9)
    ]
    rows = [("/m", BATCH, n, serialize_message(message)) for n, message in enumerate(sent)]
    with BagReader(write_bag(tmp_path / "bag", rows)) as bag:
        found = [m.message for m in bag.messages()]

    def values(messages):
        return [[(m.robot, *r.value, *r.covariance) for r in m.readings] for m in messages]

    assert (values(found), bag.warnings) == (values(sent), [])

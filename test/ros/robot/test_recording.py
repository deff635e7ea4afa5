"""A deployed robot's bag, through a kill, the next boot and a failure."""

import json
import shutil
import signal
import sys
import time

import pytest

from ddf_fusion import load_scenario
from ddf_fusion.msg import Estimate, Measurements
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.ros.team.conversion import batch
from support.bags import sightings
from support.teams import sighting, watchers


@pytest.fixture
def boot(start, tmp_path):
    (tmp_path / "team.yaml").write_text(json.dumps(watchers()))
    node = sys.executable, "-m", "ddf_fusion.ros.main", "robot_node", "--robot=a", "--ros-args"
    given = "-p", f"scenario:={tmp_path}/team.yaml", "-p", f"record:={tmp_path}/bag"
    return lambda: start(*node, *given)


@pytest.mark.slow
def test_a_killed_robots_bag_is_read_and_the_next_boot_outlives_its_own(boot, probe, tmp_path):
    robot, estimates = boot(), probe.listen(Estimate, "/a/estimate")
    publisher = probe.node.create_publisher(Measurements, "/a/measurements", 10)
    probe.until(lambda: estimates and publisher.get_subscription_count())

    def send():
        now = time.time()
        publisher.publish(batch("a", now, [sighting(now, 5.0)]))

    probe.until(lambda: estimates[-1].mean[0] > 4, send)
    time.sleep(2)
    robot.kill()
    robot.wait(30)
    recording = open_recording(tmp_path / "bag", load_scenario(watchers()))
    assert {x for _, x in sightings(recording)} == {5.0}
    assert "cut short" in recording.warnings[0]
    left = {file: file.read_bytes() for file in (tmp_path / "bag").iterdir()}

    robot = boot()
    said = f"recording to {tmp_path}/bag_2, because {tmp_path}/bag exists already"
    probe.until(lambda: said in robot.log.read_text())
    shutil.rmtree(tmp_path / "bag_2")
    problem = f"recording to {tmp_path}/bag_2 has stopped: its file has been removed or moved"
    probe.until(lambda: problem in probe.status("a").get("message", ""))
    estimates.clear()
    probe.until(lambda: len(estimates) > 3)
    robot.send_signal(signal.SIGINT)
    assert robot.wait(30) == 0
    assert robot.log.read_text().count(problem) == 1
    assert "Traceback" not in robot.log.read_text()
    assert {file: file.read_bytes() for file in (tmp_path / "bag").iterdir()} == left

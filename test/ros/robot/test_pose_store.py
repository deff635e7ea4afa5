"""A robot that starts again after it has driven away, on a clock and without ROS."""

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.ros.robot.stepping.pose_store import PoseStore
from ddf_fusion.ros.robot.stepping.scheduler import StepScheduler, Timing
from support.driving import driver, nees, reading

START = [0, 0, 0]


class Robot:
    def __init__(self, file=None, simulated=False, rule="federated"):
        scenario, self.ledger, self._reported = load_scenario(driver(), fusion=rule), Ledger(), []
        pose_store = PoseStore(scenario, self.ledger, file, simulated)
        timing = Timing.of(scenario)
        self.scheduler = StepScheduler(
            scenario, "a", timing, self.ledger, print, self._reported.append, pose_store
        )

    def drive(self, start, seconds, speed=1):
        """Return the estimate at the end."""
        for step in range(round(10 * seconds) + 1):
            self.scheduler.tick(start + step / 10 + 0.03)
            self.scheduler.give(reading(start + step / 10, "wheels", "pose", speed, 0))
        return self._reported[-1]


def assert_is_sure_of_the_start(estimate):
    np.testing.assert_allclose(estimate.mean, START, atol=1e-9)
    assert estimate.covariance[0, 0] < 0.1


@pytest.mark.parametrize("now", [50, 1.7e9])
def test_a_first_start_is_at_the_start_pose(now, tmp_path):
    assert_is_sure_of_the_start(Robot(tmp_path / "pose").drive(now, 1, speed=0))


@pytest.mark.parametrize("rule", RULES)
def test_a_reset_keeps_the_pose_and_allows_for_the_start(rule):
    robot = Robot(rule=rule)
    robot.drive(1.7e9, 8)
    robot.scheduler.reset()
    estimate = robot.drive(1.7e9 + 8.1, 0)
    np.testing.assert_allclose(estimate.mean, [8, 0, 0], atol=1e-5)
    assert max(nees(estimate, [8.1, 0, 0]), nees(estimate, START)) < 1.1
    robot.scheduler.reset(at_start=True)
    assert_is_sure_of_the_start(robot.drive(1.7e9 + 8.2, 0))


@pytest.mark.parametrize("jump", [-40, 1.7e9])
def test_setting_the_wall_clock_keeps_the_pose(jump):
    robot = Robot()
    robot.drive(5000, 8)
    estimate = robot.drive(5008.1 + jump, 2)
    assert nees(estimate, [10.1, 0, 0]) < 1
    assert estimate.covariance[0, 0] < 0.2


def test_a_looping_bag_starts_from_the_start_and_a_seek_does_not():
    robot = Robot(simulated=True)
    for _ in range(2):
        assert_is_sure_of_the_start(robot.drive(900, 0))
        robot.drive(900.1, 20)
    estimate = robot.drive(910, 0)
    assert nees(estimate, [10, 0, 0]) < 1


@pytest.mark.parametrize(("now", "simulated"), [(50, True), (1.7e9, False)])
def test_a_new_process_allows_for_all_the_driving_since_the_last(now, simulated, tmp_path):
    Robot(tmp_path / "pose", simulated).drive(now, 8)
    again = Robot(tmp_path / "pose", simulated)
    estimate = again.drive(now + 12, 0)
    assert estimate.mean[0] > 7
    assert max(nees(estimate, pose) for pose in ([12, 0, 0], [8, 4, 2], START)) < 2
    assert again.ledger.notices["variable pose", "resumed"] == 1


def test_a_robot_that_never_left_needs_no_file(tmp_path):
    Robot(tmp_path / "pose").drive(1.7e9, 5, speed=0)
    assert_is_sure_of_the_start(Robot(tmp_path / "pose").drive(1.7e9 + 1000, 0))


@pytest.mark.parametrize(
    "text", ["", "[]", '{"time": 1, "began": 0, "poses": {"pose": [[NaN, 0, 0], 1]}}']
)
def test_a_damaged_file_means_lost(text, tmp_path):
    (tmp_path / "pose").write_text(text)
    assert nees(Robot(tmp_path / "pose").drive(1.7e9, 0), [500, -500, 3]) < 1


def test_a_file_that_cannot_be_written_is_reported_once(tmp_path):
    (tmp_path / "home").write_text("not a folder")
    robot = Robot(tmp_path / "home" / "pose")
    assert robot.drive(1.7e9, 5).mean[0] == pytest.approx(5, abs=1e-5)
    assert robot.ledger.notices == {("pose file", "unwritable"): 1}

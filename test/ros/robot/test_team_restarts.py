"""Robots that hold each other's poses, paced as their nodes pace them."""

from collections import deque

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.ros.robot.stepping.scheduler import StepScheduler, Timing
from ddf_fusion.simulation.world import World, gaussian_noise
from support.convoy import STARTS, convoy
from support.driving import nees


class PacedTeam:
    def __init__(self):
        self.scenario = load_scenario(convoy())
        self.world = World(self.scenario, gaussian_noise(8))
        self.air, self.latest, self.schedulers = deque(), {}, {}

    def start(self, robot):
        def report(estimate):
            self.latest[robot] = estimate

        timing = Timing.of(self.scenario)
        self.schedulers[robot] = StepScheduler(
            self.scenario, robot, timing, Ledger(), self.air.append, report
        )

    def drive(self, steps):
        """Nobody may be sure of a wrong pose at any step."""
        for _ in range(steps):
            for measurement in self.world.measure():
                if measurement.robot in self.schedulers:
                    self.schedulers[measurement.robot].give(measurement)
            for delay in (0.021, 0.06, 0.09):
                for scheduler in self.schedulers.values():
                    scheduler.tick(self.world.step / 10 + delay)
                while self.air:
                    if (message := self.air.popleft()).receiver in self.schedulers:
                        self.schedulers[message.receiver].give(message)
            yield max(
                nees(self.latest[robot], self.world.states[name][:, 0], name)
                for robot in self.schedulers
                for name in STARTS
            )
            self.world.advance()

    def assert_all_know_all(self):
        for estimate in self.latest.values():
            assert not estimate.unknown
            assert np.sqrt(estimate.covariance.diagonal()).max() < 0.3


@pytest.fixture
def team():
    team = PacedTeam()
    for robot in STARTS:
        team.start(robot)
    assert max(team.drive(60)) < 25
    return team


def test_a_robot_that_has_lost_its_pose_file_is_put_right_by_the_team(team):
    team.start("c")
    assert max(team.drive(50)) < 25
    team.assert_all_know_all()


def test_a_robot_that_is_carried_back_to_its_start_tells_the_team(team):
    team.world.states["c"] = np.array(STARTS["c"], float)[:, None]
    team.schedulers["c"].reset(at_start=True)
    assert max(team.drive(50)) < 25
    team.assert_all_know_all()

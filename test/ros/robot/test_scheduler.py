"""A robot on a clock, without ROS."""

import pytest

from ddf_fusion import InputError, load_scenario, make_agent
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.ros.robot.stepping.scheduler import StepScheduler, Timing
from support.kalman import assert_is_kalman
from support.open_teams import rover_profile
from support.teams import sighting, watchers


class Robot:
    def __init__(self, team=None, name="a", **overrides):
        self.scenario = load_scenario(team or watchers(), **overrides)
        self.ledger, self.sent, self.reported = Ledger(), [], []
        timing = Timing.of(self.scenario)
        self.scheduler = StepScheduler(
            self.scenario, name, timing, self.ledger, self.sent.append, self.reported.append
        )

    def run(self, start, stop):
        """Tick only when the scheduler asks for it."""
        while start < stop:
            start += self.scheduler.tick(start)

    @property
    def causes(self):
        return [cause for _, cause in self.ledger.counts.elements()]


def test_each_step_is_reported_once():
    robot = Robot()
    robot.run(0.001, 1.05)
    assert [estimate.step for estimate in robot.reported] == list(range(11))


@pytest.mark.parametrize(("stall", "steps"), [(0.03, [100, 101, 102, 103]), (0.2, [100, 120])])
def test_a_short_stall_skips_no_step_and_a_long_one_skips_to_the_present(stall, steps):
    robot = Robot(dt=0.01)
    for now in (1.005, 1.005 + stall):
        robot.scheduler.tick(now)
    assert [estimate.step for estimate in robot.reported] == steps


@pytest.mark.parametrize(("stalled", "steps"), [(15, [16, 17, 18, 19]), (150, [154])])
def test_an_open_team_makes_up_for_a_stall_only_after_a_change_of_members(stalled, steps):
    robot = Robot(rover_profile((0, 0, 0)))
    robot.run(1.001, stalled / 10 + 0.1)
    robot.reported.clear()
    robot.scheduler.tick(stalled / 10 + 0.49)
    assert [estimate.step for estimate in robot.reported] == steps


def test_a_missing_neighbour_costs_the_deadline_at_first_and_then_nothing():
    robot = Robot(watchers(3), "b", fusion="federated")
    for now, sent, reported in [(1.021, 0, 0), (1.051, 2, 0), (1.081, 2, 1)]:
        robot.scheduler.tick(now)
        assert (len(robot.sent), len(robot.reported)) == (sent, reported)
    robot.run(1.1, 2.0)
    robot.scheduler.tick(2.021)
    assert robot.reported[-1].step == robot.sent[-1].step == 20


def test_news_is_passed_on_as_soon_as_it_comes():
    robot = Robot(watchers(3), "b", fusion="federated")
    robot.scheduler.tick(1.021)
    for name, told in (("a", ["c"]), ("c", ["c", "a"])):
        assert not robot.reported
        robot.scheduler.give(make_agent(robot.scenario, name, start=10).outbox()[0])
        assert [message.receiver for message in robot.sent] == told
    assert len(robot.reported) == 1


@pytest.mark.parametrize(("heard", "told"), [("robot4", "robot2"), ("robot2", "robot4")])
def test_pooled_relays_either_way_round_a_cycle_within_the_step(heard, told):
    robot = Robot("ring4", "robot3", fusion="pooled")
    robot.scheduler.tick(1.021)
    assert not robot.sent
    messages = make_agent(robot.scenario, heard, start=10).outbox(deadline=True)
    robot.scheduler.give(next(m for m in messages if m.receiver == "robot3"))
    assert [message.receiver for message in robot.sent] == [told]


def test_an_intact_cycle_falls_back_on_the_spanning_tree():
    robot = Robot("ring4", "robot3", fusion="pooled")
    robot.run(1.021, 1.045)
    assert [message.receiver for message in robot.sent] == ["robot2"]


def test_input_from_before_the_clock_starts_is_kept():
    robot, sightings = Robot(), [sighting(1.0, 1), sighting(1.2, 3), sighting(1.1, 2)]
    robot.scheduler.tick(0.0)
    for seen in sightings:
        robot.scheduler.give(seen)
    assert not robot.reported
    robot.scheduler.tick(1.33)
    assert_is_kalman(robot.reported[-1], sightings)


def test_one_wall_clock_stamp_under_simulated_time_is_refused():
    robot = Robot()
    robot.scheduler.tick(5.03)
    robot.scheduler.give(sighting(1.7e9, 99))
    robot.scheduler.give(sighting(5.1, 2))
    robot.scheduler.tick(5.13)
    assert robot.causes == ["future"]
    assert_is_kalman(robot.reported[-1], [sighting(5.1, 2)])


def test_a_clock_that_goes_from_203_to_162_starts_afresh():
    robot = Robot()
    robot.scheduler.tick(202.93)
    robot.scheduler.give(sighting(202.9, 99))
    robot.scheduler.tick(203.03)
    robot.scheduler.tick(162.0)
    robot.scheduler.give(sighting(162.0, 2))
    robot.scheduler.tick(162.03)
    assert robot.causes == ["jump"]
    assert_is_kalman(robot.reported[-1], [sighting(162.0, 2)], 1e-6)


def test_a_small_step_back_of_the_clock_is_sat_out():
    robot = Robot()
    robot.scheduler.tick(5.03)
    robot.scheduler.give(sighting(5.0, 2))
    robot.run(4.7, 5.15)
    assert [estimate.step for estimate in robot.reported] == [50, 51]
    assert_is_kalman(robot.reported[-1], [sighting(5.0, 2)])


def test_a_measurement_right_after_a_reset_is_used():
    robot = Robot()
    robot.scheduler.tick(5.03)
    robot.scheduler.give(sighting(5.0, 99))
    robot.scheduler.reset()
    robot.scheduler.give(sighting(4.9, 2))
    robot.run(5.04, 5.15)
    assert_is_kalman(robot.reported[-1], [sighting(4.9, 2)])


def test_a_reset_sends_no_second_message_for_its_step():
    robot = Robot(watchers(2))
    robot.run(5.03, 5.1)
    robot.scheduler.reset()
    robot.run(5.1, 5.3)
    assert [message.step for message in robot.sent if message.receiver == "b"] == [50, 51, 52]


def test_on_a_calendar_clock_a_stale_prior_does_not_pull_on_a_moving_target():
    robot = Robot()
    robot.scheduler.give(sighting(1.7e9, 3000))
    robot.scheduler.tick(1.7e9 + 0.03)
    assert robot.reported[-1].time == 1.7e9
    assert robot.reported[-1].mean[0] == pytest.approx(3000, abs=1e-3)


def test_with_a_start_time_the_prior_is_predicted_forward():
    robot = Robot(start_time=1.7e9)
    robot.run(1.7e9 - 1, 1.7e9 - 0.5)
    assert not robot.reported
    robot.scheduler.tick(1.7e9 + 30.03)
    assert robot.reported[-1].step == 300
    assert_is_kalman(robot.reported[-1], [])


def test_a_timetabled_control_needs_a_start_time_on_a_calendar_clock():
    with pytest.raises(InputError, match=r"eastbound.*start_time"):
        Robot("handover", "robot1").scheduler.tick(1.7e9)

"""Clock offsets from timed questions and answers."""

import numpy as np
import pytest

from ddf_fusion import Estimate, load_scenario
from ddf_fusion.fusion.network.clock_offset import ClockOffset, tolerated_offset
from support.teams import watchers


def after(trips, offset, delays):
    for second, (there, back) in enumerate(delays):
        trips.add_round_trip(second, second + there + offset, second + there + back)
    return trips


@pytest.mark.parametrize("offset", [0, 0.04, -7])
def test_the_offset_is_found_through_uneven_delays(offset):
    delays = 0.002 + np.random.default_rng(0).exponential([0.002, 0.02], (20, 2))
    assert after(ClockOffset(0.1), offset, delays).offset == pytest.approx(offset, abs=0.003)


def test_a_slow_link_is_no_offset_and_a_set_clock_is_followed():
    trips = after(ClockOffset(0.1), 0, [(0.5, 0.01)] * 8)
    assert not trips.exceeds(0.01)
    assert after(trips, -0.3, [(0.01, 0.01)] * 3).exceeds(0.1)
    assert trips.offset == pytest.approx(-0.3)


@pytest.mark.parametrize(("speed", "expected"), [(0, 0.1), (4, 0.05), (1000, 0.01)])
def test_an_offset_matters_when_it_moves_a_target_by_its_standard_deviation(speed, expected):
    scenario = load_scenario(watchers())
    estimate = Estimate(0, 0, "a", scenario.scope, np.array([0, 0, 0, speed]), 0.04 * np.eye(4))
    assert tolerated_offset(estimate, scenario.variables.values(), 0.1) == pytest.approx(expected)

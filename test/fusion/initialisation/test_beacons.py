"""Targets that are seen by range or by bearing alone."""

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.fusion.rules import RULES
from ddf_fusion.simulation.team import Team
from support.driving import driver, reading

BEACON = np.array([6.0, 4.0])


def drive_past(model, rule, turn_from, steps, seed=0):
    """Drive along x at 1 m/s, and turn left from a given step. Yield each estimate."""
    beacon = {"model": "constant", "prior": {"mean": [0, -1], "variance": 1e4}}
    noise = 0.1 if model == "range" else 0.02
    sensor = {"model": model, "pose": "pose", "targets": ["beacon"], "variance": noise**2}
    team = Team(load_scenario(driver({"beacon": beacon}, radio=sensor), fusion=rule))
    rng, pose = np.random.default_rng(seed), np.zeros(3)
    for step in range(steps):
        rate, (x, y) = 0.3 * (step >= turn_from), BEACON - pose[:2]
        value = np.hypot(x, y) if model == "range" else np.arctan2(y, x) - pose[2]
        wheels = reading(step / 10, "wheels", "pose", 1, rate)
        seen = reading(step / 10, "radio", "beacon", value + noise * rng.normal())
        yield team.step(step, [wheels, seen])[0]
        heading = pose[2] + 0.05 * rate
        pose += 0.1 * np.array([np.cos(heading), np.sin(heading), rate])


def deviations(estimate):
    mean, covariance = estimate.of("beacon")
    return np.sqrt((mean - BEACON) @ np.linalg.solve(covariance, mean - BEACON))


@pytest.mark.parametrize("seed", range(3))
def test_a_straight_drive_picks_neither_mirror_image(seed):
    for estimate in drive_past("range", "pooled", np.inf, 150, seed):
        assert estimate.unknown == {"beacon"}
        assert deviations(estimate) < 1


@pytest.mark.parametrize("rule", sorted(RULES))
@pytest.mark.parametrize("model", ["range", "bearing"])
def test_a_beacon_is_unknown_until_it_is_found_and_never_confidently_wrong(model, rule):
    estimates = list(drive_past(model, rule, 60, 130))
    assert estimates[0].unknown == {"beacon"}
    assert max(map(deviations, estimates)) < 4
    assert not estimates[-1].unknown
    assert np.hypot(*(estimates[-1].of("beacon")[0] - BEACON)) < 0.15

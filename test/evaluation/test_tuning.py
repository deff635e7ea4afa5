"""Tuning on recordings whose true noise is known, and on public ones."""

import runpy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.evaluation.tuning.likelihood import Likelihood
from ddf_fusion.evaluation.tuning.linearisation import NamedFilter
from ddf_fusion.evaluation.tuning.parameters import sensor_path
from ddf_fusion.evaluation.tuning.results import Verdict
from ddf_fusion.recordings.opening import open_recording
from ddf_fusion.scenario.loading import find_scenario
from support.commands import DRONES, MRCLAM, RANGES, ROOT, needs_drones, needs_mrclam, needs_ranges
from support.crowds import posts
from support.kalman import NOISE, H, motion
from support.teams import watchers
from support.tuning import linear_team, rover, simulated, tuned

benchmark = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "tuning.py")))
guessed = benchmark.guessed
SINGLE_DRONES = runpy.run_path(str(ROOT / "benchmarks" / "single_robots.py"))["SINGLE_DRONES"]
CAR, POSE = ("variables", "car"), ("variables", "pose")
CAMERA, RADAR = sensor_path(("left", "camera")), sensor_path(("right", "radar"))
WHEELS, GPS = sensor_path(("rover", "wheels")), sensor_path(("rover", "gps"))


def assert_deviations(values, expected, tolerance=0.3):
    for path, variance in expected.items():
        ratios = np.sqrt(np.divide(values[path], variance))
        np.testing.assert_allclose(ratios, 1, atol=tolerance, err_msg=str(path))


def verdicts(result, entry, key):
    own = (f for f in result.findings if f.parameter.setting.key == key)
    return {(f.verdict, f.reason) for f in own if entry in f.parameter.setting.entries}


def test_the_cost_is_that_of_the_readings_joint_gaussian():
    document, steps = watchers(persistent_variance=1.0, correlation_time=5), 9
    measurements, _ = simulated(document, steps)
    scenario, eye = load_scenario(document, fusion="pooled"), sensor_path(("a", "eye"))
    likelihood = Likelihood(
        scenario, [NamedFilter(scenario).run(measurements, steps).model], (None, 1)
    )
    values = {(*eye, "variance"): 0.5, (*eye, "persistent_variance"): 2.0}
    values |= {(*eye, "correlation_time"): 0.3, ("variables", "t", "process_variance"): 0.04}

    # Each state is a sum of the start and the process noise so far.
    sums = np.block(
        [[H @ motion(0.1 * (a - b)) * (a >= b) for b in range(steps)] for a in range(steps)]
    )
    sources = np.kron(np.diag([100] + [4 * NOISE[0, 0]] * (steps - 1)), np.eye(4))
    slow = 2.0 * np.exp(-0.1 * abs(np.subtract.outer(range(steps), range(steps))) / 0.3)
    joint = sums @ sources @ sums.T + np.kron(slow + 0.5 * np.eye(steps), np.eye(2))
    seen = np.concatenate([each.value for each in measurements])
    expected = (np.linalg.slogdet(joint)[1] + seen @ np.linalg.solve(joint, seen)) / 2
    assert likelihood.costs([values], np.inf)[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("guess", [(10, 0.1), (0.1, 10)])
@pytest.mark.slow
def test_a_linear_teams_noise_is_found_and_nothing_else(guess):
    true = linear_team()
    result = tuned(guessed(true, *guess), simulated(true, 700)[0])
    expected = {
        (*CAR, "acceleration_density"): 0.3,
        (*CAMERA, "variance"): [0.04, 0.25],
        (*RADAR, "variance"): 0.09,
    }
    assert result.values(1).keys() == expected.keys()
    assert_deviations(result.values(1), expected)
    assert_deviations(result.values(2), {p: 4 * np.array(v) for p, v in expected.items()})
    assert result.fit.gain > 1
    assert result.fit.spreads[1] == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_slow_error_and_a_latency_are_found():
    true = linear_team(persistent_variance=0.5, correlation_time=3, latency=0.4)
    values = tuned(guessed(true, 10, 10), simulated(true, 1500)[0]).values(1)
    expected = {(*CAMERA, "variance"): [0.04, 0.25], (*CAMERA, "persistent_variance"): 0.5}
    assert_deviations(values, expected)
    assert values[(*CAMERA, "correlation_time")] == pytest.approx(3, rel=0.5)
    assert values[(*CAMERA, "latency")] == pytest.approx(0.4, abs=0.1)
    assert (*RADAR, "persistent_variance") not in values


@pytest.mark.slow
def test_a_rovers_noise_scale_and_delay_are_found():
    true = rover({"scale": [0.9, 1.1], "delay": 0.3})
    result = tuned(guessed(true, 0.1, 10), simulated(true, 1500)[0])
    values = result.values(1)
    expected = {(*POSE, "process_variance"): [4e-4, 4e-4, 1e-4], (*GPS, "variance"): 0.04}
    assert_deviations(values, expected)
    np.testing.assert_allclose(values[(*WHEELS, "scale")], [0.9, 1.1], atol=0.03)
    assert values[(*WHEELS, "delay")] == pytest.approx(0.3, abs=0.08)
    assert (*GPS, "latency") not in values


@pytest.mark.slow
def test_measured_odometry_is_never_early_so_the_receiver_is_late():
    true, rng = rover(latency=0.3), np.random.default_rng(0)
    measurements = [
        replace(each, value=each.value + rng.normal(0, 1e-3, 2))
        for each in simulated(true, 1000)[0]
    ]
    result = tuned(guessed(true, 1, 1), measurements)
    assert result.values(1)[(*GPS, "latency")] == pytest.approx(0.3, abs=0.08)
    reason = "it cannot be told from the sensors' latency"
    assert verdicts(result, WHEELS, "delay") == {(Verdict.UNDETERMINED, reason)}


@pytest.mark.slow
def test_a_straight_drive_with_noisy_odometry_changes_no_calibration():
    true, rng = rover(), np.random.default_rng(1)
    true["variables"]["pose"] |= {"velocity": [1, 0], "process_variance": 1e-12}
    measurements = [
        replace(each, value=each.value + rng.normal(0, 0.1, 2) * (each.sensor == "wheels"))
        for each in simulated(true, 1000)[0]
    ]
    result = tuned(rover(), measurements)
    assert {path[-1] for path in result.values(1)} <= {"variance", "process_variance"}
    assert (Verdict.UNDETERMINED, "too little beside its noise") in verdicts(
        result, WHEELS, "scale"
    )


@pytest.mark.slow
def test_a_drones_noise_is_found():
    true = SINGLE_DRONES["drone_gps_camera"]
    values = tuned(guessed(true, 10, 0.1), simulated(true, 700)[0]).values(1)
    sensors = true["robots"]["r"]["sensors"]
    expected = {
        (*sensor_path(("r", n)), "variance"): sensors[n]["variance"] for n in ("gps", "camera")
    }
    expected[(*POSE, "process_variance")] = true["variables"]["pose"]["process_variance"]
    assert_deviations(values, expected)


@pytest.mark.slow
def test_outliers_a_jump_and_a_frozen_sensor_do_not_become_noise():
    true, rng, measurements = linear_team(), np.random.default_rng(1), []
    for each in simulated(true, 1200)[0]:
        value = each.value
        if each.sensor == "camera":
            value = value + rng.normal(0, 20, 2) * (rng.random() < 0.05) + 5 * (30 < each.time < 38)
        elif 60 < each.time < 70:
            value = next(m.value for m in reversed(measurements) if m.sensor == "radar")
        measurements.append(replace(each, value=value))
    values = tuned(guessed(true, 10, 10), measurements).values(1)
    expected = {
        (*CAR, "acceleration_density"): 0.3,
        (*CAMERA, "variance"): [0.04, 0.25],
        (*RADAR, "variance"): 0.09,
    }
    assert values.keys() == expected.keys()
    assert_deviations(values, expected)


@pytest.mark.slow
def test_a_groups_noise_misses_and_false_alarms_are_found():
    true = posts(2, detection_probability=0.8, false_alarms=0.5)
    guess = guessed(true, 10, 0.1)
    for robot in guess["robots"].values():
        robot["sensors"]["eye"] |= {"detection_probability": 0.95, "false_alarms": 0.1}
    values, eye = tuned(guess, simulated(true, 500)[0]).values(1), sensor_path(("a", "eye"))
    density = true["groups"]["people"]["acceleration_density"]
    expected = {(*eye, "variance"): 0.01, ("groups", "people", "acceleration_density"): density}
    assert_deviations(values, expected)
    assert values[(*eye, "detection_probability")] == pytest.approx(0.8, abs=0.06)
    assert values[(*eye, "false_alarms")] == pytest.approx(0.5, rel=0.3)


@pytest.mark.slow
def test_a_silent_sensor_and_one_with_its_own_covariance_keep_their_variances():
    true = linear_team()
    measurements = [
        replace(each, covariance=np.diag([0.04, 0.25]))
        for each in simulated(true, 400)[0]
        if each.sensor == "camera"
    ]
    result = tuned(guessed(true, 10, 10), measurements)
    assert result.values(1).keys() == {(*CAR, "acceleration_density")}
    assert verdicts(result, RADAR, "variance") == {(Verdict.UNDETERMINED, "too few readings")}
    reason = "the messages have a covariance"
    assert verdicts(result, CAMERA, "variance") == {(Verdict.UNDETERMINED, reason)}


def test_a_short_recording_is_refused():
    with pytest.raises(InputError, match=r"too short to learn from: it lasts 4\.9 s"):
        tuned(linear_team(), simulated(linear_team(), 50)[0])


@pytest.mark.parametrize("team", [rover, linear_team])
@pytest.mark.parametrize("guess", [(10, 0.1), (0.1, 10)])
@pytest.mark.slow
def test_a_recording_in_which_nothing_moves_is_refused(team, guess):
    rng = np.random.default_rng(0)
    measurements = [
        replace(each, value=rng.normal(0, 0.002 if each.sensor == "wheels" else 0.2, 2))
        for each in simulated(team(), 400)[0]
    ]
    with pytest.raises(InputError, match="nothing moves"):
        tuned(guessed(team(), *guess), measurements)


@pytest.mark.parametrize(
    "stem",
    [
        pytest.param(RANGES / "tiers", marks=needs_ranges),
        pytest.param(DRONES / "flight", marks=needs_drones),
    ],
    ids=["tiers", "flight"],
)
def test_a_public_recording_is_as_good_as_with_the_values_that_it_came_with(stem):
    path, log, truth = (stem.with_suffix(suffix) for suffix in (".yaml", ".csv", ".truth.csv"))
    recording = open_recording(log, load_scenario(path), truth)
    rmse, inside = benchmark.score(benchmark.tuned(recording, path, (0.1, 10), np.inf))
    assert rmse < 1.15 * benchmark.score(recording)[0]
    assert inside >= 0.9


@needs_mrclam
def test_mrclam_is_tuned_from_a_careless_guess_with_no_truth():
    path = find_scenario("mrclam_cooperative")
    recording = open_recording(MRCLAM / "set6", load_scenario(path))
    rmse, inside = benchmark.score(benchmark.tuned(recording, path, (10, 0.1), np.inf))
    assert rmse <= 0.17
    assert inside >= 0.93

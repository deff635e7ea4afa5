"""The fault campaign: its faults, its measures, and a sample of it on four single robots."""

import json
import runpy
from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import load_scenario, make_agent
from ddf_fusion.evaluation.campaign import plan, sample, with_driving
from ddf_fusion.evaluation.detectability import Detectability
from ddf_fusion.evaluation.misleading import Judge
from ddf_fusion.evaluation.redundancy import absolute_sensors
from ddf_fusion.evaluation.stress import Verdict, stress
from ddf_fusion.fusion.types.estimates import Estimate, Track
from ddf_fusion.simulation.faults import Fault, FaultyWorld, Kind, Thinning, Trial
from ddf_fusion.simulation.team import step_alone
from support.commands import ROOT, run

ROBOTS = runpy.run_path(str(ROOT / "benchmarks" / "single_robots.py"))["SINGLE_ROBOTS"]
GPS = ("r", "gps")


@pytest.fixture
def one_core(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda process: {0}, raising=False)


def target(dt=0.5, **sensor):
    """One robot that watches a target."""
    prior = {"mean": [0, 0, 0, 0], "variance": 1}
    variable = {"model": "constant_velocity", "acceleration_density": 0.1, "prior": prior}
    sensors = {"gps": {"model": "position", "targets": ["t"], "variance": 0.25, **sensor}}
    robots = {"r": {"variables": ["t"], "sensors": sensors}}
    return {"dt": dt, "fusion": "pooled", "variables": {"t": variable}, "robots": robots}


def steps_of(scenario, fault, steps):
    world = FaultyWorld(scenario, Trial(0, steps, Thinning(), fault))
    for _ in range(steps):
        yield world, world.measure()
        world.advance()


def evidence_of(scenario, fault, steps):
    evidence = Detectability(scenario, fault)
    for world, readings in steps_of(scenario, fault, steps):
        evidence.update(world, readings)
    return evidence


@pytest.mark.slow
def test_a_sample_of_faults_rarely_misleads_and_is_recovered_from(one_core):
    """The sample has every kind of fault. `make bench ONLY=stress` runs all the others."""
    outcomes, kinds = [], list(Kind)
    # With one rate for each robot, its faults share a healthy run.
    for number, (document, every) in enumerate(zip(ROBOTS.values(), (10, 3, 1, 10), strict=True)):
        scenario = load_scenario(document)
        trials = [t for t in plan(scenario, 0) if t.fault.kind in kinds[number::4]]
        trials = [t for t in trials if t.thinning.every == every]
        outcomes += stress(scenario, sample(trials, len(kinds[number::4]), 0)).tested
    assert {outcome.fault.kind for outcome in outcomes} == set(Kind)
    misleading = [o for o in outcomes if o.time_to_alert > 3]
    missed = [o for o in misleading if o.verdict in (Verdict.MISSED, Verdict.CRASHED)]
    unwell = [o for o in outcomes if o.time_to_recover > 15]
    failures = "\n".join(map(str, misleading + unwell))
    assert not missed, failures
    assert len(misleading) <= len(outcomes) / 10, failures
    assert not unwell, failures


@pytest.mark.parametrize("kind", Kind)
def test_each_fault_changes_what_it_should_and_only_while_it_lasts(kind):
    scenario = load_scenario(ROBOTS["gps_camera"])
    fault = next(trial.fault for trial in plan(scenario, 1) if trial.fault.kind is kind)
    fault = replace(fault, start=2, stop=2 + min(3, fault.stop - fault.start))
    moves = fault.sensor is None or kind in (Kind.SLIP, Kind.DRAGGED)
    runs = (steps_of(scenario, given, 8) for given in (fault, None))
    for step, ((world, faulty), (healthy_world, healthy)) in enumerate(zip(*runs, strict=True)):
        found, usual = (
            {(m.sensor, m.target, m.value.tobytes()) for m in readings}
            for readings in (faulty, healthy)
        )
        changed = {sensor for sensor, *_ in found ^ usual}
        is_moved = not np.array_equal(world.states["pose"], healthy_world.states["pose"])
        if moves:  # Slip shows at the end of its first step.
            assert is_moved == (step >= fault.start + (kind is Kind.SLIP))
            assert changed == ({"gps", "camera"} if is_moved else set())
        else:
            assert not is_moved
            assert changed == ({fault.sensor[1]} if fault.start <= step < fault.stop else set())


def test_the_non_centrality_is_that_of_the_whole_batch_of_readings():
    """It is g' C^-1 g, where g is the drift and C the covariance of all readings on its axis."""
    fault, count = Fault(Kind.DRIFT, GPS, ("t",), 5, 15, (2.0, 0.0)), 20
    times = 0.5 * np.arange(count)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    covariance = 1 + early * late + 0.1 * early**2 * (3 * late - early) / 6 + 0.25 * np.eye(count)
    drift = np.r_[np.zeros(5), 0.2 * np.arange(1, 11), np.zeros(5)]
    found = evidence_of(load_scenario(target()), fault, count).non_centrality
    assert found == pytest.approx(drift @ np.linalg.solve(covariance, drift))


def test_a_jump_looks_like_motion_only_without_a_second_sensor():
    fault, team = Fault(Kind.JUMP, GPS, ("t",), 2, 6, (1.0, 0.0)), target()
    assert evidence_of(load_scenario(team), fault, 8).unlike_motion == pytest.approx(0)
    sensors = team["robots"]["r"]["sensors"]
    sensors["second"] = {**sensors["gps"], "variance": 0.5}
    assert evidence_of(load_scenario(team), fault, 8).unlike_motion == pytest.approx(4 / 0.75)


def test_an_estimate_misleads_only_beyond_both_bounds_and_unmarked():
    scenario = load_scenario(ROBOTS["gps"])
    judge, pose = Judge(scenario), frozenset(["pose"])
    cases = [(1, 0.19, {}), (1, 0.21, {}), (0.19, 0.01, {}), (1, 0.1, {"suspect": pose})]
    cases += [(1, 0.1, {"unknown": pose}), (np.nan, 1, {}), (1, 1, {"suspect": pose})]
    for step, (error, std, marks) in enumerate(cases):
        mean, covariance = np.array([0, error, 3]), std**2 * np.eye(3)
        estimate = Estimate(0, step, "r", scenario.scope, mean, covariance, **marks)
        judge.add(estimate, {"pose": np.zeros((3, 1))}, {})
    record = judge.records["r", "pose"]
    assert record.misleading == {"": [0, 5]}
    assert (record.suspect, record.uncovered, record.unknown) == ({3, 6}, {3}, {4})


def test_tracks_are_judged_on_the_best_matching():
    """Nearest first would give the wide track the only member that the narrow one can have."""
    scenario = load_scenario("warehouse")
    judge, scope = Judge(scenario), scenario.robots["robot1"].scope
    tracks = tuple(
        Track("people", name, 1.0, np.array([x, 0, 0, 0]), std**2 * np.eye(4))
        for name, x, std in (("wide", 0.0, 1.0), ("narrow", 0.3, 0.1), ("ghost", 9.0, 0.1))
    )
    estimate = Estimate(0, 0, "robot1", scope, np.zeros(9), np.eye(9), 1, scenario.poses, tracks)
    judge.add(estimate, {}, {"people/1": np.zeros(2), "people/2": np.array([2.0, 0])})
    assert judge.records["robot1", "people"].misleading == {"ghost": [0]}


def test_a_drift_of_the_only_sensor_is_undetectable_and_a_fault_out_of_view_untested(one_core):
    scenario = load_scenario(target(visible={"t": [[0, 16]]}))
    seen = Trial(0, 44, Thinning(), Fault(Kind.DRIFT, GPS, ("t",), 10, 30, (8.0, 0.0)))
    unseen = replace(seen, fault=replace(seen.fault, start=34, stop=40))
    campaign = stress(scenario, [seen, unseen])
    assert [o.verdict for o in campaign.outcomes] == [Verdict.UNDETECTABLE, Verdict.UNTESTED]
    agent, misled = make_agent(scenario, "r"), 0
    for world, readings in steps_of(scenario, seen.fault, seen.steps):
        estimate = step_alone(agent, world.step, readings)
        error = (estimate.mean - world.states["t"][:, 0])[::2]
        is_off = error @ np.linalg.solve(estimate.covariance[::2, ::2], error) > 25
        misled += 0.5 * (is_off and not estimate.suspect)
    assert campaign.outcomes[0].time_to_alert == misled > 3
    assert campaign.tested == campaign.outcomes[:1]


def test_faults_start_while_their_sensor_sees_and_last_ten_steps():
    scenario = load_scenario(target(dt=4, visible={"t": [[800, 900]]}))
    faults = [trial.fault for trial in plan(scenario, 0)]
    assert all(800 <= 4 * fault.start < 900 for fault in faults)
    assert {f.stop - f.start for f in faults if f.kind is not Kind.OUTLIERS} == {10}


def test_a_pose_with_no_velocity_is_driven_within_its_top_speed():
    assert with_driving(load_scenario(ROBOTS["gps"]))[1] == {}
    changes = {"robots": {"r": {"sensors": {"wheels": {"max_speed": 0.3}}}}}
    parked = load_scenario(ROBOTS["gps"], variables={"pose": {"velocity": None}}, **changes)
    speed, turn_rate = with_driving(parked)[0].variables["pose"].control.average(0, 1)
    assert 0 < speed < 0.3
    assert turn_rate > 0


def test_absolute_sensors_are_found_through_relative_ones():
    assert absolute_sensors(load_scenario("convoy4"), "pose3") == ["robot1/gps"]
    assert absolute_sensors(load_scenario(ROBOTS["gps_camera"]), "pose") == ["r/gps", "r/camera"]


def test_the_command_writes_what_one_core_finds(tmp_path, one_core):
    file, out, page = tmp_path / "<b>.yaml", tmp_path / "out", tmp_path / "page.html"
    file.write_text(json.dumps(target()))
    options = "--kind", "drift", "--faults", 6, "--seed", 2, "--out", out, "--report", page
    said = run("stress", file, *options).stdout
    lines = [json.loads(line) for line in out.read_text().splitlines()]
    scenario = load_scenario(file)
    trials = sample([t for t in plan(scenario, 2) if t.fault.kind is Kind.DRIFT], 6, 2)
    expected = [(o.time_to_alert, o.largest_error) for o in stress(scenario, trials).outcomes]
    assert [(line["time_to_alert"], line["largest_error"]) for line in lines] == expected
    assert said.startswith(f"{sum(time > 3 for time, _ in expected)} of 6 faults mislead")
    assert "Only r/gps ties t" in said
    assert max(map(len, said.splitlines())) <= 80
    assert "Only r/gps ties t" in page.read_text()
    assert "<b>" not in page.read_text()
    manual = (ROOT / "docs" / "commands.md").read_text()
    assert [key for key in lines[0] if f"`{key}`" not in manual] == []

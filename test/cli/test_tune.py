"""`ddf-fusion tune` as a user runs it."""

import json

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.evaluation.tuning.likelihood import Likelihood
from support.commands import run
from support.tuning import linear_team, rover, simulated, write_log

TEAM = """\
# Two posts watch the gate.
dt: 0.1
fusion:   pooled

variables:
    car:
        model: constant_velocity
        acceleration_density: 30  # A guess.
        velocity_decay: 20
        prior: {mean: [0, 1, 0, 0], variance: 1}

robots:
    left:
        variables: [car]
        sensors:
            camera: &eye {model: position, targets: [car], variance: 9}
    right:
        variables: [car]
        sensors:
            radar: *eye  # The same make.
links: all
"""


@pytest.fixture
def files(tmp_path):
    measurements, states = simulated(linear_team(variance=0.09), 500)
    (tmp_path / "team.yaml").write_text(TEAM)
    write_log(tmp_path / "log.csv", measurements)
    rows = (f"{n / 10},car,{state['car'][0]},{state['car'][2]}" for n, state in enumerate(states))
    (tmp_path / "truth.csv").write_text("\n".join(["time,variable,p1,p2", *rows]))
    return tmp_path


def tune(folder, *options, out="new.yaml", status=0):
    done = run("tune", "team.yaml", "log.csv", "--out", out, *options, cwd=folder, status=status)
    return " ".join((done.stdout + done.stderr).split())


def deviations(folder):
    robots = load_scenario(folder / "new.yaml").document["robots"].values()
    return [np.sqrt(sensor["variance"]) for r in robots for sensor in r["sensors"].values()]


@pytest.mark.slow
def test_only_the_learnt_values_change_and_an_anchor_stays_shared(files):
    said = tune(files)
    heading, *lines = (files / "new.yaml").read_text().splitlines()
    changed = [new for old, new in zip(TEAM.splitlines(), lines, strict=True) if old != new]
    assert [line.split()[0] for line in changed] == ["acceleration_density:", "camera:"]
    assert changed[0].endswith("  # A guess.")
    assert "margin of 2" in heading
    camera, radar = deviations(files)
    assert camera == radar == pytest.approx(2 * 0.3, rel=0.1)
    for words in ("left/camera and 1 more", "were not used for learning", "cannot determine"):
        assert words in said
    assert (files / "team.yaml").read_text() == TEAM


@pytest.mark.slow
def test_the_margin_is_fitted_to_a_truth(files):
    said = tune(files, "--truth", "truth.csv")
    assert "of the true positions lie inside" in said
    assert 0.27 < deviations(files)[0] < 0.42  # The model is exact, so it needs hardly any.


@pytest.mark.parametrize("out", ["team.yaml", "log.csv", "link.yaml", "./sub/../team.yaml"])
def test_an_input_is_never_written_over(files, out):
    (files / "link.yaml").symlink_to("team.yaml")
    (files / "sub").mkdir()
    before = (files / out).read_text()
    assert "never written over" in tune(files, out=out, status=2)
    assert (files / out).read_text() == before


def test_ctrl_c_keeps_the_best_values_so_far(files, monkeypatch):
    score, calls = Likelihood.score, []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) > 7:
            raise KeyboardInterrupt
        return score(*arguments)

    monkeypatch.setattr(Likelihood, "score", interrupted)
    assert "with the best values so far" in tune(files, "--margin", "1", status=1)
    assert deviations(files)[0] == pytest.approx(0.3, rel=0.3)


def test_a_refusal_writes_no_file(files):
    write_log(files / "log.csv", simulated(linear_team(), 20)[0])
    assert "too short" in tune(files, status=2)
    assert not (files / "new.yaml").exists()


def test_a_scenario_with_only_odometry_is_copied_with_the_reason(files):
    team = rover()
    del team["robots"]["rover"]["sensors"]["gps"]
    (files / "team.yaml").write_text(json.dumps(team))
    write_log(files / "log.csv", simulated(team, 20)[0])
    assert "no sensor but odometry" in tune(files)
    assert (files / "new.yaml").read_text() == json.dumps(team)

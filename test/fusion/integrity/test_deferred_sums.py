"""The monitor puts its sums off only while no test could fail, so it finds the same either way."""

from dataclasses import replace

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.fusion.integrity.monitor import IntegrityMonitor
from ddf_fusion.simulation.team import Team
from support.convoy import convoy
from support.teams import run_team, simulated_log


@pytest.mark.parametrize("fault", ["bias", "drift", "noise"])
@pytest.mark.parametrize("seed", range(2))
def test_a_faulty_gps_is_found_at_the_same_step(fault, seed, monkeypatch):
    scenario, rng = load_scenario(convoy(fusion="centralized")), np.random.default_rng(seed)
    log = simulated_log(scenario, 120, seed)
    for step, given in list(enumerate(log))[50:]:
        error = {"bias": 0.5, "drift": 0.03 * (step - 50), "noise": 0.7 * rng.normal()}[fault]
        given[:] = [replace(m, value=m.value + error) if m.sensor == "gps" else m for m in given]
    answers, can_wait = [], IntegrityMonitor._can_wait
    monkeypatch.setattr(
        IntegrityMonitor, "_can_wait", lambda *a: answers.append(can_wait(*a)) or answers[-1]
    )
    deferred = run_team(scenario, log)
    monkeypatch.setattr(IntegrityMonitor, "_can_wait", lambda *_: False)
    team = Team(scenario)
    prompt = [team.step(*step) for step in enumerate(log)]
    assert any(answers)
    assert any(source == "sensor a/gps" for source, _ in team.agents["a"].ledger.notices)
    for (found, *_), (expected, *_) in zip(deferred, prompt, strict=True):
        assert found.suspect == expected.suspect
        np.testing.assert_allclose(found.mean, expected.mean, atol=1e-9)

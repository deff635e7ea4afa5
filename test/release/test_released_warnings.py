"""Programs count warnings by their cause, so each released cause keeps its name."""

import re
from pathlib import Path

import numpy as np
import pytest

import ddf_fusion
from ddf_fusion import Measurement, RejectedInput, load_scenario, make_agent
from release.frozen import FORMAT2
from release.teams import causes

PAIR = FORMAT2 / "teams" / "pair.yaml"
GOOD = {"time": 3.0, "robot": "left", "sensor": "camera", "target": "box", "value": np.ones(2)}
BAD = {
    "late": {"time": 0.0},
    "future": {"time": 60.0},
    "not_finite": {"value": np.array([np.nan, 0.0])},
    "size": {"value": np.ones(5)},
    "covariance": {"covariance": -np.eye(2)},
    "unknown": {"sensor": "sonar"},
}


@pytest.fixture
def agent():
    agent = make_agent(load_scenario(PAIR), "left")
    agent.advance(30)
    return agent


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_measurement_is_refused_with_its_released_cause(agent, cause):
    with pytest.raises(RejectedInput, match=rf"\[{cause}]$") as refusal:
        agent.observe(Measurement(**GOOD | BAD[cause]))
    assert refusal.value.cause == cause
    assert cause in causes(agent.ledger.summary())


def test_a_message_from_another_scenario_is_refused_with_its_released_cause(agent):
    other = make_agent(load_scenario(PAIR, frame="world"), "right", start=30)
    with pytest.raises(RejectedInput, match=r"\[scenario]$"):
        agent.receive(other.outbox(deadline=True)[0])


def test_a_duplicate_and_silent_sensors_are_only_counted(agent):
    for _ in range(2):
        agent.observe(Measurement(**GOOD))
    agent.advance(100)
    assert causes(agent.ledger.summary()) >= {"repeated", "never_heard", "quiet"}


def test_the_source_names_every_cause_of_the_released_manual():
    """This stands in for the causes that take a node, a bag or a long run to provoke."""
    cells = re.findall(r"(?m)^\| (`[^|]*)\|", (FORMAT2 / "docs" / "troubleshooting.md").read_text())
    released = set(re.findall(r"`(\w+)`", "".join(cells)))
    source = "".join(file.read_text() for file in Path(ddf_fusion.__file__).parent.rglob("*.py"))
    assert len(released) > 30
    assert {cause for cause in released if f'"{cause}"' not in source} == set()

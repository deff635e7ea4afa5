"""Today's agent takes each robot's place in a recorded team of released robots."""

from base64 import b64decode

import numpy as np
import pytest

from ddf_fusion import Measurement, load_scenario, make_agent
from release.frozen import FORMAT1, assert_holds, fields_of, load, released_types
from release.wire import from_sub_graph, sub_graph_fields

TEAMS = [
    *(
        f"{scenario}.{rule}"
        for scenario in ("chain4", "patrol3")
        for rule in (
            "channel_filter",
            "channel_filter_plain",
            "federated",
            "covariance_intersection",
        )
    ),
    "ring4.federated",
    "ring4.federated.cut",
    "ring4.covariance_intersection",
]


@pytest.fixture(scope="module")
def decode():
    types = released_types()
    return lambda sent: types.deserialize_cdr(b64decode(sent["cdr"]), "ddf_fusion/msg/SubGraph")


def exchange(agent, robot, rounds, decode):
    """Play one step's messages. Return what the agent sent, and what the released robot did."""
    sent, released = [], {}
    for turn in rounds:
        sent += agent.outbox(deadline=turn["deadline"])
        for message in turn["messages"]:
            if message["sender"] == robot:
                released[message["receiver"]] = fields_of(decode(message))
            elif message["receiver"] == robot and not message["lost"]:
                agent.receive(from_sub_graph(decode(message), robot))
    return sent, released


@pytest.mark.parametrize("team", TEAMS)
def test_a_new_robot_hears_and_answers_released_ones(team, decode):
    recorded = load(f"links/{team}.json.gz")
    file = FORMAT1 / "scenarios" / f"{recorded['scenario']}.yaml"
    scenario = load_scenario(file, fusion=recorded["fusion"])
    for robot in recorded["steps"][0]["estimates"]:
        agent = make_agent(scenario, robot)
        for step, then in enumerate(recorded["steps"]):
            where = f"{robot}, step {step}"
            agent.advance(step)
            for time, owner, sensor, target, value in then["measurements"]:
                if owner == robot:
                    agent.observe(Measurement(time, robot, sensor, target, np.array(value)))

            sent, released = exchange(agent, robot, then["rounds"], decode)
            assert sorted(message.receiver for message in sent) == sorted(released), where
            assert_holds({m.receiver: sub_graph_fields(m) for m in sent}, released, where)
            estimate = agent.estimate()
            for name, value in then["estimates"][robot].items():
                assert_holds(getattr(estimate, name), value, f"{where}: {name}")

"""A simulated open team, as `ddf-fusion launch` starts it."""

import json

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.msg import Estimate, Truth
from ddf_fusion.ros.starting.layout import robot_node
from ddf_fusion.ros.starting.processes import command_line
from support.commands import DDF_FUSION, assert_same_records, read_lines, run


def depot(folder, **running):
    """Write the ready scenario with only these robots, which run at these times."""
    document = dict(load_scenario("depot").open.default.document)
    robots = document["simulated"]
    document["simulated"] = {r: robots[r] | {"running": spans} for r, spans in running.items()}
    (folder / "depot.yaml").write_text(json.dumps(document))
    return folder / "depot.yaml"


@pytest.mark.slow
def test_robots_that_come_and_go_give_what_replay_gives(tmp_path, any_reader):
    """While a newcomer fetches the log, what it has at a step depends on the messages' order."""
    file = depot(tmp_path, robot1=[[0, 9]], robot2=[[0.5, 3]], robot3=[[1.2, 9]])
    options = "--steps", 45, "--speed", 0, "--record", tmp_path / "bag"
    run("launch", file, *options, "--out", tmp_path / "live")
    run("replay", file, tmp_path / "bag", "--out", tmp_path / "replay")
    found, expected = read_lines(tmp_path / "live"), read_lines(tmp_path / "replay")
    assert list(found) == list(expected)
    starts = {"robot1": -1, "robot2": 0.5, "robot3": 1.2}
    settled = {key: line for key, line in expected.items() if key[0] >= starts[key[1]] + 1}
    assert_same_records(found, settled, 1e-9)
    assert (3.5, "robot2") not in found
    assert found[4.4, "robot3"]["variables"] == [f"robot{n}_pose" for n in (1, 2, 3)]


def position(message, values, pose):
    first = sum(message.sizes[: list(message.variables).index(pose)])
    return np.array(values[first : first + 2])


@pytest.mark.slow
def test_the_spare_robot_joins_from_another_process(start, probe, tmp_path):
    file = depot(tmp_path, robot1=[[0, 1e6]], robot5=[])
    truths = probe.listen(Truth, "/truth")
    heard = [probe.listen(Estimate, f"/{robot}/estimate") for robot in ("robot1", "robot5")]
    team = start(*DDF_FUSION, "launch", file, "--steps", 100_000)
    probe.until(lambda: heard[0])
    assert list(heard[0][-1].variables) == ["robot1_pose"]
    spare = start(*command_line(robot_node("robot5", {"scenario": "depot", "use_sim_time": True})))

    def has_found_both(estimate):
        truth = next((each for each in truths if each.step == estimate.step), None)
        if truth is None or len(estimate.variables) < 2 or max(estimate.covariance) > 1:
            return False
        return all(
            np.hypot(*position(estimate, estimate.mean, p) - position(truth, truth.state, p)) < 0.5
            for p in estimate.variables
        )

    probe.until(lambda: all(each and has_found_both(each[-1]) for each in heard))
    assert (team.poll(), spare.poll()) == (None, None)
    assert "Traceback" not in team.log.read_text() + spare.log.read_text()

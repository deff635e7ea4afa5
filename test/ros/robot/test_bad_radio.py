"""chain4 on four separate hosts and the wall clock, with loss, a partition and a restart."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from ddf_fusion import load_scenario
from ddf_fusion.ros.starting.layout import NodeSpec, robot_node
from ddf_fusion.ros.starting.processes import command_line
from support import hosts
from support.waiting import wait_for

ROBOTS = ["robot1", "robot2", "robot3", "robot4"]
LINKS = [(1, 2), (2, 1), (2, 3), (3, 2), (3, 4), (4, 3)]


class Observed:
    """What the observer has printed so far."""

    def __init__(self, file):
        self.truth, self.estimates, self.links = {}, [], {}
        self._file, self._offset = file, 0

    def refresh(self):
        text = self._file.read_text()
        end = text.rfind("\n") + 1
        for record in map(json.loads, text[self._offset : end].splitlines()):
            if record["kind"] == "truth":
                self.truth[record["step"]] = np.array(record["state"])
            elif record["kind"] == "estimate":
                self.estimates.append(record)
            else:
                self.links[record["name"]] = record["values"]
        self._offset = end

    def values(self, key, links):
        self.refresh()
        names = (f"ddf_fusion: robot{a}: link from robot{b}" for a, b in links)
        return np.array([float(self.links.get(name, {}).get(key, 0)) for name in names])

    def seconds_to_fuse(self, links, since):
        wait_for(
            lambda: (self.values("up since", links) > since - 0.2).all(), lambda: time.sleep(0.3)
        )
        return self.values("up since", links).max() - since


@pytest.mark.radio
@pytest.mark.parametrize("rule", ["channel_filter", "federated"])
def test_fusion_outlives_a_bad_radio(rule, tmp_path):
    if reason := hosts.why_not():
        pytest.skip(reason)
    settings = {"scenario": "chain4", "fusion": rule}
    seen = Observed(tmp_path / "observed")
    with hosts.Hosts(ROBOTS) as network, (tmp_path / "observed").open("w") as file:
        network.set_radio(0.3)
        network.start(
            "hub", [sys.executable, Path(__file__).with_name("observer.py"), *ROBOTS], stdout=file
        )
        nodes = {
            name: network.start(name, command_line(robot_node(name, settings))) for name in ROBOTS
        }
        nodes["simulator"] = network.start(
            "hub", command_line(NodeSpec("simulator_node", settings))
        )
        seen.seconds_to_fuse(LINKS, time.time())
        wait_for(lambda: seen.refresh() or len(seen.truth) > 80)
        assert 0.15 < seen.values("loss", LINKS).mean() < 0.5

        network.set_radio(0.3, apart=ROBOTS[:2])
        time.sleep(10)
        assert seen.values("age (s)", LINKS[2:4]).min() > 5
        healed = time.time()
        network.set_radio(0.3)
        assert seen.seconds_to_fuse(LINKS[2:4], healed) <= 5

        nodes["robot2"].kill()
        wait_for(lambda: seen.values("age (s)", [(1, 2), (3, 2)]).min() > 1)
        restarted = time.time()
        nodes["robot2"] = network.start("robot2", command_line(robot_node("robot2", settings)))
        assert seen.seconds_to_fuse(LINKS[:4], restarted) <= 5
        wait_for(lambda: seen.refresh() or max(seen.truth) / 10 > restarted + 12)
        assert [node.poll() for node in nodes.values()] == [None] * 5

    scenario = load_scenario("chain4")
    for name, robot in scenario.robots.items():
        scored = [e for e in seen.estimates if e["robot"] == name and e["step"] in seen.truth]
        nees = []
        for estimate in scored:
            error = (
                estimate["mean"]
                - seen.truth[estimate["step"]][scenario.scope.indices(robot.scope.names)]
            )
            nees.append(
                error @ np.linalg.solve(np.reshape(estimate["covariance"], (len(error), -1)), error)
            )
        assert len(nees) > 150
        # It is near 1 under federated, and 0.6 after deflation. Counting twice doubles it.
        assert np.mean(nees) / robot.scope.size < (1.5 if rule == "federated" else 1.0)

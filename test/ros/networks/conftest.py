"""Robots on hosts of their own, with the transports that a user has."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from ddf_fusion.ros.starting.layout import robot_node
from ddf_fusion.ros.starting.processes import command_line
from support import hosts

TARGETS = ["box", "cone", "door"]
STILL = {"model": "constant", "prior": {"mean": [0, 0], "variance": [100, 100]}}
CAMERA = {
    "model": "position",
    "targets": TARGETS,
    "variance": 0.01,
    "message": "geometry_msgs/PointStamped",
    "topics": {target: target for target in TARGETS},
}
TEAM = {
    "dt": 0.1,
    "fusion": "federated",
    "variables": dict.fromkeys(TARGETS, STILL),
    "robots": {name: {"variables": TARGETS, "sensors": {"camera": CAMERA}} for name in "ab"},
    "links": [["a", "b"]],
}


class Robot:
    """The node of `a` or `b`, and beside it its detector and a reader of its output."""

    def __init__(self, network, folder, name, environment=None, **parameters):
        environment = {"FASTDDS_BUILTIN_TRANSPORTS": None} | (environment or {})
        self._name, self._orders = name, folder / "orders"
        self._printed, self.log = folder / "printed", folder / "log"
        folder.mkdir()
        (folder / "team.yaml").write_text(json.dumps(TEAM))
        self.order()
        spec = robot_node(name, {"scenario": str(folder / "team.yaml"), **parameters})
        onboard = [sys.executable, Path(__file__).with_name("onboard.py"), name, self._orders]
        with self.log.open("w") as log, self._printed.open("w") as printed:
            self.node = network.start(name, command_line(spec), environment, stdout=log, stderr=log)
            self.onboard = network.start(name, onboard, environment, stdout=printed)

    def order(self, **orders):
        draft = self._orders.with_name("draft")
        draft.write_text(json.dumps(orders))
        draft.replace(self._orders)

    def heard(self, name):
        records = map(json.loads, self._printed.read_text().split("\n")[:-1])
        return [record for record in records if record["name"] == name]

    def statuses(self, part=""):
        return self.heard(f"ddf_fusion: {self._name}{part}")

    def believes(self, **xs):
        """Return whether the latest estimate has each of these targets at its x."""
        return any(
            all(abs(latest["mean"][2 * TARGETS.index(t)] - x) < 0.01 for t, x in xs.items())
            for latest in self.heard("estimate")[-1:]
        )


@pytest.fixture
def make_hosts():
    if reason := hosts.why_not():
        pytest.skip(reason)
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(hosts.Hosts(*arguments, **options))


@pytest.fixture
def deploy(tmp_path):
    def deploy_robot(network, name, *arguments, **parameters):
        folder = tmp_path / f"{name}{len(list(tmp_path.iterdir()))}"
        return Robot(network, folder, name, *arguments, **parameters)

    return deploy_robot

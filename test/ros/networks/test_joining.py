"""An open team on separate hosts and the wall clock, which a robot joins, leaves and rejoins."""

import json
import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from ddf_fusion.graph.scope import Scope
from ddf_fusion.ros.starting.layout import robot_node
from ddf_fusion.ros.starting.processes import command_line
from support.commands import ROOT
from support.open_teams import DT
from support.waiting import wait_for
from support.yard import CRATE, Yard, profile_of

pytestmark = pytest.mark.radio
# A variable is found if its error and its standard deviation are below this many metres.
NEAR = 0.5
# Every node fits the newcomer's pose at the same steps, and here three may have to share a core.
PERIOD = 0.2


class Team:
    """The nodes, and by robot its estimates so far, each with the variables that it has found."""

    def __init__(self, network, folder):
        self.nodes, self.estimates = {}, defaultdict(list)
        self._network, self._folder, self._yard, self._offset = network, folder, Yard(), 0
        sensors = [sys.executable, Path(__file__).with_name("yard_sensors.py")]
        with (folder / "printed").open("a") as printed:
            for robot in self._yard.starts:
                self._start(
                    robot, [*sensors, robot, PERIOD], {"PYTHONPATH": ROOT / "test"}, stdout=printed
                )

    def boot(self, robot):
        """Start a node that has its name only from its namespace, and return when that was."""
        file = self._folder / f"{robot}.yaml"
        file.write_text(json.dumps(profile_of(robot) | {"dt": PERIOD}))
        command = [*command_line(robot_node("", {"scenario": str(file)})), "-r", f"__ns:=/{robot}"]
        # An installed package has its bytecode, which here the first nodes leave for the rest.
        cache = {"PYTHONDONTWRITEBYTECODE": None, "PYTHONPYCACHEPREFIX": self._folder / "bytecode"}
        started = time.time()
        with (self._folder / f"{robot}.log").open("a") as log:
            self.nodes[robot] = self._start(robot, command, cache, stdout=log, stderr=log)
        return started

    def log(self, robot):
        return (self._folder / f"{robot}.log").read_text()

    def seconds_until(self, condition, robots, since):
        """Return how long it takes until each robot has published such an estimate."""

        def first(robot):
            self._refresh()
            assert self.nodes[robot].poll() is None, self.log(robot)
            later = (e for e in self.estimates[robot] if e["came"] > since)
            return next((e["came"] for e in later if condition(e)), None)

        return max(wait_for(lambda r=r: first(r), lambda: time.sleep(0.3)) for r in robots) - since

    def _start(self, robot, command, environment, **streams):
        """Each robot stands for a computer, so its processes get a large share of this one.

        Linux may divide the processors among sessions, and count priorities only within each.
        """
        command = ["nice", "-n", "-10", *command]
        environment = {"FASTDDS_BUILTIN_TRANSPORTS": None, **environment}
        return self._network.start(robot, command, environment, start_new_session=True, **streams)

    def _refresh(self):
        text = (self._folder / "printed").read_text()
        end = text.rfind("\n") + 1
        for estimate in map(json.loads, text[self._offset : end].splitlines()):
            self.estimates[estimate["robot"]].append(estimate | {"found": self._found(estimate)})
        self._offset = end

    def _found(self, estimate):
        scope = Scope.of(dict(zip(estimate["variables"], estimate["sizes"], strict=True)))
        step = estimate["step"] * PERIOD / DT
        truth = {f"{r}_pose": self._yard.pose(r, step) for r in self._yard.starts}
        variances = np.array(estimate["covariance"][:: scope.size + 1])
        found = set()
        for name, span in scope.slices.items():
            error = estimate["mean"][span][:2] - truth.get(name, CRATE)[:2]
            if max(error @ error, variances[span][:2].sum()) < NEAR**2:
                found.add(name)
        return found


def has_found(*names):
    return lambda estimate: estimate["found"] == set(names)


def test_a_robot_that_no_file_mentions_joins_and_returns_and_no_other_skips_a_step(
    make_hosts, tmp_path
):
    """The others can find the crate only by cy's readings, and cy itself only by theirs.

    With `pytest -s` it prints how long joining takes, which depends on the machine's load.
    """
    others, everyone = ["ann", "bob"], ["ann", "bob", "cy"]
    is_fusing = has_found("ann_pose", "bob_pose", "cy_pose", "crate")
    team = Team(make_hosts(everyone), tmp_path)
    booted = max(map(team.boot, others))
    team.seconds_until(has_found("ann_pose", "bob_pose"), others, booted)
    time.sleep(5)  # A history for the newcomer to fetch.

    started = team.boot("cy")
    joining = team.seconds_until(is_fusing, everyone, started)

    team.nodes["cy"].kill()
    team.seconds_until(lambda e: "cy_pose" not in e["found"], others, time.time())
    restarted = team.boot("cy")
    returning = team.seconds_until(is_fusing, everyone, restarted)
    team.seconds_until(is_fusing, everyone, time.time() + 2)

    print(f"cy is fusing {joining:.1f} s after its start, and {returning:.1f} s after its restart")
    assert [node.poll() for node in team.nodes.values()] == [None] * 3
    for robot in others:
        meanwhile = [e for e in team.estimates[robot] if e["came"] > started - 1]
        assert set(np.diff([e["step"] for e in meanwhile])) == {1}, "is the machine busy?"
        assert all(f"{robot}_pose" in e["found"] for e in meanwhile)
    for robot in everyone:
        assert "afresh" not in team.log(robot)

"""Teams on separate hosts and the wall clock, with loss, a partition and a restart."""

import json
import sys
import time
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from ddf_fusion import Measurement, load_scenario
from ddf_fusion.recordings.bags import read_bag
from ddf_fusion.ros.starting.layout import NodeSpec, robot_node
from ddf_fusion.ros.starting.processes import command_line
from ddf_fusion.scenario.agents import make_central_agent
from ddf_fusion.simulation.team import step_alone
from support import hosts
from support.waiting import wait_for

ROBOTS = ["robot1", "robot2", "robot3", "robot4"]
LINKS = [(1, 2), (2, 1), (2, 3), (3, 2), (3, 4), (4, 3)]


class Observed:
    """What the observer has printed so far."""

    def __init__(self, file):
        self.truth, self.estimates, self.batches, self.links = {}, [], [], {}
        self._file, self._offset = file, 0

    def refresh(self):
        text = self._file.read_text()
        end = text.rfind("\n") + 1
        for record in map(json.loads, text[self._offset : end].splitlines()):
            if record["kind"] == "truth":
                self.truth[record["step"]] = np.array(record["state"])
            elif record["kind"] == "estimate":
                self.estimates.append(record)
            elif record["kind"] == "batch":
                self.batches.append(record)
            else:
                self.links[record["name"]] = record["values"]
        self._offset = end

    def values(self, key, links):
        self.refresh()
        names = (f"ddf_fusion: robot{a}: link from robot{b}" for a, b in links)
        texts = (self.links.get(name, {}).get(key, "0") for name in names)
        return np.array(
            [datetime.fromisoformat(t).timestamp() if "T" in t else float(t) for t in texts]
        )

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


def centralized(scenario, measurements, last):
    """Return the estimate at each step. A measurement that is listed twice is used once."""
    by_step = defaultdict(dict)
    for m in measurements:
        by_step[scenario.timeline.nearest(m.time)][m.robot, m.sensor, m.target] = m
    agent = make_central_agent(scenario)
    return [step_alone(agent, step, by_step[step].values()) for step in range(last + 1)]


@pytest.mark.radio
@pytest.mark.parametrize(
    ("name", "victim", "dead"),
    [("hand_down", "r2", ()), ("ring4", "robot2", ("robot4", "robot1"))],
    ids=["chain", "ring with a dead link"],
)
def test_pooled_is_nearly_centralized_after_a_restart_on_a_bad_radio(name, victim, dead, tmp_path):
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    if reason := hosts.why_not():
        pytest.skip(reason)
    overrides = {"fusion": "pooled", "start_time": int(time.time()) + 3}
    scenario = load_scenario(name, **overrides)
    settings, timeline = {"scenario": name, "overrides": json.dumps(overrides)}, scenario.timeline
    seen, robots = Observed(tmp_path / "observed"), list(scenario.robots)
    with hosts.Hosts(robots) as network, (tmp_path / "observed").open("w") as file:

        def boot(robot, bag):
            spec = robot_node(robot, settings | {"record": str(tmp_path / "bags" / bag)})
            return network.start(robot, command_line(spec))

        def heard_links():
            seen.refresh()
            return sum(values.get("age (s)", "inf") != "inf" for values in seen.links.values())

        (tmp_path / "bags").mkdir()
        network.set_radio(0.3, dead=dead)
        observer = [sys.executable, Path(__file__).with_name("observer.py"), *robots]
        network.start("hub", observer, stdout=file)
        network.start("hub", command_line(NodeSpec("simulator_node", settings)))
        nodes = {robot: boot(robot, robot) for robot in robots}
        living = 2 * len(scenario.topology.links) - len(dead)
        wait_for(lambda: heard_links() == living, lambda: time.sleep(0.3))
        time.sleep(3)
        nodes[victim].kill()
        killed = time.time()
        time.sleep(2)  # Longer than the lag, so that repeats cannot fill the gap.
        repaired = timeline.nearest(time.time())
        nodes[victim] = boot(victim, "again")
        judged = range(repaired + 50, repaired + 130)
        time.sleep(timeline.time(judged.stop + 2) - time.time())
        assert heard_links() == living
        for node in nodes.values():
            node.terminate()
        assert [node.wait(30) for node in nodes.values()] == [0] * len(robots)
    seen.refresh()

    # What the robots were given is in their bags, but for the moments before the kill.
    given = [m for bag in tmp_path.glob("bags/*") for m in read_bag(bag, scenario).measurements]
    for batch in seen.batches:
        if batch["robot"] == victim and killed - 2.5 < batch["time"] <= killed:
            for sensor, target, value in batch["readings"]:
                given.append(Measurement(batch["time"], victim, sensor, target, np.array(value)))
    best = centralized(scenario, given, max(estimate["step"] for estimate in seen.estimates))
    ratios = {}
    for robot in robots:
        scope, errors = scenario.robots[robot].scope, []
        rows = scenario.position_rows(scope, scenario.targets)
        for estimate in (e for e in seen.estimates if e["robot"] == robot):
            step, central = estimate["step"], best[estimate["step"]].marginal(robot, scope)
            covariance = np.reshape(estimate["covariance"], central.covariance.shape)
            assert eigvalsh(covariance, central.covariance)[0] > 1 - 1e-6, (robot, step)
            if step in judged:
                truth = seen.truth[step][scenario.scope.indices(scope.names)]
                misses = [
                    estimate["mean"] - central.mean,
                    estimate["mean"] - truth,
                    central.mean - truth,
                ]
                variance = central.covariance.diagonal()[rows].sum()
                errors.append([variance, *np.square(misses)[:, rows].sum(axis=1)])
        # Given the measurements, the truth is distributed as the centralized belief. So a robot's
        # expected squared error is that belief's variance plus its squared distance from the mean.
        variance, distance, own, centrals = np.mean(errors, axis=0)
        expected, drawn = np.sqrt(1 + distance / variance), np.sqrt(own / centrals)
        print(f"{robot}: error / centralized: {expected:.3f}; against this one truth: {drawn:.3f}")
        assert len(errors) > 0.8 * len(judged), f"{robot} was not running; is the machine busy?"
        ratios[robot] = expected
    assert max(ratios.values()) <= 1.1, ratios


@pytest.mark.radio
def test_a_robot_that_was_cut_off_for_a_minute_agrees_within_ten_seconds(tmp_path):
    """The outage outlasts the DDS lease, so the robots also have to discover each other again."""
    if reason := hosts.why_not():
        pytest.skip(reason)
    overrides = {"links": "all", "start_time": int(time.time()) + 8}
    timeline = load_scenario("convoy4", **overrides).timeline
    settings = {"scenario": "convoy4", "overrides": json.dumps(overrides)}
    seen = Observed(tmp_path / "observed")

    def behind():
        seen.refresh()
        statuses = (seen.links.get(f"ddf_fusion: {robot}", {}) for robot in ROBOTS)
        return [
            float(late) for s in statuses for key, late in s.items() if key.startswith("behind")
        ]

    with hosts.Hosts(ROBOTS) as network, (tmp_path / "observed").open("w") as file:
        network.set_radio(0.3)
        observer = [sys.executable, Path(__file__).with_name("observer.py"), *ROBOTS]
        network.start("hub", observer, stdout=file)
        network.start("hub", command_line(NodeSpec("simulator_node", settings)))
        nodes = [
            network.start(name, command_line(robot_node(name, settings)), {"ROS_HOME": tmp_path})
            for name in ROBOTS
        ]
        wait_for(lambda: len(behind()) == 12 and len(seen.truth) > 80 and max(behind()) < 1)
        network.set_radio(0.3, apart=["robot3"])
        time.sleep(62)
        assert sorted(behind())[6] > 58
        network.set_radio(0.3)
        returned = timeline.nearest(time.time())
        time.sleep(14)
        assert max(behind()) < 1
        assert [node.poll() for node in nodes] == [None] * 4

    by_step = defaultdict(dict)
    for estimate in seen.estimates:
        by_step[estimate["step"]][estimate["robot"]] = estimate

    def agree(step):
        """Some of the newest readings are always still on their way, so nothing is quite equal."""
        means = [np.array(e["mean"]) for e in by_step[step].values()]
        stds = [np.sqrt(np.array(e["covariance"])[::13]) for e in by_step[step].values()]
        misses = np.abs(np.sin(means - means[0])) if means else np.zeros(0)
        return (np.ptp(stds, axis=0) < np.min(stds, axis=0)).all() and (misses < 2 * stds[0]).all()

    steps = [step for step in range(returned - 10, returned + 135) if len(by_step[step]) == 4]
    assert len(steps) > 0.95 * 145, "some robot has skipped steps; is the machine busy?"
    first = next(step for step in steps if agree(step))
    print(f"the robots agree {(first - returned) / 10:.1f} s after the radio is back")
    assert returned < first <= returned + 100
    assert np.mean([agree(step) for step in steps if step >= returned + 100]) > 0.85

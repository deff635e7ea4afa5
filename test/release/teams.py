"""Runs a `pooled` team over a frozen log, with every message as the bytes of a ddf_fusion/Pool."""

import csv
import math
import re
from base64 import b64decode, b64encode
from collections import defaultdict, deque
from contextlib import suppress

import numpy as np

from ddf_fusion import Measurement, RejectedInput, load_scenario, make_agent
from release import wire
from release.frozen import FORMAT2, released_types


def decoded(data):
    """Return a Pool, given in base64, by the released definition."""
    return released_types(FORMAT2).deserialize_cdr(b64decode(data), "ddf_fusion/msg/Pool")


class Robot:
    """Today's agent, with the methods of the released one in test/data/format2/robot.py."""

    def start(self, file, overrides, name, step):
        self.name = name
        self.agent = make_agent(load_scenario(file, **overrides), name, start=step)

    def advance(self, step, readings):
        for time, sensor, target, value, covariance in readings:
            spread = None if covariance is None else np.array(covariance)
            measurement = Measurement(time, self.name, sensor, target, np.array(value), spread)
            with suppress(RejectedInput):  # The ledger has it.
                self.agent.observe(measurement)
        self.agent.advance(step)

    def place(self, pose, mean, covariance):
        self.agent.place(pose, mean, covariance)

    def outbox(self, deadline):
        sent = ((m.receiver, wire.pool_bytes(m)) for m in self.agent.outbox(deadline))
        return [[receiver, b64encode(data).decode()] for receiver, data in sent]

    def receive(self, data):
        with suppress(RejectedInput):
            self.agent.receive(wire.from_pool(decoded(data), self.name))

    def estimate(self):
        """Return the estimate with the keys of a line of `--out`."""
        estimate = self.agent.estimate()
        return {
            "time": estimate.time,
            "robot": self.name,
            "variables": list(estimate.scope.names),
            "sizes": [size for _, size in estimate.scope.items()],
            "mean": estimate.mean.tolist(),
            "covariance": estimate.covariance.tolist(),
            "tracks": [
                {"group": t.group, "id": t.id, "mean": t.mean, "covariance": t.covariance}
                for t in estimate.tracks or ()
            ],
        }

    def warnings(self):
        return self.agent.ledger.summary()


def causes(warnings):
    """Return the cause of each line of `agent.ledger.summary()`."""
    return {re.search(r"\[(\w+)] \(\d+ in all\)$", line)[1] for line in warnings}


def readings_of(case):
    """Return the readings in a case's log, by step and robot. A scan's rows become one reading."""
    scenario = load_scenario(FORMAT2 / case["scenario"])
    rows, readings = defaultdict(list), defaultdict(list)
    with (FORMAT2 / "logs" / f"{case['log']}.csv").open() as file:
        for row in csv.DictReader(file):
            rows[float(row["time"]), row["robot"], row["sensor"], row["target"]].append(row)
    for (time, robot, sensor, target), alike in rows.items():
        values = [[float(row[z]) for z in ("z1", "z2", "z3") if row[z]] for row in alike]
        value = list(filter(None, values)) if target == "people" else values[0]
        own = [float(alike[0][r]) for r in ("r11", "r12", "r12", "r22") if alike[0][r]]
        reading = [time, sensor, target, value, [own[:2], own[2:]] if own else None]
        readings[math.ceil(time / scenario.dt - 1e-6), robot].append(reading)
    return readings


def begin_step(robot, name, step, case, readings):
    """Start or restart a robot if the case says so, and give it its own input for a step."""
    if step in (0, case["restarts"].get(name)):
        robot.start(str(FORMAT2 / case["scenario"]), case["overrides"], name, step)
    robot.advance(step, readings[step, name])
    for when, who, *placement in case["placements"]:
        if (when, who) == (step, name):
            robot.place(*placement)


def run_team(case, robots):
    """Return every estimate, and each message that arrived as [step, sender, receiver, bytes]."""
    readings, lost = readings_of(case), set(map(tuple, case["lost"]))
    estimates, arrived, queue = [], [], deque()

    def send(name, deadline=False):
        for receiver, data in robots[name].outbox(deadline):
            if (step, name, receiver) not in lost:
                queue.append([step, name, receiver, data])

    for step in range(case["steps"]):
        for name, robot in robots.items():
            begin_step(robot, name, step, case, readings)
        for deadline in (False, True):
            for name in robots:
                send(name, deadline)
            while queue:
                arrived.append(queue.popleft())
                *_, receiver, data = arrived[-1]
                robots[receiver].receive(data)
                send(receiver)
        estimates += [robot.estimate() for robot in robots.values()]
    return estimates, arrived

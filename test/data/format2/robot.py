"""Robots of commit 2a237d8, which a test calls through a pipe. Messages cross it as CDR bytes.

Each line of input is a JSON list: a robot, a method of `Robot` and its arguments. Each line of
output is the result. The argument is the folder into which that commit was extracted.
"""

import json
import sys
from base64 import b64decode, b64encode
from contextlib import suppress
from pathlib import Path

sys.path.insert(0, sys.argv[1])

import numpy as np

from ddf_fusion import Measurement, RejectedInput, load_scenario, make_agent
from ddf_fusion.interfaces import cdr, pool_wire

POOL = "ddf_fusion/msg/Pool"
assert Path(sys.argv[1]).resolve() in Path(pool_wire.__file__).resolve().parents


class Robot:
    def start(self, file, overrides, name, step):
        self.name = name
        self.agent = make_agent(load_scenario(file, **overrides), name, start=step)

    def advance(self, step, readings):
        for time, sensor, target, value, covariance in readings:
            spread = None if covariance is None else np.array(covariance)
            with suppress(RejectedInput):
                self.agent.observe(Measurement(time, self.name, sensor, target, np.array(value), spread))
        self.agent.advance(step)

    def place(self, pose, mean, covariance):
        self.agent.place(pose, mean, covariance)

    def outbox(self, deadline):
        return [
            [m.receiver, b64encode(cdr.serialised(pool_wire.to_fields(m), POOL)).decode()]
            for m in self.agent.outbox(deadline)
        ]

    def receive(self, data):
        pool = cdr.deserialised(b64decode(data), POOL, cdr.type_store())
        with suppress(RejectedInput):
            self.agent.receive(pool_wire.from_pool(pool, self.name))

    def estimate(self):
        estimate = self.agent.estimate()
        return {
            "time": estimate.time,
            "robot": self.name,
            "variables": list(estimate.scope.names),
            "sizes": [size for _, size in estimate.scope.items()],
            "mean": estimate.mean.tolist(),
            "covariance": estimate.covariance.tolist(),
            "tracks": [
                {"group": t.group, "id": t.id, "mean": t.mean.tolist(), "covariance": t.covariance.tolist()}
                for t in estimate.tracks or ()
            ],
        }

    def warnings(self):
        return self.agent.ledger.summary()


robots = {}
for line in sys.stdin:
    name, method, *arguments = json.loads(line)
    print(json.dumps(getattr(robots.setdefault(name, Robot()), method)(*arguments)), flush=True)

"""Profiles of open teams, the same teams listed, and a radio that a test controls."""

from contextlib import suppress

import numpy as np

from ddf_fusion import Measurement, RejectedInput, load_scenario, make_agent
from ddf_fusion.fusion.types.ledger import Ledger

DT = 0.1
TARGETS = {
    name: {
        "model": "constant_velocity",
        "acceleration_density": 0.3,
        "prior": {"mean": [x, 0.5, 1, 0], "variance": [9, 1, 9, 1]},
    }
    for name, x in (("cart", 0), ("dog", 5), ("ball", -5))
}
BIAS = {"model": "constant", "prior": {"mean": [0.1, 0], "variance": 1.0}}


def linear_profile(targets=("cart",), variance=0.25, **keys):
    """A fixed camera with a bias of its own."""
    camera = {"model": "biased_position", "targets": list(targets), "bias": "bias"}
    return {
        "team": "yard",
        "dt": DT,
        "variables": {**TARGETS, "bias": BIAS},
        "self": {
            "variables": [*targets, "bias"],
            "sensors": {"camera": camera | {"variance": variance}},
        },
        **keys,
    }


def rover_profile(prior=None, sensors=None, **keys):
    """A rover that sees its teammates."""
    pose = {"model": "unicycle", "process_variance": [1e-4, 1e-4, 2e-5]}
    if prior is not None:
        pose["prior"] = {"mean": list(prior), "variance": 1e-4}
    camera = {"model": "range_bearing", "pose": "self", "targets": ["teammates"]}
    given = {
        "wheels": {"model": "odometry", "targets": ["self"]},
        "camera": camera | {"variance": [0.01, 0.0004], "timeout": 1000},
    }
    own = {"pose": pose, "sensors": given | (sensors or {})}
    return {"team": "yard", "dt": DT, "self": own | keys.pop("own", {}), **keys}


class Radio:
    """Steps the agents that are switched on. `hears(sender, receiver, step)` may drop a message."""

    def __init__(self, hears=lambda sender, receiver, step: True, **options):
        self.agents, self.hears, self.step, self.options = {}, hears, 0, options
        self.warnings, self.sent = {}, []

    def start(self, key, profile, name=None):
        """Switch a robot on at the coming step. Its `name` is its `key` unless given."""
        ledger = Ledger(lambda each: self.warnings.setdefault(key, []).append(each))
        options = {"start": self.step, "ledger": ledger, "instance": key, **self.options}
        self.agents[key] = make_agent(load_scenario(profile), name or key, **options)
        return self.agents[key]

    def stop(self, key):
        del self.agents[key]

    def run(self, steps=1, measure=lambda key, step: ()):
        """Take some steps, and return the last estimates."""
        for step in range(self.step, self.step + steps):
            for key, agent in self.agents.items():
                for measurement in measure(key, step):
                    agent.observe(measurement)
                agent.advance(step)
            self.sent = []
            for deadline in (False, True):
                outgoing = [(k, m) for k, a in self.agents.items() for m in a.outbox(deadline)]
                self._deliver(outgoing, step)
            estimates = {key: agent.estimate() for key, agent in self.agents.items()}
        self.step += steps
        return estimates

    def causes(self, key):
        return {each.cause for each in self.warnings.get(key, ())}

    def _deliver(self, outgoing, step):
        self.sent += [message for _, message in outgoing]
        for sender, message in outgoing:
            for key, agent in self.agents.items():
                if key != sender and self.hears(sender, key, step):
                    with suppress(RejectedInput):
                        agent.receive(message)


class Rovers:
    """Rovers on exact circles, by name, with noisy sightings of those that are `visible`."""

    def __init__(self, starts, seed=0):
        self.starts, self.random = starts, np.random.default_rng(seed)
        self.visible = lambda observer, target, step: True
        self.spelling = lambda target: f"{target}_pose"

    def pose(self, robot, step):
        x, y, heading = self.starts[robot]
        turned = heading + 0.2 * step * DT
        radius = 2.5
        x += radius * (np.sin(turned) - np.sin(heading))
        y -= radius * (np.cos(turned) - np.cos(heading))
        return np.array([x, y, turned])

    def measure(self, robot, step):
        time, own = step * DT, self.pose(robot, step)
        yield Measurement(time, robot, "wheels", f"{robot}_pose", np.array([0.5, 0.2]))
        for other in self.starts:
            if other != robot and self.visible(robot, other, step):
                x, y = self.pose(other, step)[:2] - own[:2]
                bearing = np.angle(np.exp(1j * (np.arctan2(y, x) - own[2])))
                value = np.array([np.hypot(x, y), bearing]) + self.random.normal(0, [0.1, 0.02])
                yield Measurement(time, robot, "camera", self.spelling(other), value)

    def error(self, estimate, robot, origin=None):
        """Return the miss in metres and in standard deviations, in the frame of a start pose."""
        mean, covariance = estimate.of(f"{robot}_pose")
        true = self.pose(robot, estimate.step)[:2]
        if origin is not None:
            cos, sin = np.cos(origin[2]), np.sin(origin[2])
            true = np.array([[cos, sin], [-sin, cos]]) @ (true - origin[:2])
        miss = mean[:2] - true
        return np.hypot(*miss), np.sqrt(miss @ np.linalg.solve(covariance[:2, :2], miss))

"""The messages that only the simulator writes, or only the monitor reads."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ddf_fusion import msg
from ddf_fusion.fusion.data import Estimate, Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.ros.robot.conversion import header, stamp
from ddf_fusion.scenario.scenario import Scenario


def batch(robot: str, seconds: float, measurements: Iterable[Measurement]) -> Any:
    """Encode one robot's measurements of one step."""
    readings = [
        msg.Reading(
            stamp=stamp(m.time),
            sensor=m.sensor,
            target=m.target,
            value=m.value.ravel().tolist(),
            covariance=[] if m.covariance is None else m.covariance.ravel().tolist(),
        )
        for m in measurements
    ]
    return msg.Measurements(stamp=stamp(seconds), robot=robot, readings=readings)


def truth(scenario: Scenario, step: int, last: bool, state: Array | None) -> Any:
    """Encode the true state of one step, if it is known."""
    message = msg.Truth(header=header(scenario, scenario.timeline.time(step)), step=step, last=last)
    if state is not None:
        message.variables, message.sizes = list(scenario.scope.names), list(scenario.scope.sizes)
        message.state = state.tolist()
    return message


def estimate_of(scenario: Scenario, robot: str, message: Any) -> Estimate:
    """Decode a robot's joint estimate, or raise ValueError."""
    scope = scenario.robots[robot].scope
    if Scope.of(dict(zip(message.variables, message.sizes, strict=True))) is not scope:
        raise ValueError(f"it is not about the variables of {robot!r}")
    mean = np.reshape(message.mean, scope.size)
    covariance = np.reshape(message.covariance, (scope.size, scope.size))
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise ValueError("it is not finite")
    time = scenario.timeline.time(message.step)
    return Estimate(time, message.step, robot, scope, mean, covariance, message.deflation)

"""The messages that only the simulator writes, or only the monitor reads."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ddf_fusion import msg
from ddf_fusion.fusion.types.estimates import Estimate, Track
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.graph.linalg import Array
from ddf_fusion.graph.scope import Scope
from ddf_fusion.ros.common.conversion import header, stamp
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


def truth(
    scenario: Scenario, step: int, last: bool, state: Array | None, members: Mapping[str, Array]
) -> Any:
    """Encode the true state of one step, if it is known, and then the members' positions."""
    message = msg.Truth(header=header(scenario, scenario.timeline.time(step)), step=step, last=last)
    if state is not None:
        message.variables = [*scenario.scope.names, *members]
        message.sizes = [*scenario.scope.sizes, *[2] * len(members)]
        message.state = np.concatenate([state, *members.values()]).tolist()
    return message


def tracks_of(scenario: Scenario, message: Any) -> tuple[Track, ...]:
    """Decode a robot's tracks, or raise ValueError."""
    tracks = []
    for track in message.tracks:
        if track.group not in scenario.groups:
            raise ValueError(f"it has the unknown group {track.group[:80]!r}")
        size = scenario.groups[track.group].motion.size
        mean = np.asarray_chkfinite(track.mean).reshape(size)
        covariance = np.asarray_chkfinite(track.covariance).reshape(size, size)
        tracks.append(Track(track.group, track.id, track.existence, mean, covariance))
    return tuple(tracks)


def estimate_of(scenario: Scenario, robot: str, message: Any) -> Estimate:
    """Decode a robot's joint estimate, or raise ValueError."""
    scope = Scope.of(dict(zip(message.variables, message.sizes, strict=True)))
    if scenario.open is None and scope is not scenario.robots[robot].scope:
        raise ValueError(f"it is not about the variables of {robot!r}")
    mean = np.reshape(message.mean, scope.size)
    covariance = np.reshape(message.covariance, (scope.size, scope.size))
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise ValueError("it is not finite")
    time = scenario.timeline.time(message.step)
    estimate = Estimate(time, message.step, robot, scope, mean, covariance, message.deflation)
    if scenario.open is None:
        return estimate
    simulated = {*scope.items()} & {*scenario.scope.items()}  # Any other robot may have joined.
    return estimate.marginal(robot, scope.keeping(dict(simulated)))


def variables_in(state: str, integrity: Any) -> frozenset[str]:
    """Return the variables that a robot's integrity message has as "unknown", or as "suspect"."""
    return frozenset(status.name for status in integrity.status if status.message == state)

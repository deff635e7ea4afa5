"""Where a robot is: at its own pose, or else at one of its fixed sensors."""

from collections.abc import Iterator
from typing import NamedTuple

from ddf_fusion.fusion.types.sources import MeasurementSource
from ddf_fusion.fusion.types.variables import Variable
from ddf_fusion.graph.linalg import Array
from ddf_fusion.scenario.scenario import Scenario, Sensor


class Location(NamedTuple):
    """The variable or landmark that a robot is at, if any, and its position at the start."""

    name: str | None
    position: Array


def location_of(scenario: Scenario, robot: str) -> Location | None:
    """Return where a robot is, if the scenario says."""
    for name in own_poses(scenario, robot):
        return Location(
            name, scenario.variables[name].mean[list(scenario.variables[name].motion.position)]
        )
    for sensor in scenario.robots[robot].sensors.values():
        for detector in sensor.detectors.values():
            if detector.station is not None:
                return Location(None, detector.station)
        for observer in _observers(sensor):
            if observer.covariance is None and observer.motion.position:
                return Location(observer.name, observer.mean[:-1])
    return None


def own_poses(scenario: Scenario, robot: str) -> list[str]:
    """Return the poses that a robot's odometry drives, then those that carry its sensors.

    It may list its neighbours' poses too, and without odometry only its sensors tell them apart.
    """
    sensors, own = scenario.robots[robot].sensors.values(), scenario.poses_of(robot)
    names = [source.key.target for source in scenario.odometry_of(robot)]
    names += own if scenario.open else ()
    names += [observer.name for sensor in sensors for observer in _observers(sensor)]
    return [n for n in names if n in own and len(scenario.variables[n].motion.position) > 1]


def _observers(sensor: Sensor) -> Iterator[Variable]:
    for source in (*sensor.sources.values(), *sensor.detectors.values()):
        if isinstance(source, MeasurementSource) and source.observer is not None:
            yield source.observer

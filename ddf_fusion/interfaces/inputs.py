"""Measurements out of ROS messages, whether rclpy or a bag reader decoded them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddf_fusion.errors import Notice, RejectedInput
from ddf_fusion.fusion.data import Measurement
from ddf_fusion.fusion.intake import sensor_label
from ddf_fusion.fusion.role import Source, SourceKey
from ddf_fusion.graph.linalg import Array
from ddf_fusion.interfaces import topics
from ddf_fusion.models.settings import noise_covariance
from ddf_fusion.scenario.scenario import Scenario

# In a twist's covariance: the forward speed, the turn rate and the sideways speed.
_TWIST_AXES = [0, 5, 1]
# Drivers give at least this variance to a speed that they do not measure.
_UNMEASURED = 1e3
# A stamp of zero is a real one only while the clock itself reads less than this, in seconds.
_JUST_STARTED = 1.0


def seconds(stamp: Any) -> float:
    """Return a builtin_interfaces/Time as seconds."""
    return float(stamp.sec + stamp.nanosec / 1e9)


def readings_of(batch: Any, robot: str) -> Iterator[Measurement]:
    """Unpack a ddf_fusion/Measurements. The agent checks what comes out."""
    for reading in batch.readings:
        key = robot, reading.sensor, reading.target
        value, own = np.array(reading.value), np.array(reading.covariance)
        yield measurement_of(seconds(reading.stamp), key, value, own)


def measurement_of(time: float, key: SourceKey, value: Array, covariance: Array) -> Measurement:
    """Return a measurement whose covariance came row by row, or empty if it has none."""
    if covariance.size == value.size**2:
        covariance = covariance.reshape(value.size, value.size)
    return Measurement(time, *key, value, covariance if covariance.size else None)


@dataclass(frozen=True)
class StandardInput:
    """A topic of standard messages that the scenario maps to one sensor and target."""

    topic: str
    message: str
    frame: str
    source: Source

    def convert(self, message: Any) -> Measurement:
        """Return the measurement in a message, or raise `RejectedInput`."""
        time, model = seconds(message.header.stamp), self.source.model
        if model is None:
            # A twist is in the body frame, which commands often leave unnamed.
            self._check_frame(
                getattr(message, "child_frame_id", message.header.frame_id) or self.frame, time
            )
            return Measurement(time, *self.source.key, *self._velocity(message.twist))

        self._check_frame(message.header.frame_id, time)
        axes = [0, 1, 5] if model.quantity == "pose" else list(range(model.size))
        if hasattr(message, "point"):
            point = message.point
            return Measurement(time, *self.source.key, np.array([point.x, point.y, point.z])[axes])
        point, turn = message.pose.pose.position, message.pose.pose.orientation
        value = np.array([point.x, point.y, point.z, 0.0, 0.0, _heading(turn)])[axes]
        own = np.reshape(message.pose.covariance, (6, 6))[np.ix_(axes, axes)]
        return Measurement(time, *self.source.key, value, own)

    def _velocity(self, twist: Any) -> tuple[Array, Array | None]:
        """Return the speeds in a Twist or a TwistWithCovariance, and their covariance.

        A speed that is not measured, or whose covariance is none, could be any up to the top one.
        """
        plain = getattr(twist, "twist", twist)
        value = np.array([plain.linear.x, plain.angular.z, plain.linear.y])
        given = np.reshape(getattr(twist, "covariance", np.zeros(36)), (6, 6))
        own = given[np.ix_(_TWIST_AXES, _TWIST_AXES)]
        if not own.any():
            return value, None
        speed, turn_rate = self.source.top_speeds
        unknown = np.diag(np.square([speed, turn_rate, speed]))
        measured = (own.diagonal() >= 0) & (own.diagonal() < _UNMEASURED)
        with suppress(ValueError):
            own = np.where(np.outer(measured, measured), own, unknown)
            return value, noise_covariance(own, 3, "the covariance")
        return value, unknown

    def _check_frame(self, frame: str, time: float) -> None:
        if frame.lstrip("/") != self.frame.lstrip("/"):
            detail = f"{self.topic} has frame_id {frame[:80]!r}, not {self.frame!r}"
            raise RejectedInput(sensor_label(*self.source.key[:2]), "frame", time, detail)


def with_stamp(measurement: Measurement, arrival: float) -> Notice | None:
    """Give a measurement whose stamp was left at zero the time of its arrival, and say so."""
    if measurement.time or arrival < _JUST_STARTED:
        return None
    measurement.time = arrival
    detail = "its stamp is zero, so the time of its arrival is used; set header.stamp in its driver"
    return Notice(sensor_label(measurement.robot, measurement.sensor), "no_stamp", arrival, detail)


def standard_inputs(scenario: Scenario, robots: Iterable[str]) -> list[StandardInput]:
    """Return the standard topics that these robots listen to."""
    return [
        StandardInput(
            topics.of_robot(robot, topic), sensor.message, sensor.frame, sensor.sources[target]
        )
        for robot in robots
        for sensor in scenario.robots[robot].sensors.values()
        for target, topic in sensor.topics.items()
        if sensor.message is not None
    ]


def _heading(turn: Any) -> float:
    """Return a quaternion's yaw. An all-zero quaternion has none."""
    x, y, z, w = turn.x, turn.y, turn.z, turn.w
    if not (x or y or z or w):
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)

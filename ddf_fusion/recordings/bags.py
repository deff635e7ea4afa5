"""rosbag2 recordings, through the `rosbags` library."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ddf_fusion.errors import InputError, RejectedInput
from ddf_fusion.fusion.data import Measurement
from ddf_fusion.fusion.timeline import CALENDAR_CLOCK
from ddf_fusion.graph.scope import Scope
from ddf_fusion.interfaces.cdr import serialised, type_store
from ddf_fusion.interfaces.inputs import readings_of, seconds, standard_inputs
from ddf_fusion.recordings.recording import Recording, TrueTrack, skipped
from ddf_fusion.scenario.scenario import Scenario

_MEASUREMENTS = "ddf_fusion/msg/Measurements"
_TRUTH = "ddf_fusion/msg/Truth"
# This many stamps in a row, all far behind their source's newest, mean that the clock went back.
_LOOP_STREAK = 5
_LOOP_SECONDS = 5.0


def is_bag(path: Path) -> bool:
    """Whether a path is a bag's folder or one of its files."""
    return (path / "metadata.yaml").is_file() or path.suffix in (".mcap", ".db3")


class BagWriter:
    """Writes messages to a new MCAP bag, which is complete once closed."""

    def __init__(self, folder: Path) -> None:
        self._types = type_store()
        from rosbags.rosbag2 import StoragePlugin, Writer

        check_new_bag(folder)
        self._writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.open()
        self._connections: dict[str, Any] = {}

    def write(self, topic: str, nanoseconds: int, message: Any) -> None:
        """Add one rclpy message.

        rclpy's own serialiser pads a message that has an empty array with stray bytes, which
        bag readers refuse, so this one is used instead.
        """
        kind = f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._types
            )
        data = serialised(message, kind)
        self._writer.write(self._connections[topic], nanoseconds, data)

    def close(self) -> None:
        """Write the index and the metadata."""
        self._writer.close()


def check_new_bag(folder: Path) -> None:
    """Refuse to record over anything."""
    if folder.exists():
        raise InputError(f"{folder}: it exists already, and a bag is never written over")


def read_bag(path: Path, scenario: Scenario) -> Recording:
    """Read every ddf_fusion/Measurements, the scenario's standard topics, and any truth."""
    inputs = defaultdict(list)
    for standard in standard_inputs(scenario, scenario.robots):
        inputs[standard.topic].append(standard)
    measurements: list[Measurement] = []
    truths, refused = [], []
    for topic, message_type, message in _messages(path, set(inputs)):
        if message_type == _TRUTH:
            truths.append(message)
        elif message_type == _MEASUREMENTS:
            robot = message.robot or topic.split("/")[1]
            if robot not in scenario.robots:
                raise InputError(f"{path}: {topic} is from {robot!r}, which the scenario lacks")
            measurements += readings_of(message, robot)
        for standard in inputs.get(topic, ()):
            if message_type != standard.message:
                raise InputError(f"{path}: {topic} holds {message_type}, not {standard.message}")
            try:
                measurements.append(standard.convert(message))
            except RejectedInput as rejection:
                refused.append(rejection)
    warnings = skipped(path, refused, "in another frame")
    end = _first_pass(measurements)
    again = [f"stamp {m.time:.3f}" for m in measurements[end:]]
    warnings += skipped(path, again, "after the clock jumped back")
    return Recording(scenario, measurements[:end], _true_tracks(truths, scenario), warnings)


def _messages(path: Path, wanted: set[str]) -> Iterator[tuple[str, str, Any]]:
    types = type_store()
    from rosbags.rosbag2 import Reader

    try:
        with Reader(path) as reader:
            ours = [
                c
                for c in reader.connections
                if c.topic in wanted or c.msgtype in (_MEASUREMENTS, _TRUTH)
            ]
            for connection, _, data in reader.messages(ours) if ours else ():
                yield (
                    connection.topic,
                    connection.msgtype,
                    types.deserialize_cdr(data, connection.msgtype),
                )
    except Exception as error:  # A damaged bag fails in many ways, few of them the library's own.
        raise InputError(f"{path}: cannot read this bag: {error or type(error).__name__}") from None


def _first_pass(measurements: list[Measurement]) -> int:
    """Return how many measurements, in the order recorded, come before the clock jumps back."""
    newest: dict[tuple[str, str], float] = {}
    behind: dict[tuple[str, str], list[int]] = defaultdict(list)
    previous: dict[tuple[str, str], list[float]] = defaultdict(list)
    for index, measurement in enumerate(measurements):
        key, time = (measurement.robot, measurement.sensor), measurement.time
        if -CALENDAR_CLOCK < time - newest.get(key, time) < -_LOOP_SECONDS:
            behind[key].append(index)
            if len(behind[key]) == _LOOP_STREAK:
                return min(indices[0] for indices in behind.values() if indices)
        else:
            behind[key].clear()
            previous[key] = [*previous[key][-2:], time]
            newest[key] = float(np.median(previous[key]))  # One stray stamp is not the clock.
    return len(measurements)


def _true_tracks(truths: list[Any], scenario: Scenario) -> dict[str, TrueTrack]:
    times, positions = defaultdict(list), defaultdict(list)
    for truth in truths:
        scope = Scope.of(dict(zip(truth.variables, map(int, truth.sizes), strict=False)))
        if scope is scenario.scope and len(truth.state) == scope.size:
            true = scenario.positions(truth.state)
            for name in scenario.targets | scenario.poses:
                times[name].append(seconds(truth.header.stamp))
                positions[name].append(true[name])
    return {name: TrueTrack(positions[name], times[name]) for name in times}

"""The measurements and the truth in a bag's messages."""

from collections import defaultdict
from collections.abc import Sequence
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import numpy as np

from ddf_fusion.errors import InputError, RejectedInput
from ddf_fusion.fusion.data import Measurement
from ddf_fusion.fusion.health import Ledger
from ddf_fusion.fusion.intake import sensor_label
from ddf_fusion.fusion.timeline import CALENDAR_CLOCK
from ddf_fusion.graph.scope import Scope
from ddf_fusion.interfaces.inputs import (
    StandardInput,
    readings_of,
    seconds,
    standard_inputs,
    with_stamp,
)
from ddf_fusion.recordings.bags.reader import BagReader, Topic
from ddf_fusion.recordings.recording import Recording, TrueTrack, skipped
from ddf_fusion.scenario.scenario import Scenario

_MEASUREMENTS = "ddf_fusion/msg/Measurements"
_TRUTH = "ddf_fusion/msg/Truth"
# This many stamps in a row, all far behind their source's newest, mean that the clock went back.
_LOOP_STREAK = 5
_LOOP_SECONDS = 5.0


def read_bag(path: Path, scenario: Scenario) -> Recording:
    """Read every ddf_fusion/Measurements, the scenario's standard topics, and any truth."""
    inputs = defaultdict(list)
    for standard in standard_inputs(scenario, scenario.robots):
        inputs[standard.topic].append(standard)
    measurements: list[Measurement] = []
    arrivals: list[float] = []
    truths, refused, heard = [], [], set()
    with BagReader(path) as bag:
        ours = [topic.name for topic in bag.topics if topic.type in (_MEASUREMENTS, _TRUTH)]
        for topic, kind, received, message in bag.messages([*inputs, *ours]):
            heard.add(topic)
            if kind == _TRUTH:
                truths.append(message)
            elif kind == _MEASUREMENTS:
                robot = message.robot or topic.split("/")[1]
                if robot not in scenario.robots:
                    raise InputError(f"{path}: {topic} is from {robot!r}, which the scenario lacks")
                measurements += readings_of(message, robot)
            for standard in inputs.get(topic, ()):
                if kind != standard.message:
                    raise InputError(f"{path}: {topic} holds {kind}, not {standard.message}")
                try:
                    measurements.append(standard.convert(message))
                except RejectedInput as rejection:
                    refused.append(rejection)
            arrivals += [received] * (len(measurements) - len(arrivals))
    warnings = bag.warnings + skipped(path, refused, "in another frame")
    warnings += [f"{path}: {text}" for text in _stamp_the_unstamped(measurements, arrivals)]
    # A source may have its readings in ddf_fusion/Measurements instead, as in a simulated team.
    fed = {(m.robot, m.sensor, m.target) for m in measurements}
    for topic, standards in inputs.items():
        unfed = [standard for standard in standards if standard.source.key not in fed]
        if unfed and topic not in heard:
            warnings.append(f"{path}: {_lacking(unfed[0], bag.topics)}")
    end = _first_pass(measurements)
    again = [f"stamp {m.time:.3f}" for m in measurements[end:]]
    warnings += skipped(path, again, "after the clock jumped back")
    return Recording(scenario, measurements[:end], _true_tracks(truths, scenario), warnings)


def _stamp_the_unstamped(measurements: list[Measurement], arrivals: list[float]) -> list[str]:
    """Give readings whose stamp is zero the time at which the bag received them, and say so.

    Stamps may be on another clock than the bag, such as a simulator's. The latest stamped reading
    shows how far apart the two are.
    """
    leads = (m.time - arrival for m, arrival in zip(measurements, arrivals, strict=True) if m.time)
    lead, ledger = next(leads, 0.0), Ledger()
    for measurement, arrival in zip(measurements, arrivals, strict=True):
        if measurement.time:
            lead = measurement.time - arrival
        elif notice := with_stamp(
            measurement, arrival + (lead if abs(lead) > _LOOP_SECONDS else 0)
        ):
            ledger.record(notice)
    return ledger.summary()


def _lacking(wanted: StandardInput, topics: Sequence[Topic]) -> str:
    """Word the warning for a topic with no messages. Topics of its type are named first."""
    subject = f"{wanted.topic}, which {sensor_label(*wanted.source.key[:2])} reads"
    if any(topic.name == wanted.topic for topic in topics):
        return f"it has no readable message on {subject}"

    def closeness(topic: Topic) -> tuple[bool, float]:
        return topic.type == wanted.message, SequenceMatcher(None, topic.name, wanted.topic).ratio()

    closest = sorted(topics, key=closeness, reverse=True)[:3]
    names = ", ".join(f"{topic.name} ({topic.type.rsplit('/', 1)[-1]})" for topic in closest)
    return f"it lacks the topic {subject}; its closest topics are: {names or 'none'}"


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

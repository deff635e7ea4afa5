"""A bag as a recording: its measurements, its truth, and warnings about what it lacks."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ddf_fusion.fusion.types.ledger import sensor_label
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.timeline import CALENDAR_CLOCK
from ddf_fusion.interfaces.sensors.feed import Input
from ddf_fusion.interfaces.sensors.inputs import seconds
from ddf_fusion.recordings.bags.gathering import Gatherer
from ddf_fusion.recordings.bags.reader import BagReader, Topic
from ddf_fusion.recordings.recording import Recording, TrueTrack, skipped
from ddf_fusion.scenario.format.wiring import GYRO
from ddf_fusion.scenario.scenario import Scenario

# This many stamps in a row, all far behind their source's newest, mean that the clock went back.
_LOOP_STREAK = 5
_LOOP_SECONDS = 5.0


def read_bag(path: Path, scenario: Scenario) -> Recording:
    """Read every ddf_fusion/Measurements, the scenario's standard topics, and any truth."""
    with BagReader(path) as bag:
        gatherer = Gatherer(path, scenario)
        gatherer.read(bag)
    measurements = [measurement for _, measurement in sorted(gatherer.found, key=itemgetter(0))]
    notes = [*gatherer.ledger.summary(), *_silent_inputs(gatherer, bag.topics)]
    warnings = bag.warnings + [f"{path}: {text}" for text in notes]
    end = _first_pass(measurements)
    again = [f"stamp {m.time:.3f}" for m in measurements[end:]]
    warnings += skipped(path, again, "after the clock jumped back")
    truth = _true_tracks(gatherer.truths, scenario)
    return Recording(scenario, measurements[:end], truth, warnings)


def _silent_inputs(gatherer: Gatherer, topics: Sequence[Topic]) -> list[str]:
    """Word a warning for each topic or tag that the scenario names and the bag does not give."""
    # A source may have its readings in ddf_fusion/Measurements instead, as in a simulated team.
    fed = {(m.robot, m.sensor, m.target) for _, m in gatherer.found}
    inputs = [each for feed in gatherer.feeds for each in feed.inputs]
    tags = [each for feed in gatherer.feeds for each in chain(*feed.tags.values())]
    unfed = [each for each in inputs if each.converter.source.key not in fed or each.type == GYRO]
    lacking = {each.topic: each for each in unfed if each.topic not in gatherer.heard}
    unseen = [each.topic for each in tags if each.converter.source.key not in fed]
    return [
        *(_lacking(each, topics) for each in lacking.values()),
        *(f"it has no usable sighting of {tag}" for tag in unseen),
    ]


def _lacking(wanted: Input, topics: Sequence[Topic]) -> str:
    """Word the warning for a topic with no messages. Topics of its type are named first."""
    subject = f"{wanted.topic}, which {sensor_label(*wanted.converter.source.sensor)} reads"
    if any(topic.name == wanted.topic for topic in topics):
        return f"it has no readable message on {subject}"

    def closeness(topic: Topic) -> tuple[bool, float]:
        return topic.type == wanted.type, SequenceMatcher(None, topic.name, wanted.topic).ratio()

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
    placed = scenario.targets | scenario.poses
    for truth in truths:
        with suppress(ValueError):
            true = scenario.true_positions(truth.variables, truth.sizes.tolist(), truth.state)
            for name in (n for n in true if n in placed or n not in scenario.variables):
                times[name].append(seconds(truth.header.stamp))
                positions[name].append(true[name])
    return {name: TrueTrack(positions[name], times[name]) for name in times}

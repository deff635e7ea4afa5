"""A bag as a recording: its measurements, its truth, and warnings about what it lacks."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ddf_fusion.errors import InputError
from ddf_fusion.fusion.types.ledger import Ledger, sensor_label
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.fusion.types.timeline import CALENDAR_CLOCK
from ddf_fusion.interfaces.sensors.feed import TF_TYPES, Input, SensorFeed
from ddf_fusion.interfaces.sensors.inputs import is_unstamped, no_stamp_notice, readings_of, seconds
from ddf_fusion.interfaces.tf.frames import Frames
from ddf_fusion.interfaces.tf.tree import TfTree
from ddf_fusion.recordings.bags.reader import BagReader, Topic, closest_topics
from ddf_fusion.recordings.bags.truth import NamedTruth, simulated_tracks
from ddf_fusion.recordings.recording import Recording, describe_skipped
from ddf_fusion.scenario.format.truth import TRUTH_TYPES
from ddf_fusion.scenario.format.wiring import GYRO
from ddf_fusion.scenario.scenario import Scenario

# This many stamps in a row, all far behind their source's newest, mean that the clock went back.
_LOOP_STREAK = 5
_LOOP_SECONDS = 5.0
_MEASUREMENTS = "ddf_fusion/msg/Measurements"
_TRUTH = "ddf_fusion/msg/Truth"
# Stamps this many seconds from their time of arrival are on another clock than the recorder.
_OTHER_CLOCK = 5.0


def read_bag(path: Path, scenario: Scenario) -> Recording:
    """Read every ddf_fusion/Measurements, the scenario's standard topics, and any truth."""
    with BagReader(path) as bag:
        collector = _Collector(path, scenario, bag.topics)
        collector.read(bag)
    measurements = [measurement for _, measurement in sorted(collector.found, key=itemgetter(0))]
    named, about_truth = collector.named_truth.tracks()
    notes = [*collector.ledger.summary(), *_silent_inputs(collector, bag.topics), *about_truth]
    warnings = bag.warnings + [f"{path}: {text}" for text in notes]
    end = _count_before_loop(measurements)
    again = [f"stamp {m.time:.3f}" for m in measurements[end:]]
    warnings += describe_skipped(path, again, "after the clock jumped back")
    truth = simulated_tracks(collector.truths, scenario) | named
    return Recording(scenario, measurements[:end], truth, warnings)


class _Collector:
    """Collects measurements and truth in two passes over a bag: first tf, then the rest."""

    def __init__(self, path: Path, scenario: Scenario, topics: Sequence[Topic]) -> None:
        self.ledger = Ledger()
        trees = {robot: TfTree() for robot in scenario.robots}
        feed = partial(
            SensorFeed, give=self._keep, report=self.ledger.record, needs_tf=bool(scenario.truth)
        )
        self.feeds = [
            feed(scenario, robot, frames=Frames(robot, tree)) for robot, tree in trees.items()
        ]
        self.named_truth = NamedTruth(scenario, topics, trees)
        #: Each measurement, with when the bag received it.
        self.found: list[tuple[float, Measurement]] = []
        self.truths: list[Any] = []
        self.heard: set[str] = set()
        self._path, self._scenario, self._received = path, scenario, 0.0
        # For each stamped message: its receive time, and the clock offset, stamp - receive time.
        self._offsets: list[tuple[float, float]] = []
        # The messages whose stamp is zero, which wait until all the offsets are known.
        self._unstamped: list[tuple[float, Callable[[float], None]]] = []

    def read(self, bag: BagReader) -> None:
        """Fill in `found`, `truths`, `heard` and the `ledger`."""
        self._read_transforms(bag)
        self._read_sensors(bag)
        self._take_unstamped()

    def _read_transforms(self, bag: BagReader) -> None:
        tags, present = [], {topic.name for topic in bag.topics if topic.type in TF_TYPES}
        transforms = present & {topic for feed in self.feeds for topic in feed.transform_topics}
        for topic, _, received, message in bag.messages(transforms) if transforms else ():
            for feed in (feed for feed in self.feeds if topic in feed.transform_topics):
                tags += [(feed, tag, received) for tag in feed.take_transforms(topic, message)]
        for feed, tag, received in tags:
            self._received = received
            self._take(seconds(tag.header.stamp), partial(feed.take_tag, tag))

    def _read_sensors(self, bag: BagReader) -> None:
        wanted = defaultdict(list)
        for feed in self.feeds:
            for topic, kind in feed.subscriptions:
                wanted[topic].append((feed, kind))
        ours = [topic.name for topic in bag.topics if topic.type in (_MEASUREMENTS, _TRUTH)]
        true = self.named_truth.topics
        for topic, kind, received, message in bag.messages([*wanted, *ours, *true]):
            self._received = received
            self.heard.add(topic)
            if kind == _TRUTH:
                self.truths.append(message)
            elif kind == _MEASUREMENTS:
                self._take_batch(topic, message)
            elif topic in true and kind in TRUTH_TYPES:
                take = partial(self.named_truth.take, topic, message)
                self._take(seconds(message.header.stamp), take)
            for feed, expected in wanted.get(topic, ()):
                if kind != expected:
                    raise InputError(
                        f"{self._path}: {topic} holds {kind}, not {expected}; correct the "
                        "sensor's 'message' or 'topics'"
                    )
                self._take(seconds(message.header.stamp), partial(feed.take, topic, message))

    def _take_batch(self, topic: str, batch: Any) -> None:
        robot = batch.robot or topic.split("/")[1]
        if robot not in self._scenario.robots:
            raise InputError(
                f"{self._path}: {topic} is from {robot!r}, which the scenario lacks; use the "
                "scenario that the bag was recorded with"
            )
        for measurement in readings_of(batch, robot):
            self._take(measurement.time, partial(self._keep_reading, measurement))

    def _take(self, stamp: float, take: Callable[[float], None]) -> None:
        """Call `take` with the arrival time on the stamps' clock, now or once that is known."""
        if stamp:
            self._offsets.append((self._received, stamp - self._received))
            take(stamp)
        else:
            self._unstamped.append((self._received, take))

    def _take_unstamped(self) -> None:
        """Stamps may be on a simulator's clock, so add the offset of the last stamped message."""
        self._offsets.sort()
        for received, take in self._unstamped:
            self._received = received
            index = max(0, bisect_right(self._offsets, self._received, key=itemgetter(0)) - 1)
            offset = self._offsets[index][1] if self._offsets else 0.0
            take(self._received + (offset if abs(offset) > _OTHER_CLOCK else 0.0))

    def _keep_reading(self, measurement: Measurement, arrival: float) -> None:
        if is_unstamped(measurement.time, arrival):
            measurement.time = arrival
            self.ledger.record(no_stamp_notice(measurement))
        self._keep(measurement)

    def _keep(self, measurement: Measurement) -> None:
        self.found.append((self._received, measurement))


def _silent_inputs(collector: _Collector, topics: Sequence[Topic]) -> list[str]:
    """Return a warning for each topic or tag that the scenario names and the bag lacks."""
    # A source may have its readings in ddf_fusion/Measurements instead, as in a simulated team.
    fed = {(m.robot, m.sensor, m.target) for _, m in collector.found}
    inputs = [each for feed in collector.feeds for each in feed.inputs]
    tags = [each for feed in collector.feeds for each in chain(*feed.tags.values())]
    unfed = [each for each in inputs if each.converter.source.key not in fed or each.type == GYRO]
    lacking = {each.topic: each for each in unfed if each.topic not in collector.heard}
    unseen = [each.topic for each in tags if each.converter.source.key not in fed]
    warnings = [_describe_missing(each, topics) for each in lacking.values()]
    return warnings + [f"it has no usable sighting of {tag}" for tag in unseen]


def _describe_missing(wanted: Input, topics: Sequence[Topic]) -> str:
    """Return the warning for a topic with no messages. It suggests topics of that type first."""
    subject = f"{wanted.topic}, which {sensor_label(*wanted.converter.source.sensor)} reads"
    if any(topic.name == wanted.topic for topic in topics):
        return f"it has no readable message on {subject}"
    closest = closest_topics(wanted.topic, [wanted.type], topics)
    return f"it lacks the topic {subject}; its closest topics are: {closest}"


def _count_before_loop(measurements: list[Measurement]) -> int:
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
            newest[key] = float(np.median(previous[key]))  # The median ignores one bad stamp.
    return len(measurements)

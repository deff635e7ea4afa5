"""A bag as a recording: its measurements, its truth, and warnings about what it lacks."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError, RejectedInput
from ddf_fusion.fusion.types.ledger import Ledger, sensor_label
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.interfaces.sensors.feed import TF_TYPES, WRONG_FIELD, Input, SensorFeed
from ddf_fusion.interfaces.sensors.inputs import (
    is_unstamped,
    no_stamp_notice,
    readings_of,
    seconds,
    time_of,
)
from ddf_fusion.interfaces.tf.frames import Frames
from ddf_fusion.interfaces.tf.tree import TfTree
from ddf_fusion.recordings.bags.clocks import Stamp, describe_disagreement
from ddf_fusion.recordings.bags.first_pass import FirstPass
from ddf_fusion.recordings.bags.reader import BagReader, Topic, closest_topics
from ddf_fusion.recordings.bags.truth import NamedTruth, simulated_tracks
from ddf_fusion.recordings.recording import Recording
from ddf_fusion.scenario.format.truth import TRUTH_TYPES
from ddf_fusion.scenario.format.wiring import GYRO
from ddf_fusion.scenario.scenario import Scenario

MEASUREMENTS = "ddf_fusion/msg/Measurements"
_TRUTH = "ddf_fusion/msg/Truth"
# Stamps this many seconds from their time of arrival are on another clock than the recorder.
_OTHER_CLOCK = 5.0
# Sensors whose stamps differ by fewer seconds than this, or than `lag`, may just be slow.
_MAX_LATENCY = 1.0


def read_bag(path: Path, scenario: Scenario) -> Recording:
    """Read every ddf_fusion/Measurements, the scenario's standard topics, and any truth."""
    with BagReader(path) as bag:
        collector = _Collector(path, scenario, bag.topics, FirstPass())
        collector.read(bag)
        first_pass = FirstPass.of(path, collector.found, collector.references)
        if first_pass != FirstPass():  # What came after the reset has been mixed in, so start anew.
            collector = _Collector(path, scenario, bag.topics, first_pass)
            collector.read(bag)
    measurements = [measurement for _, measurement in sorted(collector.found, key=itemgetter(0))]
    named, about_truth = collector.named_truth.tracks()
    notes = [*collector.ledger.summary(), *_silent_inputs(collector, bag.topics), *about_truth]
    warnings = bag.warnings + [f"{path}: {text}" for text in notes]
    warnings += first_pass.warnings
    tolerance = max(_MAX_LATENCY, scenario.lag)
    true = {f"the truth on {t}": collector.references[t] for t in collector.named_truth.topics}
    of_sensors = describe_disagreement(collector.stamps, tolerance)
    if apart := of_sensors or describe_disagreement(collector.stamps | true, tolerance):
        warnings.append(f"{path}: {apart}")
    truth = simulated_tracks(collector.truths, scenario) | named
    return Recording(scenario, measurements, truth, warnings, warnings[-1] if of_sensors else None)


class _Collector:
    """Collects measurements and truth in two passes over a bag: first tf, then the rest."""

    def __init__(
        self, path: Path, scenario: Scenario, topics: Sequence[Topic], first_pass: FirstPass
    ) -> None:
        self.ledger = Ledger()
        trees = {robot: TfTree() for robot in scenario.robots}
        feed = partial(
            SensorFeed, give=self._keep, report=self._report, needs_tf=bool(scenario.truth)
        )
        self.feeds = [
            feed(scenario, robot, frames=Frames(robot, tree)) for robot, tree in trees.items()
        ]
        self._robots = dict(zip(self.feeds, trees, strict=True))
        self.named_truth = NamedTruth(scenario, topics, trees)
        #: Each measurement, with when the bag received it.
        self.found: list[tuple[float, Measurement]] = []
        self.truths: list[Any] = []
        self.heard: set[str] = set()
        self._path, self._scenario, self._received = path, scenario, 0.0
        self._first_pass = first_pass
        #: The stamps of each sensor's stream, and those of each tf frame and topic of truth.
        self.stamps: dict[str, list[Stamp]] = defaultdict(list)
        self.references: dict[str, list[Stamp]] = defaultdict(list)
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
            self._received = received
            feeds = [feed for feed in self.feeds if topic in feed.transform_topics]
            if not feeds[0].transform_topics[topic].is_static:
                message.transforms = [
                    each
                    for each in message.transforms
                    if self._admit(f"{each.child_frame_id} on {topic}", each)
                ]
            elif received > self._first_pass.last_measurement:
                continue
            for feed in feeds:
                tags += [(feed, tag, received) for tag in feed.take_transforms(topic, message)]
        for feed, tag, received in tags:
            self._received = received
            stream = f"{self._robots[feed]} (the tf frame {tag.child_frame_id})"
            self._take(stream, seconds(tag.header.stamp), partial(feed.take_tag, tag))

    def _read_sensors(self, bag: BagReader) -> None:
        wanted = defaultdict(list)
        for feed in self.feeds:
            for topic, kind in feed.subscriptions:
                wanted[topic].append((feed, kind))
        ours = [topic.name for topic in bag.topics if topic.type in (MEASUREMENTS, _TRUTH)]
        true = self.named_truth.topics
        for topic, kind, received, message in bag.messages([*wanted, *ours, *true]):
            self._received = received
            self.heard.add(topic)
            if received >= self._first_pass.end:
                continue
            if kind == _TRUTH and self._admit(topic, message):
                self.truths.append(message)
            elif kind == MEASUREMENTS:
                self._take_batch(topic, message)
            elif topic in true and kind in TRUTH_TYPES and self._admit(topic, message):
                take = partial(self.named_truth.take, topic, message)
                self._take(None, seconds(message.header.stamp), take)
            for feed, expected in wanted.get(topic, ()):
                if kind != expected:
                    raise InputError(
                        f"{self._path}: {topic} holds {kind}, not {expected}; correct the "
                        "sensor's 'message' or 'topics'"
                    )
                stream = f"{self._robots[feed]} ({topic})"
                self._take(stream, time_of(message), partial(feed.take, topic, message))

    def _take_batch(self, topic: str, batch: Any) -> None:
        robot = batch.robot or topic.split("/")[1]
        if robot not in self._scenario.robots:
            if self._scenario.open is not None:
                return  # The team has refused it.
            raise InputError(
                f"{self._path}: {topic} is from {robot!r}, which the scenario lacks; use the "
                "scenario that the bag was recorded with"
            )
        for measurement in readings_of(batch, robot):
            stream = f"{robot} (the sensor {measurement.sensor})"
            self._take(stream, measurement.time, partial(self._keep_reading, measurement))

    def _admit(self, stream: str, message: Any) -> bool:
        """Note the stamp of a transform or a truth, and return whether it precedes any reset."""
        if not self._first_pass.includes(stream, self._received):
            return False
        if stamp := seconds(message.header.stamp):
            self.references[stream].append(Stamp(self._received, stamp))
        return True

    def _take(self, stream: str | None, stamp: float, take: Callable[[float], None]) -> None:
        """Call `take` with the arrival time on the stamps' clock, now or once that is known."""
        if stamp:
            if stream is not None:
                self.stamps[stream].append(Stamp(self._received, stamp))
            take(stamp)
        else:
            self._unstamped.append((self._received, take))

    def _take_unstamped(self) -> None:
        """Stamps may be on a simulator's clock, so add the offset of the last stamped message."""
        stamps = sorted(chain(*self.stamps.values())) if self._unstamped else []
        for received, take in self._unstamped:
            self._received = received
            index = max(0, bisect_right(stamps, self._received, key=itemgetter(0)) - 1)
            offset = stamps[index].time - stamps[index].received if stamps else 0.0
            take(self._received + (offset if abs(offset) > _OTHER_CLOCK else 0.0))

    def _keep_reading(self, measurement: Measurement, arrival: float) -> None:
        if is_unstamped(measurement.time, arrival):
            measurement.time = arrival
            self.ledger.record(no_stamp_notice(measurement))
        self._keep(measurement)

    def _report(self, rejection: RejectedInput) -> None:
        if rejection.cause == WRONG_FIELD:
            raise InputError(f"{self._path}: {rejection}")
        self.ledger.record(rejection)

    def _keep(self, measurement: Measurement) -> None:
        self.found.append((self._received, measurement))


def _silent_inputs(collector: _Collector, topics: Sequence[Topic]) -> list[str]:
    """Return a warning for each topic, tag or id that the scenario names and the bag lacks."""
    # A source may have its readings in ddf_fusion/Measurements instead, as in a simulated team.
    fed = {(m.robot, m.sensor, m.target) for _, m in collector.found}
    inputs = [each for feed in collector.feeds for each in feed.inputs]
    tags = [each for feed in collector.feeds for each in chain(*feed.tags.values())]
    unfed = [each for each in inputs if each.converter.source.key not in fed or each.type == GYRO]
    lacking = {each.topic: each for each in unfed if each.topic not in collector.heard}
    unseen = [each.topic for each in tags if each.converter.source.key not in fed]
    warnings = [_describe_missing(each, topics) for each in lacking.values()]
    warnings += [
        f"no entry on {each.topic} gave a reading of {each.converter.source.key.target}; check "
        f"the 'ids' and 'fields' of {sensor_label(*each.converter.source.sensor)}"
        for each in unfed
        if each.converter.wiring.fields and each.type != GYRO and each.topic in collector.heard
    ]
    return warnings + [f"it has no usable sighting of {tag}" for tag in unseen]


def _describe_missing(wanted: Input, topics: Sequence[Topic]) -> str:
    """Return the warning for a topic with no messages. It suggests topics of that type first."""
    subject = f"{wanted.topic}, which {sensor_label(*wanted.converter.source.sensor)} reads"
    if any(topic.name == wanted.topic for topic in topics):
        return f"it has no readable message on {subject}"
    closest = closest_topics(wanted.topic, [wanted.type], topics)
    return f"it lacks the topic {subject}; its closest topics are: {closest}"

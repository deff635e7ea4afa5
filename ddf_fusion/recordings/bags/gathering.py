"""Gathers the measurements and the truth from a bag's messages."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from ddf_fusion.errors import InputError
from ddf_fusion.fusion.types.ledger import Ledger
from ddf_fusion.fusion.types.readings import Measurement
from ddf_fusion.interfaces.sensors.feed import TF_TYPES, SensorFeed
from ddf_fusion.interfaces.sensors.inputs import no_stamp, readings_of, seconds, stands_in
from ddf_fusion.recordings.bags.reader import BagReader
from ddf_fusion.scenario.scenario import Scenario

_MEASUREMENTS = "ddf_fusion/msg/Measurements"
_TRUTH = "ddf_fusion/msg/Truth"
# Stamps this many seconds from their time of arrival are on another clock than the recorder.
_OTHER_CLOCK = 5.0


class Gatherer:
    """Goes through a bag twice: for all its transforms, and then for everything else."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        self.ledger = Ledger()
        self.feeds = [
            SensorFeed(scenario, r, self._keep, self.ledger.record) for r in scenario.robots
        ]
        #: Each measurement, with when the bag received it.
        self.found: list[tuple[float, Measurement]] = []
        self.truths: list[Any] = []
        self.heard: set[str] = set()
        self._path, self._scenario, self._received = path, scenario, 0.0
        # When each stamped message was received, and how far its stamp was ahead of that.
        self._leads: list[tuple[float, float]] = []
        # The messages whose stamp is zero, which wait until those leads are all known.
        self._unstamped: list[tuple[float, Callable[[float], None]]] = []

    def read(self, bag: BagReader) -> None:
        """Fill in `found`, `truths`, `heard` and the `ledger`."""
        self._read_transforms(bag)
        self._read_sensors(bag)
        self._take_the_unstamped()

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
        for topic, kind, received, message in bag.messages([*wanted, *ours]):
            self._received = received
            self.heard.add(topic)
            if kind == _TRUTH:
                self.truths.append(message)
            elif kind == _MEASUREMENTS:
                self._take_batch(topic, message)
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
        """`take` is given the time of arrival on the clock of the stamps, once that is known."""
        if stamp:
            self._leads.append((self._received, stamp - self._received))
            take(stamp)
        else:
            self._unstamped.append((self._received, take))

    def _take_the_unstamped(self) -> None:
        """Stamps may be on a simulator's clock. The last stamped message shows how far off."""
        self._leads.sort()
        for received, take in self._unstamped:
            self._received = received
            place = max(0, bisect_right(self._leads, self._received, key=itemgetter(0)) - 1)
            lead = self._leads[place][1] if self._leads else 0.0
            take(self._received + (lead if abs(lead) > _OTHER_CLOCK else 0.0))

    def _keep_reading(self, measurement: Measurement, arrival: float) -> None:
        if stands_in(measurement.time, arrival):
            measurement.time = arrival
            self.ledger.record(no_stamp(measurement))
        self._keep(measurement)

    def _keep(self, measurement: Measurement) -> None:
        self.found.append((self._received, measurement))

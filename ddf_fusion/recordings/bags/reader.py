"""Opens a bag of any format, whole or not, and yields its messages decoded."""

from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from difflib import SequenceMatcher
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ddf_fusion.errors import InputError
from ddf_fusion.interfaces.wire.cdr import type_store
from ddf_fusion.recordings.bags.clocks import count_before_recorder_reset
from ddf_fusion.recordings.bags.compression import ZSTD_MAGIC, decompress
from ddf_fusion.recordings.bags.container import (
    NOTHING_READABLE,
    Container,
    IndexedFile,
    IndexEntry,
    RawMessage,
    cause_of,
)
from ddf_fusion.recordings.bags.decoding import decode_message
from ddf_fusion.recordings.bags.files import bag_files
from ddf_fusion.recordings.bags.mcap import MCAP_MAGIC, open_mcap
from ddf_fusion.recordings.bags.sqlite import SQLITE_MAGIC, Database

_ROS1_MAGIC = b"#ROSBAG"


class Topic(NamedTuple):
    """A topic's full name, and its type as ROS 2 spells it: `nav_msgs/msg/Odometry`."""

    name: str
    type: str


class BagMessage(NamedTuple):
    """A decoded message, and when the recorder received it, in seconds on the recorder's clock."""

    topic: str
    type: str
    received: float
    message: Any


class BagReader:
    """A context manager for a bag's folder or file. It raises `InputError` if nothing opens.

    `warnings` says what could not be read, and is complete once `messages` has run to its end.
    """

    def __init__(self, path: Path) -> None:
        type_store()  # This raises a clear error if `rosbags` is missing.
        self._path, self._stack = path, ExitStack()
        self._containers: dict[Path, Container] = {}
        files, self.warnings = bag_files(path)
        causes = {}
        for file in files:
            try:
                self._containers[file] = _open_file(file, self._stack)
            except Exception as error:  # A damaged file can raise almost any exception.
                causes[file] = _cause(error)
        if not self._containers:
            self._stack.close()
            raise InputError(f"{path}: cannot read this bag: {causes[files[0]]}")
        for file, cause in causes.items():
            self.warnings.append(f"{file}: skipped this part of the bag: {cause}")
        channels = (c for part in self._containers.values() for c in part.channels)
        #: In order of name. A topic that has two types is here twice.
        self.topics = sorted({Topic(c.topic, c.type) for c in channels})
        self._before_reset = self._find_recorder_reset()

    def __enter__(self) -> "BagReader":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def messages(self, topics: Collection[str] | None = None) -> Iterator[BagMessage]:
        """Yield the messages of these topics, or of all, in the order that they were received."""
        wanted = {topic.name for topic in self.topics} if topics is None else set(topics)
        counts: Counter[str] = Counter()
        firsts: dict[str, str] = {}
        remaining = self._before_reset and self._before_reset.copy()
        for file, container in self._containers.items():
            for channel, nanoseconds, data in self._until_damage(file, container.messages(wanted)):
                if remaining is not None:  # Of two equal times, the one written first comes first.
                    remaining[channel.topic, nanoseconds] -= 1
                    if remaining[channel.topic, nanoseconds] < 0:
                        continue
                received = nanoseconds / 10**9
                try:
                    message = decode_message(channel, data)
                except Exception as error:
                    counts[channel.topic] += 1
                    firsts.setdefault(channel.topic, f"{received:.3f}: {_cause(error)}")
                else:
                    yield BagMessage(channel.topic, channel.type, received, message)
        for topic, count in counts.items():
            self._warn(
                f"{self._path}: skipped {_messages(count)} on {topic} that cannot be decoded, "
                f"the first received at {firsts[topic]}"
            )

    def _find_recorder_reset(self) -> Counter[tuple[str, int]] | None:
        """If the recorder's clock goes back, return the topics and receive times before that.

        A recorder on simulated time follows a reset, so the order of receipt would mix both runs.
        """
        topics, times = [], array("q")
        for container in self._containers.values():
            with suppress(Exception):  # `messages` reports the damage.
                for topic, nanoseconds in container.as_written():
                    times.append(nanoseconds)
                    topics.append(topic)
        count = count_before_recorder_reset(topics, times)
        if count == len(times):
            return None
        self._warn(
            f"{self._path}: skipped {_messages(len(times) - count)} after the recorder's clock "
            f"jumped back from {times[count - 1] / 1e9:.3f} to {times[count] / 1e9:.3f}"
        )
        return Counter(zip(topics[:count], times[:count], strict=True))

    def _until_damage(self, file: Path, stored: Iterator[RawMessage]) -> Iterator[RawMessage]:
        count = first = last = 0
        try:
            for entry in stored:
                count, first, last = count + 1, first if count else entry[1], entry[1]
                yield entry
        except Exception:
            self._warn(
                f"{file}: it is cut short or damaged; read {_messages(count)} of the topics in "
                f"use, which cover its first {max(0, last - first) / 1e9:.1f} s"
            )

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def closest_topics(name: str, types: Collection[str], topics: Collection[Topic]) -> str:
    """List the topics that may have been meant by a name, with those of these types first."""

    def closeness(topic: Topic) -> tuple[bool, float]:
        return topic.type in types, SequenceMatcher(None, topic.name, name).ratio()

    closest = sorted(topics, key=closeness, reverse=True)[:3]
    return ", ".join(f"{each.name} ({each.type.rsplit('/', 1)[-1]})" for each in closest) or "none"


def _open_file(file: Path, stack: ExitStack) -> Container:
    """Open a file by the format that its first bytes show, whatever its name says."""
    if _start(file).startswith(ZSTD_MAGIC):
        packed, file = file, Path(stack.enter_context(TemporaryDirectory()), "unpacked")
        with packed.open("rb") as source, file.open("wb") as target:
            target.writelines(decompress(source, "zstd"))
        if not _start(file):
            raise ValueError(NOTHING_READABLE)
    start = _start(file)
    if start.startswith(MCAP_MAGIC):
        return open_mcap(file, stack)
    if start.startswith(SQLITE_MAGIC):
        return Database(file, stack)
    if start.startswith(_ROS1_MAGIC):
        from rosbags.rosbag1 import Reader

        return IndexedFile(stack.enter_context(Reader(file)), _ros1_index)
    raise ValueError("it is not an MCAP, SQLite or ROS 1 file" if start else "it is empty")


def _ros1_index(reader: Any) -> Iterator[IndexEntry]:
    for key, entries in reader.indexes.items():
        yield from ((entry.chunk_pos, entry.offset, key, entry.time) for entry in entries)


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(len(SQLITE_MAGIC))


def _cause(error: Exception) -> str:
    return cause_of(error)[:200]  # A parser's error may quote a whole definition.


def _messages(count: int) -> str:
    return "1 message" if count == 1 else f"{count} messages"

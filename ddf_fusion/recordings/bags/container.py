"""What all bag formats share: their interface, their errors, and reading through an index."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

NOTHING_READABLE = "it is cut short or damaged before its first message"


class Channel(NamedTuple):
    """A topic and its type. `definition` is empty if the file has none."""

    topic: str
    type: str
    encoding: str
    definition: str


#: A message as it is stored: its channel, its receive time in nanoseconds, and its bytes.
RawMessage = tuple[Channel, int, bytes]
#: The offset of a message's chunk, its offset in that, its connection's id and its receive time.
IndexEntry = tuple[int, int, int, int]


class Container(Protocol):
    """One open file of a bag."""

    @property
    def channels(self) -> Collection[Channel]:
        """The channels that the file declares."""

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield the messages of these topics. If the file is damaged, raise after the last."""

    def as_written(self) -> Iterable[tuple[str, int]]:
        """Return every message's topic and receive time, in the order of writing. It may raise."""


def absolute_topic(topic: str) -> str:
    """Return a topic's full name. ROS 1 records a topic as the user typed it."""
    return "/" + topic.lstrip("/")


class IndexedFile:
    """An undamaged MCAP or ROS 1 file, read by its index through an open `rosbags` reader."""

    def __init__(self, reader: Any, index: Callable[[Any], Iterable[IndexEntry]]) -> None:
        self._reader, self._index = reader, index
        self._by_id: dict[int, Channel] = {}
        for c in reader.connections:
            encoding = getattr(c.ext, "serialization_format", "ros1")
            self._by_id[c.id] = Channel(absolute_topic(c.topic), c.msgtype, encoding, c.msgdef.data)
        self.channels = self._by_id.values()

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Yield messages in the order of their receive times."""
        wanted = [c for c in self._reader.connections if self._by_id[c.id].topic in topics]
        for connection, nanoseconds, data in self._reader.messages(wanted) if wanted else ():
            yield self._by_id[connection.id], nanoseconds, data

    def as_written(self) -> Iterable[tuple[str, int]]:
        """Return every message's topic and receive time, from the index alone."""
        entries = sorted(self._index(self._reader))
        return ((self._by_id[key].topic, nanoseconds) for _, _, key, nanoseconds in entries)


def cause_of(error: Exception) -> str:
    """Return an error's text, without the number and the path that an `OSError` adds."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__

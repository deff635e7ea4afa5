"""What every format of bag file offers, and the formats that `rosbags` reads by their index."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Protocol


class Channel(NamedTuple):
    """A topic and its type. `definition` is empty if the file has none."""

    topic: str
    type: str
    encoding: str
    definition: str


#: A message as it is stored: its channel, its receive time in nanoseconds, and its bytes.
Stored = tuple[Channel, int, bytes]


class Container(Protocol):
    """One open file of a bag."""

    @property
    def channels(self) -> Collection[Channel]:
        """All that the file declares."""

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        """Yield the messages of these topics. If the file is damaged, raise after the last."""


def rooted(topic: str) -> str:
    """Return a topic's full name. ROS 1 records a topic as the user typed it."""
    return "/" + topic.lstrip("/")


class Indexed:
    """A whole MCAP or ROS 1 file, through an open `rosbags` reader."""

    def __init__(self, reader: Any) -> None:
        self._reader = reader
        self._by_id = {
            c.id: Channel(
                rooted(c.topic),
                c.msgtype,
                getattr(c.ext, "serialization_format", "ros1"),
                c.msgdef.data,
            )
            for c in reader.connections
        }
        self.channels = self._by_id.values()

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        """Yield messages in the order of their receive times."""
        wanted = [c for c in self._reader.connections if self._by_id[c.id].topic in topics]
        for connection, nanoseconds, data in self._reader.messages(wanted) if wanted else ():
            yield self._by_id[connection.id], nanoseconds, data
